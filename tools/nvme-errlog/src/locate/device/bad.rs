// SPDX-License-Identifier: GPL-2.0

//! The sectors that nobody may be made to read, and whether there is a copy of one.

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;

/// What is known against a sector, from least to most.
#[derive(Clone, Copy, Eq, Hash, Ord, PartialEq, PartialOrd)]
pub enum Evidence {
    /// The user has asked about it.
    Suspected,
    /// A command failed, but perhaps at another sector of its range, or before a repair.
    InFailedCommand,
    Failed,
}

/// The bad sectors of one device, as runs of at most `LONGEST` by their first.
#[derive(Clone, Default)]
pub struct BadSectors(BTreeMap<u64, (u64, Evidence)>);

impl BadSectors {
    const LONGEST: u64 = 128;

    pub fn insert(&mut self, sectors: Range<u64>, evidence: Evidence) {
        for first in sectors.clone().step_by(Self::LONGEST as usize) {
            let end = sectors.end.min(first.saturating_add(Self::LONGEST));
            let run = self.0.entry(first).or_insert((end, evidence));
            *run = (run.0.max(end), run.1.max(evidence));
        }
    }

    fn within(&self, sectors: Range<u64>) -> impl Iterator<Item = Evidence> + '_ {
        let firsts = sectors.start.saturating_sub(Self::LONGEST)..sectors.end.max(sectors.start);
        let runs = self.0.range(firsts).map(|(_, run)| *run);
        runs.filter(move |(end, _)| *end > sectors.start)
            .map(|(_, evidence)| evidence)
    }

    pub fn has_any(&self, sectors: Range<u64>) -> bool {
        self.within(sectors).next().is_some()
    }

    /// The first sector of each run.
    pub fn firsts(&self) -> impl Iterator<Item = u64> + '_ {
        self.0.keys().copied()
    }

    /// Whether the copy at `sector` would do for a repair, if that is known. md and btrfs repair
    /// 4 KiB at a time.
    pub fn is_good(&self, sector: u64) -> Option<bool> {
        let first = sector - sector % 8;
        match self.within(first..first.saturating_add(8)).max() {
            None | Some(Evidence::Suspected) => Some(true),
            Some(Evidence::InFailedCommand) => None,
            Some(Evidence::Failed) => Some(false),
        }
    }
}

/// The bad sectors of every device of a stack, by the kernel's name for it.
#[derive(Default)]
pub struct Known(HashMap<String, BadSectors>);

impl Known {
    pub fn insert(&mut self, device: &str, sectors: Range<u64>, evidence: Evidence) {
        let bad = self.0.entry(device.into()).or_default();
        bad.insert(sectors, evidence);
    }

    pub fn on(&self, device: &str) -> &BadSectors {
        static NONE: BadSectors = BadSectors(BTreeMap::new());
        self.0.get(device).unwrap_or(&NONE)
    }
}

/// What a layer that can keep copies or parity has for a block.
#[derive(Clone, PartialEq)]
pub struct Redundancy {
    /// Whether another device has a good copy or parity, if that is known.
    pub is_redundant: Option<bool>,
    /// The same as a clause.
    pub note: String,
    /// The shell command that rewrites the block.
    pub repair: Option<String>,
}

/// Whether any of these is true, if that is known.
pub fn any(answers: impl IntoIterator<Item = Option<bool>>) -> Option<bool> {
    let either = |all, next| match (all, next) {
        (Some(true), _) | (_, Some(true)) => Some(true),
        (Some(false), Some(false)) => Some(false),
        _ => None,
    };
    answers.into_iter().fold(Some(false), either)
}
