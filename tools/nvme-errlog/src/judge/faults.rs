// SPDX-License-Identifier: GPL-2.0

//! How grave each kind of fault is.

use crate::model::kernel::Subject;
use crate::model::{Age, Basis, Cause, Fault, Finding, Kind, Level, Line, When};
use jiff::{SignedDuration, Timestamp};
use std::collections::BTreeMap;

const DAY: SignedDuration = SignedDuration::from_hours(24);
const WEEK: SignedDuration = SignedDuration::from_hours(7 * 24);
/// So many resets in a day are critical, and so many corrected PCIe errors a warning.
const RESETS: u64 = 3;
const CORRECTED: u64 = 100;

/// One finding for each kind and age.
pub fn findings(faults: Vec<Fault<'_>>, now: Option<Timestamp>) -> Vec<Finding<'_>> {
    let mut groups = BTreeMap::<_, Vec<_>>::new();
    for fault in faults {
        // PCIe's counters start at boot, and add up with the errors that the kernel has printed.
        let is_counted = matches!(fault.kind, Kind::Link | Kind::CorrectedLink);
        let age = if fault.when.is_new() || is_counted {
            Age::New
        } else {
            Age::Unknown
        };
        let are_ours = fault.line().is_some_and(Line::is_ours);
        groups
            .entry((fault.kind, age, are_ours))
            .or_default()
            .push(fault);
    }
    let finding = |((kind, mut age, are_ours), faults): (_, Vec<_>)| {
        let is_old = |fault: &Fault| {
            let times = now.zip(fault.when.seen());
            times.is_some_and(|(now, then)| now.duration_since(then) >= WEEK)
        };
        let (cause, mut level) = weigh(kind, age, &faults, |fault| !is_old(fault));
        if cause.is_passing() && faults.iter().all(is_old) {
            (age, level) = (Age::Lapsed, Level::Ok);
        } else if are_ours {
            level = level.min(Level::Warning);
        }
        let times = || faults.iter().filter_map(|fault| fault.when.time());
        Finding {
            cause,
            level,
            count: faults.iter().map(|fault| u128::from(fault.count)).sum(),
            first: times().min(),
            last: times().max(),
            basis: Basis::Faults {
                kind,
                age,
                are_ours,
                blocks: distinct_blocks(&faults),
                faults,
            },
        }
    };
    groups.into_iter().map(finding).collect()
}

fn weigh(
    kind: Kind,
    age: Age,
    faults: &[Fault],
    is_recent: impl Fn(&&Fault) -> bool,
) -> (Cause, Level) {
    use Level::{Critical, Ok, Unknown, Warning};
    let in_a_day = |amount| most_in_a_day(faults.iter().filter(&is_recent), amount);
    let if_new = if age == Age::New { Critical } else { Warning };
    let if_often = || {
        if in_a_day(|it| it.resets) >= RESETS {
            Critical
        } else {
            Warning
        }
    };
    match kind {
        Kind::Lost => (Cause::Lost, Critical),
        Kind::Fatal => (Cause::Device, Critical),
        Kind::Media => (Cause::Media, if_new),
        Kind::Device => (Cause::Device, if_new),
        Kind::Dropout => (Cause::Dropout, if_often()),
        Kind::Hang => (Cause::Hang, if_often()),
        Kind::Missing => (Cause::Missing, Warning),
        Kind::CorrectedLink if in_a_day(|it| it.count) < CORRECTED => (Cause::Link, Ok),
        Kind::Link | Kind::Narrowed | Kind::CorrectedLink => (Cause::Link, Warning),
        Kind::Platform => (Cause::Platform, Warning),
        Kind::FailedIo => (Cause::Io, Warning),
        Kind::Path => (Cause::Fabric, Warning),
        Kind::Vendor => (Cause::Vendor, Warning),
        Kind::Unclear | Kind::Junk => (Cause::Unreadable, Unknown),
        Kind::Blank | Kind::Rejected | Kind::Doorbell => (Cause::None, Ok),
    }
}

/// The largest sum of `amount` over any 24 hours. Faults with no time count as one day's.
fn most_in_a_day<'a>(
    faults: impl Iterator<Item = &'a Fault<'a>>,
    amount: fn(&Fault) -> u64,
) -> u64 {
    let mut amounts = Vec::from_iter(faults.map(|fault| {
        let time = match fault.when {
            When::Undated(since_boot) => since_boot,
            when => when.seen().map(Timestamp::as_duration),
        };
        (time.unwrap_or_default(), u128::from(amount(fault)))
    }));
    amounts.sort_unstable();
    let (mut most, mut sum, mut oldest) = (0, 0, 0);
    for &(time, amount) in &amounts {
        sum += amount;
        while time.saturating_sub(amounts[oldest].0) > DAY {
            sum -= amounts[oldest].1;
            oldest += 1;
        }
        most = most.max(sum);
    }
    most.try_into().unwrap_or(u64::MAX)
}

/// The fewest bad blocks that explain those faults whose places are known.
fn distinct_blocks(faults: &[Fault]) -> u64 {
    /// No request is taken to have more sectors.
    const REQUEST: u64 = 8192;
    let nsid = |it: &Fault| it.blocks?.nsid;
    // The number in a disk's name tells disks apart, but need not be the NSID.
    let known = faults.iter().find_map(nsid);
    let namespace = |it: &Fault| match it.message().map(|it| it.subject) {
        Some(Subject::Disk { number, .. }) => nsid(it).or(known).unwrap_or(number),
        _ => nsid(it).unwrap_or(1),
    };
    let with_blocks_of = |sectors: u64| {
        let range = |it: &Fault| match it.sector() {
            Some(first) => Some((first / sectors, first.saturating_add(REQUEST - 1) / sectors)),
            None => it.blocks.map(|it| (it.first, it.last)),
        };
        let ranges = faults
            .iter()
            .filter_map(|it| Some((namespace(it), range(it)?)));
        let mut ranges = Vec::from_iter(ranges);
        ranges.sort_unstable_by_key(|&(namespace, (_, last))| (namespace, last));
        // The last block of the first range is in every later range that overlaps that one.
        ranges.dedup_by(|(a, (first, _)), (b, (_, last))| a == b && first <= last);
        ranges.len() as u64
    };
    with_blocks_of(1).min(with_blocks_of(8))
}
