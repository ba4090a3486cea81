// SPDX-License-Identifier: GPL-2.0

//! The faults that only the readings of a drive's link show.

use crate::model::pcie::Link;
use crate::model::{Drive, Fault, Kind, Observation, What, When};
use jiff::{SignedDuration, Timestamp};

/// A little more than a day, so that no 24 hours hold the shares of two.
const DAY: SignedDuration = SignedDuration::from_secs(24 * 3600 + 1);
const MOST_DAYS: u64 = 4096;

/// `logged` are the faults that are known already. The kernel limits how many errors it prints.
pub fn faults<'a>(drive: &'a Drive, logged: &[Fault]) -> Vec<Fault<'a>> {
    let reading = |seen: &'a Observation| match &seen.what {
        What::Link(link) => Some((seen, seen.when.time()?, link)),
        _ => None,
    };
    let mut readings = Vec::from_iter(drive.observations.iter().filter_map(reading));
    readings.sort_by_key(|&(_, time, _)| time);

    let mut faults = Vec::new();
    for boot in readings.chunk_by(|(_, earlier, _), (_, _, link)| *earlier > link.since) {
        let (_, first, link) = boot[0];
        let is_inherited = boot.iter().any(|(_, _, link)| link.is_inherited);
        for kind in [Kind::Link, Kind::CorrectedLink] {
            let counter = |link: &Link| match kind {
                Kind::Link => link.uncorrected,
                _ => link.corrected,
            };
            let (mut start, mut counted) = if is_inherited {
                (first, counter(link))
            } else {
                (link.since, 0)
            };
            let is_since = |it: &&Fault| it.kind == kind && it.when.time() > Some(start);
            let mut logged = Vec::from_iter(
                logged
                    .iter()
                    .filter(is_since)
                    .map(|it| (it.when.time(), it.count)),
            );
            logged.sort_unstable();
            let mut logged = logged.into_iter().peekable();
            for &(seen, time, link) in boot {
                while let Some((_, count)) = logged.next_if(|&(at, _)| at <= Some(time)) {
                    counted = counted.saturating_add(count);
                }
                let more = counter(link).saturating_sub(counted);
                faults.extend(spread(Fault::of(kind, seen), more, start, time));
                (start, counted) = (time, counted.saturating_add(more));
            }
        }
    }

    let widths = readings
        .iter()
        .filter_map(|&(seen, _, link)| Some((seen, link.width?)));
    let (widest, now) = (
        widths.clone().map(|it| it.1).max(),
        widths.clone().next_back(),
    );
    if let Some((_, now)) = now.filter(|&(_, now)| Some(now) < widest) {
        let narrowed = widths.rev().take_while(|&(_, width)| width == now).last();
        faults.extend(narrowed.map(|(seen, _)| Fault::of(Kind::Narrowed, seen)));
    }
    faults
}

/// A counter does not say when its errors came. They are shared out evenly over the days, which
/// gives the least that the worst day can have had.
fn spread(
    fault: Fault,
    count: u64,
    start: Timestamp,
    end: Timestamp,
) -> impl Iterator<Item = Fault> {
    let days = (end.duration_since(start).as_secs() / DAY.as_secs()).unsigned_abs() + 1;
    let days = days.min(count).min(MOST_DAYS);
    (0..days).map(move |ago| Fault {
        when: When::Before(end.checked_sub(DAY * ago as i32).unwrap_or(end)),
        count: count / days + u64::from(ago < count % days),
        ..fault
    })
}
