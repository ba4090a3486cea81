// SPDX-License-Identifier: GPL-2.0

//! From what the sources have seen of a drive to its faults, each counted once.

mod counters;
mod lines;
pub mod pairing;

use crate::model::{Drive, Fault};

/// Everything that has gone wrong, however harmless or old. Those of one source are newest first.
pub fn faults(drive: &Drive) -> Vec<Fault<'_>> {
    let (mut faults, held) = lines::faults(drive);
    if let Some(stats) = &drive.stats {
        faults.extend(counters::evicted(stats, &held, &faults));
    }
    faults
}
