// SPDX-License-Identifier: GPL-2.0

//! The counters of one controller.

use crate::errlog::schedule::trigger::Aen;
use crate::errlog::spec::class::Class;

/// Lines, counted by class.
#[derive(Clone, Copy, Debug, Default, Eq, PartialEq)]
pub struct Tally([u64; Class::ALL.len()]);

impl Tally {
    /// Counts a line of `class`.
    pub fn add(&mut self, class: Class) {
        if let Some(count) = self.0.get_mut(class as usize) {
            *count = count.saturating_add(1);
        }
    }

    /// The lines of `class`.
    pub fn of(&self, class: Class) -> u64 {
        self.0.get(class as usize).copied().unwrap_or(0)
    }

    /// The lines of all classes.
    pub fn total(&self) -> u64 {
        self.0.into_iter().fold(0, u64::saturating_add)
    }
}

/// The numbers under `error_log_stats/` that fetches change.
#[derive(Clone, Copy, Debug, Default)]
pub struct FetchStats {
    /// ELPE + 1, or 0 until the controller has said.
    pub slots: usize,
    /// Reads of the log that were sent and have ended.
    pub sent: u64,
    /// Those that failed.
    pub errors: u64,
    /// Entries captured.
    pub entries: Tally,
    /// Entries that were gone before they could be read.
    pub lost: u64,
    /// Entries pushed out of the history.
    pub evicted: u64,
}

/// The numbers under `error_log_stats/`, but for those of the host's record.
#[derive(Clone, Copy, Debug, Default)]
pub struct Stats {
    /// As they were when the last fetch ended.
    pub fetches: FetchStats,
    /// Error events.
    pub aens: u64,
    /// The latest of them.
    pub last_aen: Aen,
    /// Resets and reconnects.
    pub resets: u64,
}
