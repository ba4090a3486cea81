// SPDX-License-Identifier: GPL-2.0

//! Which entries have been reported already.

use super::fingerprint::Fingerprint;
use crate::errlog::memory::{Memory, NoMemory};
use crate::errlog::spec::entry::MAX_SLOTS;

/// Two full pages, so that entries which one page leaves out are still known on the next.
const CAPACITY: usize = 2 * MAX_SLOTS;

/// How lately an entry was on a page.
#[derive(Clone, Copy, Default, Eq, PartialEq)]
enum Age {
    ThisPage,
    LastPage,
    #[default]
    Earlier,
}

/// What is kept of a reported entry. A count of 0 marks a free place.
#[derive(Clone, Copy, Default)]
struct Mark {
    entry: Fingerprint,
    slot: u8,
    age: Age,
}

/// A ring of marks, in the order of reporting.
pub(super) struct Seen<M: Memory> {
    marks: M::Array<Mark>,
    /// The places from here on have never had a mark.
    used: usize,
    /// The place of the next mark.
    next: usize,
    /// Where the next search begins. Entries come in order, so it ends there too.
    hint: usize,
    /// The place of the page's oldest entry, near which the next page's is.
    oldest: Option<usize>,
    /// No mark has a higher count, which spares new entries the search.
    highest: u64,
}

impl<M: Memory> Seen<M> {
    pub(super) fn new() -> Result<Self, NoMemory> {
        Ok(Self {
            marks: M::array(CAPACITY, Mark::default)?,
            used: 0,
            next: 0,
            hint: 0,
            oldest: None,
            highest: 0,
        })
    }

    /// Starts on a page that has entries.
    pub(super) fn turn_page(&mut self) {
        self.hint = self.oldest.take().unwrap_or(self.hint);
        for mark in self.marks.iter_mut().take(self.used) {
            mark.age = match mark.age {
                Age::ThisPage => Age::LastPage,
                _ => Age::Earlier,
            };
        }
    }

    /// Whether `entry` is known. Each mark answers for one entry of a page.
    ///
    /// Entries move to later slots as they age, so one that is nearer the top than its mark only
    /// looks the same. `may_rise` lifts that rule for logs that are kept in another order.
    pub(super) fn recognize(&mut self, entry: Fingerprint, slot: u8, may_rise: bool) -> bool {
        if entry.count > self.highest {
            return false;
        }
        let fits = |mark: &Mark| {
            mark.entry.matches(entry)
                && match mark.age {
                    Age::ThisPage => false,
                    Age::LastPage => may_rise || slot >= mark.slot,
                    Age::Earlier => slot >= mark.slot,
                }
        };
        let found = if may_rise {
            // A mark with an LBA of 0 fits many, so it is the last choice.
            (self.find(self.hint, |mark| mark.entry == entry && fits(mark)))
                .or_else(|| self.find(self.hint, fits))
        } else {
            // Of twins it takes the one in the latest slot, and leaves the others to those above.
            (self.marks.iter().enumerate())
                .filter(|(_, mark)| fits(mark))
                .max_by_key(|(_, mark)| (mark.age == Age::LastPage, mark.slot))
                .map(|(index, _)| index)
        };
        if let Some(index) = found {
            self.put(index, entry, slot);
            self.hint = index.saturating_add(1);
        }
        found.is_some()
    }

    /// Remembers `entry`, in place of the oldest mark that is not on this page.
    pub(super) fn add(&mut self, entry: Fingerprint, slot: u8) {
        if let Some(index) = self.find(self.next, |mark| mark.age != Age::ThisPage) {
            self.put(index, entry, slot);
            self.next = index.saturating_add(1);
            self.used = self.used.max(self.next);
            self.highest = self.highest.max(entry.count);
        }
    }

    fn put(&mut self, index: usize, entry: Fingerprint, slot: u8) {
        if let Some(mark) = self.marks.get_mut(index) {
            self.oldest.get_or_insert(index);
            let age = Age::ThisPage;
            *mark = Mark { entry, slot, age };
        }
    }

    /// The counts of all that is remembered.
    pub(super) fn counts(&self) -> impl Iterator<Item = u64> + '_ {
        let counts = self.marks.iter().map(|mark| mark.entry.count);
        counts.filter(|&count| count != 0)
    }

    /// Forgets the entries that are not on this page.
    pub(super) fn forget_absent(&mut self) {
        for mark in self.marks.iter_mut() {
            if mark.age != Age::ThisPage {
                *mark = Mark::default();
            }
        }
        self.highest = self.counts().max().unwrap_or(0);
    }

    /// Goes once round the ring from `start`.
    fn find(&self, start: usize, wanted: impl Fn(&Mark) -> bool) -> Option<usize> {
        let (before, after) = self.marks.split_at_checked(start)?;
        let ahead = after.iter().position(&wanted);
        (ahead.map(|steps| start.saturating_add(steps))).or_else(|| before.iter().position(wanted))
    }
}
