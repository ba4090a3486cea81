// SPDX-License-Identifier: GPL-2.0

//! Following the controller's error count through gaps, rollovers, restarts and junk.
//!
//! The head is the newest count that is believed. A count a believable way past it becomes the
//! head, and the numbers between the two are a gap. Any other count is an outlier, and junk unless
//! the next follows on from it: only then is it the head, and does the gap before it count.

use crate::errlog::spec::entry::Entry;

/// The longest step that one entry is enough to prove.
pub(super) const LONE_STEP: u64 = 1 << 20;

/// The same while the head is still on the page, when nothing can have been overwritten.
const LONE_STEP_IN_SIGHT: u64 = 1 << 12;

/// The longest step that two entries prove. After a longer one, the counter has been set anew.
const PROVEN_STEP: u64 = 1 << 31;

/// What the page as a whole says about a new entry.
#[derive(Clone, Copy)]
pub(super) struct Setting {
    /// The entry that was the head before this page is still on it.
    pub(super) head_in_sight: bool,
    /// And it is newer than this entry, going by their slots.
    pub(super) below_head: bool,
    /// The controller was reset, and has since filled every slot.
    pub(super) overrun_since_reset: bool,
}

/// The numbers that the counter skipped, of which some may have been seen out of turn.
#[derive(Clone, Copy)]
pub(super) struct Gap {
    after: u64,
    length: u64,
}

impl Gap {
    fn new(after: u64, step: u64) -> Self {
        Self {
            after,
            length: step.saturating_sub(1),
        }
    }

    /// How many of its numbers are not among `seen`.
    pub(super) fn missing(self, seen: impl Iterator<Item = u64>) -> u64 {
        if self.length == 0 {
            return 0;
        }
        let is_inside = |&count: &u64| step(self.after, count).is_some_and(|at| at <= self.length);
        self.length
            .saturating_sub(seen.filter(is_inside).count() as u64)
    }
}

/// What one new entry showed.
#[derive(Default)]
pub(super) struct Progress {
    /// It continues the count.
    pub(super) in_sequence: bool,
    /// The count began anew, so older numbers will come again.
    pub(super) restarted: bool,
    /// The gap before an outlier that it confirmed, and the gap before itself.
    pub(super) gaps: [Option<Gap>; 2],
}

#[derive(Clone, Copy)]
struct Outlier {
    count: u64,
    /// How far past it the count that confirms it may lie.
    reach: u64,
    /// The gap before it, should it be confirmed.
    gap: Option<Gap>,
    is_ahead: bool,
}

/// Where the count stands.
#[derive(Default)]
pub(super) struct Counter {
    /// The newest count that is believed.
    head: Option<u64>,
    outlier: Option<Outlier>,
}

impl Counter {
    /// Takes in a new entry. The entries of a page come oldest first.
    pub(super) fn follow(&mut self, entry: &Entry, setting: Setting) -> Progress {
        let count = entry.error_count.get();
        // No error has a status of all zeros or all ones. Junk has.
        let is_sound = !matches!(entry.status().0, 0 | 0x7fff);
        let reach = match (is_sound, setting.head_in_sight) {
            (false, _) => 1,
            (true, true) => LONE_STEP_IN_SIGHT,
            (true, false) => LONE_STEP,
        };
        let past_head = self.head.and_then(|head| step(head, count));
        let from_head = past_head.filter(|&step| step <= reach);
        let from_outlier = self.outlier.and_then(|outlier| {
            let step = step(outlier.count, count)?;
            (step <= outlier.reach && (is_sound || step == 1)).then_some((outlier, step))
        });
        let mut progress = Progress::default();

        if let Some((head, step)) = self.head.zip(from_head) {
            progress.gaps = [None, Some(Gap::new(head, step))];
        } else if let Some((outlier, step)) = from_outlier {
            progress.restarted = !outlier.is_ahead && self.head.is_some();
            progress.gaps = [outlier.gap, Some(Gap::new(outlier.count, step))];
        } else if is_sound && (self.head.is_none() || (count == 1 && !setting.head_in_sight)) {
            progress.restarted = self.head.is_some();
        } else if setting.below_head && past_head.is_none() {
            // An older entry that an earlier page had left out.
            return progress;
        } else {
            let gap = match self.head.zip(past_head) {
                Some((head, step)) => (step <= PROVEN_STEP).then(|| Gap::new(head, step)),
                None if self.head.is_some() && setting.overrun_since_reset => {
                    Some(Gap::new(0, count))
                }
                None => None,
            };
            self.outlier = Some(Outlier {
                count,
                reach: if is_sound { LONE_STEP } else { 1 },
                gap,
                is_ahead: past_head.is_some(),
            });
            return progress;
        }
        (self.head, self.outlier) = (Some(count), None);
        progress.in_sequence = true;
        progress
    }
}

/// How many increments lead from one count to another, if `to` comes later.
///
/// The count rolls over to 1, after 2^32 - 1 or after 2^64 - 1. A lower count is taken for a
/// rollover only if `from` was near one.
fn step(from: u64, to: u64) -> Option<u64> {
    if to > from {
        return to.checked_sub(from);
    }
    [u32::MAX.into(), u64::MAX].into_iter().find_map(|top| {
        let rest = top.checked_sub(from).filter(|&rest| rest < LONE_STEP)?;
        rest.checked_add(to).filter(|&step| step <= PROVEN_STEP)
    })
}
