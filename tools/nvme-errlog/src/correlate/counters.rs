// SPDX-License-Identifier: GPL-2.0

//! The faults that only the module's counters still know of.

use super::lines::{kind_of, Held};
use crate::model::{Fault, Kind, Stats, When};
use errlog::spec::class::Class;

/// Whatever may be the other half of something that is counted is taken to be that, so the sum
/// can be too low but never too high.
pub fn evicted<'a>(stats: &Stats, held: &Held, on_record: &[Fault]) -> Vec<Fault<'a>> {
    const NEW: When = When::Undated(None);
    let is_drives = |it: &Fault| matches!(it.kind, Kind::Media | Kind::Device) && it.when.is_new();
    let events = stats.aens.saturating_sub(held.events);
    let mut timeouts = (stats.timeouts.unwrap_or(0)).saturating_sub(held.timeouts);
    let own = on_record
        .iter()
        .filter_map(Fault::line)
        .filter(|it| it.is_fetch);
    let fetch_errors = stats.fetch_errors.saturating_sub(own.count() as u64);

    let mut faults = vec![Fault::counted(Kind::Hang, NEW, timeouts)];
    let mut is_announced = on_record.iter().any(is_drives);
    for class in Class::ALL {
        let (entries, failures) = (held.entries[class as usize], held.failures[class as usize]);
        let counted = stats.failed.map_or(0, |failed| failed[class as usize]);
        let mut new = counted.saturating_sub(failures.all.saturating_add(entries.unpaired));
        if (class == Class::Device && is_announced) || class == Class::Host {
            new = new.saturating_sub(events);
        }
        if matches!(class, Class::Path | Class::Host) {
            (new, timeouts) = (new.saturating_sub(timeouts), timeouts.saturating_sub(new));
        }
        // These may all have been the module's own reads of the log.
        let may_be_fetches = class == Class::Device && events == 0 && new <= fetch_errors;
        let when = if may_be_fetches { When::Unknown } else { NEW };
        let failed = Fault::counted(kind_of(class).unwrap_or(Kind::FailedIo), when, new);
        is_announced |= new > 0 && is_drives(&failed);

        let rest = [entries.all, failures.unpaired, new]
            .into_iter()
            .fold(stats.by_class[class as usize], u64::saturating_sub);
        let kind = kind_of(class).unwrap_or(match class {
            Class::Host => Kind::Rejected,
            _ => Kind::Unclear,
        });
        faults.extend([failed, Fault::counted(kind, When::Unknown, rest)]);
    }
    // A module that keeps no record of failures still has the latest event.
    let is_doorbell = (stats.last_event()).is_some_and(|aen| aen.class() == Class::Host);
    if stats.failed.is_none() && !is_announced && stats.aens > 0 && !is_doorbell {
        faults.push(Fault::counted(Kind::Device, NEW, 1));
    }
    faults.retain(|fault| fault.count > 0);
    faults
}
