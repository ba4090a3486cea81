// SPDX-License-Identifier: GPL-2.0

//! The counters of one controller.

use crate::errlog::schedule::trigger::Aen;
use crate::errlog::spec::class::Class;

/// Counts that only grow.
#[derive(Clone, Copy, Debug, Default, Eq, PartialEq)]
pub struct Count(u64);

impl Count {
    /// Adds `more`.
    pub fn add(&mut self, more: u64) {
        self.0 = self.0.saturating_add(more);
    }

    /// The count.
    pub const fn get(self) -> u64 {
        self.0
    }
}

/// Lines, counted by class.
#[derive(Clone, Copy, Debug, Default, Eq, PartialEq)]
pub struct Tally([Count; Class::ALL.len()]);

impl Tally {
    /// Counts `more` entries of `class`.
    pub fn add(&mut self, class: Class, more: u64) {
        if let Some(count) = self.0.get_mut(class as usize) {
            count.add(more);
        }
    }

    /// Counts all of `other`.
    pub fn merge(&mut self, other: &Self) {
        for class in Class::ALL {
            self.add(class, other.of(class));
        }
    }

    /// The entries of `class`.
    pub fn of(&self, class: Class) -> u64 {
        self.0.get(class as usize).map_or(0, |count| count.get())
    }

    /// The worst class that it has.
    pub fn worst(&self) -> Option<Class> {
        let classes = Class::ALL.into_iter().filter(|&class| self.of(class) > 0);
        classes.reduce(Class::worse)
    }

    /// The entries of all classes.
    pub fn total(&self) -> u64 {
        let counts = self.0.iter().map(|count| count.get());
        counts.fold(0, u64::saturating_add)
    }
}

/// The numbers under `error_log_stats/`.
#[derive(Clone, Copy, Debug, Default)]
pub struct Stats {
    /// ELPE + 1, or 0 until the controller has said.
    pub slots: u32,
    /// Error events.
    pub aens: Count,
    /// The latest of them.
    pub last_aen: Aen,
    /// Get Log Page commands that were sent and have ended.
    pub fetches: Count,
    /// Those that failed.
    pub fetch_errors: Count,
    /// Entries captured.
    pub entries: Tally,
    /// Entries that were gone before they could be read.
    pub lost: Count,
    /// Resets and reconnects.
    pub resets: Count,
    /// Entries pushed out of the history.
    pub evicted: u64,
}
