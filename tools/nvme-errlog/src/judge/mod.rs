// SPDX-License-Identifier: GPL-2.0

//! The one judgement: of a live drive, of a paste and of a stored history alike.
//!
//! It is a pure function of a drive's faults, its SMART readings and the time. Its rules are the
//! table in Documentation/triage.rst.

mod faults;
mod smart;

use crate::model::{
    Basis, Cause, Drive, Fault, Finding, Judgement, Kind, Level, Scope, Source, What, When,
};
use std::cmp::Reverse;

pub fn judge<'a>(drive: &'a Drive, mut faults: Vec<Fault<'a>>, scope: Scope) -> Judgement<'a> {
    let mut judgement = Judgement {
        findings: Vec::new(),
        harmless: Vec::new(),
        since: scope.since,
        acknowledged: drive.acknowledged(),
        left_out: 0,
    };
    // What only a counter knows of is older than the failures on record, and no more is known.
    let mut failures = drive.lines(Source::Host).peekable();
    let may_be_recent =
        |since| failures.peek().is_some() && failures.all(|it| it.time >= Some(since));
    let keeps_counted = judgement.acknowledged.is_none() && scope.since.is_none_or(may_be_recent);
    faults.retain_mut(|fault| {
        let is_only_counted = fault.evidence.is_none() && fault.when.seen().is_none();
        let counts = is_in_scope(fault, &judgement) && (keeps_counted || !is_only_counted);
        if is_only_counted && scope.since.is_some() {
            fault.when = When::Unknown;
        }
        if !counts {
            judgement.left_out = judgement.left_out.saturating_add(fault.count);
        }
        counts
    });
    let is_memory = drive.lines(Source::Drive).any(|entry| entry.is_on_memory);
    faults.retain(|fault| fault.kind != Kind::Junk || !is_memory);
    (judgement.harmless, faults) = faults.into_iter().partition(|it| it.kind.is_harmless());

    let mut findings = smart::findings(drive, &judgement);
    findings.extend(faults::findings(faults, scope.now));
    findings.extend(forgotten(drive, &judgement));
    let unread = (drive.obstacles.iter().map(Basis::Obstacle))
        .chain(drive.is_log_unread().then_some(Basis::LogUnread))
        .chain(is_memory.then_some(Basis::LogIsMemory));
    findings.extend(unread.map(|basis| Finding::new(Cause::Unreadable, Level::Unknown, basis)));
    findings.sort_by_key(|finding| (Reverse(finding.level), rank(finding)));
    Judgement {
        findings,
        ..judgement
    }
}

/// `--since` leaves out what is older or of unknown age. An acknowledgement leaves out what had
/// been seen by then.
fn is_in_scope(fault: &Fault, judgement: &Judgement) -> bool {
    let is_news = |ack| fault.when.seen().is_none_or(|seen| seen > ack);
    judgement
        .since
        .is_none_or(|since| fault.when.is_since(since))
        && judgement.acknowledged.is_none_or(is_news)
}

/// A verdict stands until it is acknowledged, even if the store that had its grounds is lost.
fn forgotten<'a>(drive: &Drive, judgement: &Judgement) -> Option<Finding<'a>> {
    let start = judgement.since.max(judgement.acknowledged);
    drive
        .observations
        .iter()
        .rev()
        .find_map(|seen| match seen.what {
            What::Forgotten(it) if seen.when.time() > start => {
                Some(Finding::new(it.cause, it.level, Basis::Forgotten))
            }
            _ => None,
        })
}

/// Within a level, what threatens the data most comes first, and so gives the next step.
fn rank(finding: &Finding) -> u8 {
    match finding.basis {
        Basis::Faults { are_ours: true, .. } => 6,
        Basis::Faults {
            kind: Kind::Lost, ..
        } => 0,
        Basis::Smart(_) if finding.level == Level::Critical && finding.cause != Cause::Media => 1,
        Basis::Faults { kind, .. } if kind <= Kind::Device => 2,
        Basis::Smart(_) if finding.cause == Cause::Media => 3,
        Basis::Faults { .. } => 4,
        _ => 5,
    }
}
