// SPDX-License-Identifier: GPL-2.0

//! Limits on how often the rest of the system is told.

use crate::errlog::spec::class::Class;
use crate::errlog::time::{Nanos, SECOND};

/// Allows 10 kernel log lines in 5 seconds, as the kernel's own rate limit does, and besides those
/// the first of each class.
#[derive(Default)]
pub struct LogLimit {
    period_ends: Nanos,
    printed: u32,
    /// A bit for each class that has had a line in this period.
    classes: u8,
    withheld: u64,
    /// The end of the period in which the first of those came.
    tell_at: Nanos,
}

impl LogLimit {
    /// Whether a line may be printed. If not, it is counted.
    pub fn admit(&mut self, class: Class, now: Nanos) -> bool {
        if now >= self.period_ends {
            self.period_ends = now.saturating_add(5 * SECOND);
            (self.printed, self.classes) = (0, 0);
        }
        let bit = 1u8.wrapping_shl(class as u32);
        if self.printed >= 10 && self.classes & bit != 0 {
            self.withhold(1);
            return false;
        }
        self.printed = self.printed.saturating_add(1);
        self.classes |= bit;
        true
    }

    /// Counts lines that are not printed.
    pub fn withhold(&mut self, count: u64) {
        if self.withheld == 0 {
            self.tell_at = self.period_ends;
        }
        self.withheld = self.withheld.saturating_add(count);
    }

    /// When to tell how many were withheld, if any were.
    pub fn due(&self) -> Option<Nanos> {
        (self.withheld > 0).then_some(self.tell_at)
    }

    /// That number, if it is to be told at `now`.
    pub fn take(&mut self, now: Nanos) -> Option<u64> {
        self.due().filter(|&due| due <= now)?;
        Some(core::mem::take(&mut self.withheld))
    }
}

/// Merges faults into one uevent a second, and drops none.
#[derive(Default)]
pub struct UeventLimit {
    worst: Option<Class>,
    not_before: Nanos,
}

impl UeventLimit {
    /// Notes an entry of `class`.
    pub fn note(&mut self, class: Class) {
        if class.is_fault() {
            self.worst = Some(self.worst.map_or(class, |worst| worst.worse(class)));
        }
    }

    /// When the next uevent is due, if there is something to say.
    pub fn due(&self) -> Option<Nanos> {
        self.worst.map(|_| self.not_before)
    }

    /// The class to announce at `now`.
    pub fn take(&mut self, now: Nanos) -> Option<Class> {
        self.worst.take_if(|_| now >= self.not_before)
    }

    /// Notes that the sending of a uevent ended at `now`.
    pub fn sent(&mut self, now: Nanos) {
        self.not_before = now.saturating_add(SECOND);
    }
}
