// SPDX-License-Identifier: GPL-2.0

//! A verdict for people: what happened, how grave it is, and what to do, each once.

use super::advice::next_step;
use super::finding::{detail, nouns};
use super::kernel;
use super::words::{self, counted, entries, sentence, utc};
use crate::escape::safe;
use crate::model::{Cause, Coverage, Drive, Fault, Judgement, Kind, Level, Smart, Source, Stats};
use std::collections::HashMap;

/// The line of `check`.
pub fn line(drive: &Drive, judgement: &Judgement) -> String {
    let (identity, level) = (&drive.identity, judgement.level().name().to_uppercase());
    let (reason, step) = (reason(drive, judgement), next_step(drive, judgement));
    let mut line = format!("{}: {level}: {reason}. {step}", identity.name);
    let serial = identity.serial.as_ref().map(|it| format!("serial {it}"));
    let names = Vec::from_iter(identity.model.iter().cloned().chain(serial));
    if !names.is_empty() {
        line += &format!(" [{}]", names.join(", "));
    }
    // To a monitoring system, what follows a bar is performance data.
    safe(&line).replace('|', "\\x7c")
}

/// What `ack` says of a drive, given the judgement after it.
pub fn acknowledged(drive: &Drive, judgement: &Judgement) -> String {
    let name = &drive.identity.name;
    if judgement.level() >= Level::Warning {
        return format!(
            "{}\n{}",
            safe(&format!("{name}: acknowledged, but this still stands:")),
            line(drive, judgement)
        );
    }
    let effect = if drive.is_gone {
        "It is gone, and no longer listed."
    } else {
        "From now on only what is new counts."
    };
    safe(&format!("{name}: acknowledged. {effect}"))
}

/// The sentences under a table. `unlogged` failures have no entry, and `--class` has `hidden` rows.
/// The table is of `drive`, and the judgement of `whole`.
pub fn paragraph(
    [drive, whole]: [&Drive; 2],
    judgement: &Judgement,
    unlogged: usize,
    hidden: usize,
) -> Vec<String> {
    // The counters take in entries that have left the history.
    let ever = drive.stats.iter().flat_map(|stats| stats.by_class);
    let total = (drive.lines(Source::Drive).count() as u64).max(ever.fold(0, u64::saturating_add));
    let mut overview = match total {
        0 if drive.log == Coverage::Absent => "the drive's own log was not seen".into(),
        0 if drive.is_log_unread() => "no entries were read".into(),
        0 if drive.log == Coverage::Whole => {
            "no entries; an empty log is no proof of health".into()
        }
        0 => "no entries".into(),
        _ => entries(total),
    };
    if unlogged > 0 {
        let failures = counted(unlogged as u64, "failure", "failures");
        overview += &format!("; the host saw {failures} with no entry");
    }
    let (level, reason) = (judgement.level().name(), reason(whole, judgement));
    let mut sentences = vec![
        format!("{}: {overview}.", drive.identity.name),
        format!(
            "Verdict: {level}: {reason}. {}",
            next_step(whole, judgement)
        ),
    ];
    if let Some(harmless) = harmless(&judgement.harmless).filter(|_| judgement.level() != Level::Ok)
    {
        sentences.push(format!("Harmless: {harmless}."));
    }
    if hidden > 0 {
        sentences.push(format!("--class hides {}.", entries(hidden as u64)));
    }
    sentences.extend(drive.stats.iter().flat_map(caveats).map(|it| sentence(&it)));
    sentences.iter().map(|text| safe(text)).collect()
}

/// Clauses, the gravest first.
pub fn reason(drive: &Drive, judgement: &Judgement) -> String {
    let mut clauses = Vec::from_iter(judgement.findings.iter().map(|it| detail(drive, it)));
    if judgement.level() == Level::Ok {
        match harmless(&judgement.harmless) {
            Some(harmless) if clauses.is_empty() => {
                clauses.push(format!("only harmless errors: {harmless}"))
            }
            Some(harmless) => clauses.push(harmless),
            None if clauses.is_empty() => clauses.push(no_errors(drive, judgement)),
            None => {}
        }
    }
    if judgement.level() == Level::Ok
        || (judgement.level() == Level::Unknown && drive.smart().is_some())
    {
        clauses.push(smart(drive.smart(), judgement).into());
    }
    if judgement.level() == Level::Ok {
        clauses.extend(kernel::remarks(drive));
    }
    clauses.extend(left_out(judgement));
    if let Some(stats) = drive
        .stats
        .as_ref()
        .filter(|_| judgement.is_of_whole_life())
    {
        clauses.extend(resets(stats, judgement));
        clauses.extend((stats.lost > 0).then(|| words::lost(stats.lost)));
    }
    if let Coverage::Part { missing } = drive.log {
        let seen = drive.lines(Source::Drive).count() as u64;
        clauses.push(match missing {
            Some(more) => format!(
                "only {seen} of {} were seen",
                entries(seen.saturating_add(more))
            ),
            None => "only some of the entries may have been seen".into(),
        });
    }
    clauses.join("; ")
}

fn no_errors(drive: &Drive, judgement: &Judgement) -> String {
    if let Some(start) = judgement.since.max(judgement.acknowledged) {
        return format!("no errors known since {}", utc(start));
    }
    match drive.smart().and_then(|smart| smart.num_err_log_entries) {
        Some(lifetime @ 1..) if drive.log == Coverage::Whole => {
            let earlier = counted(lifetime, "earlier entry", "earlier entries");
            format!("the error log is empty, as the drive has not kept its {earlier}")
        }
        _ if drive.log == Coverage::Absent && !kernel::remarks(drive).is_empty() => {
            "no fault is certain".into()
        }
        _ if drive.log == Coverage::Absent => "the kernel's messages show no fault".into(),
        _ => "no entries".into(),
    }
}

fn left_out(judgement: &Judgement) -> Option<String> {
    let errors = counted(judgement.left_out, "error", "errors");
    let start = judgement.since.max(judgement.acknowledged);
    let time = utc(start.filter(|_| judgement.left_out > 0)?);
    let is_said = judgement.findings.is_empty() && judgement.harmless.is_empty();
    Some(match (start == judgement.since, is_said) {
        (true, true) => format!("--since leaves out {errors}"),
        (true, false) => format!("--since {time} leaves out {errors}"),
        (false, true) => format!("{errors} acknowledged then"),
        (false, false) => format!("{errors} acknowledged at {time}"),
    })
}

/// What to say of SMART when it has given no cause for concern.
fn smart(smart: Option<&Smart>, judgement: &Judgement) -> &'static str {
    match smart {
        None => "SMART was not seen",
        Some(smart) if smart.is_blank() => "SMART is all zeros, and so says nothing",
        Some(smart) if smart.media_errors > Some(0) => "SMART's count of media errors is left out",
        Some(smart) if !smart.is_whole() => "SMART was seen only in part",
        Some(_) if judgement.acknowledged.is_some() => "SMART shows nothing new",
        Some(_) => "SMART is clean",
    }
}

/// Such as "3 rejected commands from smartd".
fn harmless(faults: &[Fault]) -> Option<String> {
    let part = |kind| {
        let faults = || faults.iter().filter(move |fault| fault.kind == kind);
        let count = faults().map(|it| it.count).fold(0, u64::saturating_add);
        let is_aborted = |fault: &Fault| {
            let status = fault.line().and_then(|line| line.status.as_deref());
            status.is_some_and(|name| name.contains("abort"))
        };
        let (mut one, mut many) = nouns(kind);
        if faults().any(is_aborted) {
            (one, many) = (
                "rejected or aborted command",
                "rejected or aborted commands",
            );
        }
        let mut sent = HashMap::<_, u64>::new();
        for fault in faults() {
            *sent
                .entry(fault.line().and_then(words::sender))
                .or_default() += fault.count;
        }
        let from = match sent.into_iter().find(|&(_, sent)| sent > count / 2) {
            Some((Some(sender), sent)) if sent == count => format!(" from {sender}"),
            Some((Some(sender), _)) => format!(" (most from {sender})"),
            _ => String::new(),
        };
        (count > 0).then(|| counted(count, one, many) + &from)
    };
    let kinds = [Kind::Rejected, Kind::Doorbell, Kind::Blank];
    let parts = Vec::from_iter(kinds.into_iter().filter_map(part));
    (!parts.is_empty()).then(|| parts.join(", "))
}

fn resets(stats: &Stats, judgement: &Judgement) -> Option<String> {
    let resets = counted(stats.resets.filter(|&count| count > 0)?, "reset", "resets");
    let mut findings = judgement.findings.iter();
    let is_explained = findings.any(|finding| {
        let can_reset =
            matches!(finding.cause, Cause::Device | Cause::Lost) || finding.cause.is_passing();
        can_reset && finding.faults().iter().any(|fault| fault.when.is_new())
    });
    let why = if is_explained {
        ""
    } else {
        ", with no error on record as the cause"
    };
    Some(format!("the controller has had {resets}{why}"))
}

fn caveats(stats: &Stats) -> Vec<String> {
    let mut clauses = Vec::new();
    if stats.evicted > 0 {
        let evicted = entries(stats.evicted);
        clauses.push(format!(
            "{evicted} evicted from the history: counted here, but not listed"
        ));
    }
    if stats.aens > 0 {
        let events = counted(stats.aens, "Error AEN", "Error AENs");
        let latest =
            (stats.last_event()).map_or(format!("{:#010x}", stats.last_aen), |it| it.to_string());
        clauses.push(format!(
            "the controller raised {events}; the latest was {latest}"
        ));
    }
    clauses
}
