// SPDX-License-Identifier: GPL-2.0

//! What SMART says against a drive.

use crate::model::{Basis, Cause, Drive, Finding, Judgement, Level, Sign, Smart};
use jiff::Timestamp;

type Reading<'a> = (Option<Timestamp>, &'a Smart);

pub fn findings<'a>(drive: &Drive, scope: &Judgement) -> Vec<Finding<'a>> {
    let readings = drive
        .readings()
        .map(|(seen, smart)| (seen.when.seen(), smart));
    let readings = Vec::from_iter(readings.filter(|(_, smart)| !smart.is_blank()));
    let Some((_, newest)) = readings.last() else {
        return Vec::new();
    };
    // The readings from the last one before a time on.
    let from = |start: Option<Timestamp>| {
        let is_before =
            |(time, _): &Reading| time.zip(start).is_some_and(|(time, start)| time <= start);
        readings
            .iter()
            .rposition(is_before)
            .map(|at| &readings[at..])
    };
    let acknowledged = from(scope.acknowledged);
    let mut findings = Vec::new();
    for sign in signs(newest) {
        let (cause, level) = weigh(sign);
        let is_unchanged = |(_, old): &Reading| match sign {
            Sign::SelfTestFailed => old.self_test.is_none() || old.self_test == newest.self_test,
            Sign::SpareNearThreshold => old.available_spare <= newest.available_spare,
            _ => level != Level::Critical && signs(old).contains(&sign),
        };
        let is_accepted =
            |all: &[Reading]| signs(all[0].1).contains(&sign) && all.iter().all(is_unchanged);
        if !acknowledged.is_some_and(is_accepted) {
            findings.push(Finding::new(cause, level, Basis::Smart(sign)));
        }
    }
    let counts_old = scope.since.is_none() && acknowledged.is_none();
    let recent = from(scope.since.max(scope.acknowledged)).unwrap_or(&readings);
    let accepted = acknowledged.map(|all| signs(all[0].1)).unwrap_or_default();
    let is_left_out = from(scope.since.max(scope.acknowledged)).is_some();
    let known = [signs(newest), accepted].concat();
    findings.extend(cleared(&recent[usize::from(is_left_out)..], known));
    findings.extend(media_errors(recent, counts_old));
    findings
}

/// The critical warnings of `readings` that are not among the `known`. A drive can forget one when
/// it loses power.
fn cleared<'a>(readings: &[Reading], mut known: Vec<Sign>) -> Vec<Finding<'a>> {
    // Only the newest self-test counts.
    known.push(Sign::SelfTestFailed);
    let mut findings = Vec::new();
    for &(time, smart) in readings
        .iter()
        .rev()
        .filter(|(time, it)| time.is_some() && it.is_failing())
    {
        for sign in signs(smart) {
            if let ((cause, Level::Critical), false) = (weigh(sign), known.contains(&sign)) {
                known.push(sign);
                findings.push(Finding {
                    first: time,
                    last: time,
                    ..Finding::new(cause, Level::Critical, Basis::Smart(sign))
                });
            }
        }
    }
    findings
}

/// A rise over `readings` is new. What the first of them already counts can be years old.
fn media_errors<'a>(readings: &[Reading], counts_old: bool) -> Option<Finding<'a>> {
    let counts = || (readings.iter()).filter_map(|(time, it)| Some((*time, it.media_errors?)));
    let ((_, old), (_, total)) = counts().next().zip(counts().next_back())?;
    let reached = |count| counts().find(|&(_, now)| now >= count)?.0;
    let finding = |sign| {
        let (cause, level) = weigh(sign);
        Finding::new(cause, level, Basis::Smart(sign))
    };
    if total > old {
        return Some(Finding {
            count: total - old,
            first: reached(old + 1),
            last: reached(total),
            ..finding(Sign::MediaErrorsRose(total))
        });
    }
    (counts_old && total > 0).then(|| Finding {
        count: total,
        ..finding(Sign::MediaErrors)
    })
}

/// The gravest first.
fn signs(smart: &Smart) -> Vec<Sign> {
    let bits = smart.critical_warning.unwrap_or(0);
    let warns = |bit: u8| bits & (1 << bit) != 0;
    let is_low = warns(0) || smart.spare().is_some_and(|(spare, least)| spare < least);
    let temperature = smart.temperature.zip(smart.temperature_threshold);
    let rules = [
        (Sign::ReadOnly, warns(3)),
        (Sign::SpareBelowThreshold, is_low),
        (
            Sign::Unreliable,
            warns(2) && !smart.is_unreliable_only_by_wear(),
        ),
        (Sign::BackupFailed, warns(4)),
        (
            Sign::SelfTestFailed,
            smart.self_test.is_some_and(|test| test.has_failed),
        ),
        (
            Sign::SpareNearThreshold,
            smart.has_ample_spare() == Some(false) && !is_low,
        ),
        (Sign::WornOut, smart.percentage_used >= Some(100)),
        (
            Sign::Temperature,
            warns(1) || temperature.is_some_and(|(now, most)| now > most),
        ),
        (Sign::PersistentMemory, warns(5)),
        (Sign::OtherWarning(bits & 0xc0), bits & 0xc0 != 0),
        (Sign::Failed, smart.has_failed && bits == 0),
    ];
    let shown = rules.into_iter().filter(|&(_, applies)| applies);
    shown.map(|(sign, _)| sign).collect()
}

fn weigh(sign: Sign) -> (Cause, Level) {
    use Sign::*;
    match sign {
        ReadOnly | Unreliable | BackupFailed | SelfTestFailed => (Cause::Device, Level::Critical),
        SpareBelowThreshold => (Cause::Wear, Level::Critical),
        MediaErrorsRose(_) => (Cause::Media, Level::Critical),
        MediaErrors => (Cause::Media, Level::Warning),
        WornOut | SpareNearThreshold => (Cause::Wear, Level::Warning),
        Temperature => (Cause::Temperature, Level::Warning),
        PersistentMemory | OtherWarning(_) | Failed => (Cause::Device, Level::Warning),
    }
}
