// SPDX-License-Identifier: GPL-2.0

//! Telling entries from what some firmware leaves in their place.

use super::entry::{self, Entry};
use super::opcode::NO_QUEUE;
use super::status::Status;
use core::ops::Range;

/// A million errors a second would take nine years to count so far. The last counts before the
/// rollover are believed all the same: the specification provides for them.
const IMPOSSIBLE_COUNTS: Range<u64> = (1 << 48)..u64::MAX - (1 << 20);

/// Hosts make a queue for each processor, and Linux has at most 8192 of those.
const IMPOSSIBLE_QUEUES: Range<u16> = 8193..NO_QUEUE;

/// The fields of an entry that give junk away.
#[derive(Clone, Copy, Debug)]
pub struct Numbers {
    /// The controller's number for the error.
    pub error_count: u64,
    /// The submission queue.
    pub sqid: u16,
}

impl Numbers {
    /// Those of `entry`.
    pub const fn of(entry: &Entry) -> Self {
        Self {
            error_count: entry.error_count.get(),
            sqid: entry.sqid.get(),
        }
    }

    /// Whether no error can have them.
    pub fn are_impossible(self) -> bool {
        IMPOSSIBLE_COUNTS.contains(&self.error_count) || IMPOSSIBLE_QUEUES.contains(&self.sqid)
    }
}

/// Whether an entry tells of no error that happened. One whose command the host saw fail always does.
pub fn is_junk(numbers: Numbers, status: Status, is_memory: bool, has_command: bool) -> bool {
    !has_command && (is_memory || numbers.are_impossible() || status.is_all_ones())
}

/// If a page is some other memory of the firmware's, says of each slot whether it is part of that.
/// `at` gives the numbers in each of its `slots` that is used.
///
/// Much of memory is small numbers, which look sound, and a working log has an impossible count or
/// two. But memory seldom counts on from the entry beside it.
pub fn memory(
    slots: usize,
    at: impl Fn(usize) -> Option<Numbers>,
) -> Option<impl Fn(usize) -> bool> {
    let entries = || (0..slots).filter_map(&at);
    let impossible = entries().filter(|it| it.are_impossible()).count();
    if impossible < 3 || impossible < entries().count() / 4 {
        return None;
    }
    Some(move |slot| {
        let count = |slot| at(slot).map(|numbers| numbers.error_count);
        let before = (0..slot).rev().find_map(count);
        let after = (slot..slots).skip(1).find_map(count);
        let adjoins = |other: u64| count(slot).is_some_and(|own| own.abs_diff(other) == 1);
        !before.is_some_and(adjoins) && !after.is_some_and(adjoins)
    })
}

/// The same for a page of bytes. No slot of a sound page is memory.
pub fn slots(page: &[u8]) -> impl Fn(usize) -> bool + '_ {
    let at = move |slot| Some(Numbers::of(&entry::in_slot(page, slot)?));
    let is_memory = memory(page.len() / entry::SIZE, at);
    move |slot| is_memory.as_ref().is_some_and(|is_memory| is_memory(slot))
}
