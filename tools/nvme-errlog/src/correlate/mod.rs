// SPDX-License-Identifier: GPL-2.0

//! From what the sources have seen of a drive to its faults, each counted once.

mod counters;
mod kernel;
mod lines;
mod link;
pub mod pairing;
mod unkept;

use crate::model::{Drive, Fault, Kind, What};

/// Everything that has gone wrong, however harmless or old. Those of one source are newest first.
pub fn faults(drive: &Drive) -> Vec<Fault<'_>> {
    let (mut faults, held) = lines::faults(drive);
    faults.extend(unkept::faults(drive, &held.unpaired));
    let missing = (drive.observations.iter()).filter(|seen| matches!(seen.what, What::Missing));
    faults.extend(missing.map(|seen| Fault::of(Kind::Missing, seen)));
    if let Some(stats) = &drive.stats {
        faults.extend(counters::evicted(stats, &held, &faults));
    }
    kernel::add(drive, &mut faults);
    faults.extend(link::faults(drive, &faults));
    faults
}
