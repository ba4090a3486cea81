// SPDX-License-Identifier: GPL-2.0

//! Which entries of a page are new, and how many never made it onto one.

use super::counter::{Counter, Setting, LONE_STEP};
use super::fingerprint::Fingerprint;
use super::seen::Seen;
use super::smart;
use crate::errlog::memory::{Memory, NoMemory};
use crate::errlog::spec::entry::{self, Entry, MAX_SLOTS, SIZE};
use core::mem;

/// What a page adds to those before it.
pub struct News<'a> {
    page: &'a [u8],
    /// The first `count` are the slots of the new entries, oldest first.
    new: [u8; MAX_SLOTS],
    count: usize,
    /// Entries that were numbered, and gone before they could be read.
    pub lost: u64,
    /// How many new entries continue the count. Junk does not.
    pub in_sequence: u32,
    /// No page was read before, so its entries can be of any age.
    pub is_first: bool,
    /// This is the moment for [`Tracker::take_smart`].
    pub wants_smart: bool,
}

impl News<'_> {
    /// The new entries, oldest first.
    pub fn entries(&self) -> impl DoubleEndedIterator<Item = Entry> + '_ {
        self.by_slot().map(|(_, entry)| entry)
    }

    /// How many new entries there are.
    pub fn count(&self) -> usize {
        self.count
    }

    /// How many slots the page has.
    pub fn slots(&self) -> usize {
        self.page.len() / SIZE
    }

    /// Whether the new entries are certain to be all that the controller made, and no junk.
    pub fn is_complete(&self) -> bool {
        let count = self.count();
        self.lost == 0 && count < self.slots() && count == self.in_sequence as usize
    }

    /// The new entries with their slots, oldest first.
    pub fn by_slot(&self) -> impl DoubleEndedIterator<Item = (u8, Entry)> + '_ {
        let slots = self.new.get(..self.count).unwrap_or_default().iter();
        slots.filter_map(|&slot| Some((slot, entry::in_slot(self.page, slot.into())?)))
    }

    fn push(&mut self, slot: u8) {
        if let Some(place) = self.new.get_mut(self.count) {
            *place = slot;
            self.count = self.count.saturating_add(1);
        }
    }
}

/// How far the tracker has come.
#[derive(Clone, Copy, Eq, PartialEq)]
enum Stage {
    /// No page has been read.
    Unread,
    /// Every page has been empty. SMART may have told how many entries came before.
    Empty { total: Option<u64> },
    /// The same, and the SMART page was all zeros, which may or may not be true.
    EmptyAndZeros,
    /// There have been entries.
    Counting,
    /// There have been entries, but none since the controller was reset.
    Reset,
}

/// The memory of one controller's log.
pub struct Tracker<M: Memory> {
    stage: Stage,
    /// `None` until there is an entry to remember.
    seen: Option<Seen<M>>,
    counter: Counter,
    /// The entry with the newest count that is believed.
    head: Fingerprint,
    /// So many entries were lost before the last page, if the zeros were true.
    lost_if_zeros: u64,
}

impl<M: Memory> Default for Tracker<M> {
    fn default() -> Self {
        Self {
            stage: Stage::Unread,
            seen: None,
            counter: Counter::default(),
            head: Fingerprint::default(),
            lost_if_zeros: 0,
        }
    }
}

impl<M: Memory> Tracker<M> {
    /// The controller was reset before the next page was read.
    pub fn reset(&mut self) {
        if self.stage == Stage::Counting {
            self.stage = Stage::Reset;
        }
    }

    /// Takes in the SMART page (log 02h) that the last news wanted. Returns how many more entries
    /// that shows to be lost.
    pub fn take_smart(&mut self, page: &[u8]) -> u64 {
        match &mut self.stage {
            Stage::Empty { .. } if page.iter().all(|&byte| byte == 0) => {
                self.stage = Stage::EmptyAndZeros
            }
            Stage::Empty { total } => *total = smart::total(page),
            _ if smart::confirms_zeros(page, self.head.count) => {
                return mem::take(&mut self.lost_if_zeros)
            }
            _ => {}
        }
        0
    }

    /// Takes in a page that was read successfully.
    pub fn update<'a>(&mut self, page: &'a [u8]) -> Result<News<'a>, NoMemory> {
        let page = page.get(..MAX_SLOTS * SIZE).unwrap_or(page);
        let mut news = News {
            page,
            new: [0; MAX_SLOTS],
            count: 0,
            lost: 0,
            in_sequence: 0,
            is_first: self.stage == Stage::Unread,
            wants_smart: false,
        };
        if entry::entries(page).next().is_none() {
            news.wants_smart = news.is_first;
            self.take_empty_page(news.slots());
            return Ok(news);
        }
        let seen = match &mut self.seen {
            Some(seen) => seen,
            none => none.insert(Seen::new()?),
        };

        let head_slot = entry::by_slot(page).find_map(|(slot, entry)| {
            let count = entry.error_count.get();
            (count == self.head.count && Fingerprint::of(&entry).matches(self.head)).then_some(slot)
        });
        seen.turn_page();
        let mut older_count = 0;
        for (slot, entry) in entry::by_slot(page).rev() {
            // One entry that fills several slots in a row, as on a page of all ones.
            let print = Fingerprint::of(&entry);
            let is_echo = mem::replace(&mut older_count, print.count) == print.count
                && repeats_older(page, slot);
            if !is_echo && !seen.recognize(print, slot as u8, head_slot.is_some()) {
                news.push(slot as u8);
            }
        }
        for (slot, entry) in news.by_slot() {
            seen.add(Fingerprint::of(&entry), slot);
        }

        let overrun_since_reset = self.stage == Stage::Reset && news.count() == news.slots();
        let (mut lost, mut in_sequence) = (0u64, 0u32);
        for (slot, entry) in news.by_slot() {
            let setting = Setting {
                head_in_sight: head_slot.is_some(),
                below_head: head_slot.is_some_and(|head| usize::from(slot) > head),
                overrun_since_reset,
            };
            let progress = self.counter.follow(&entry, setting);
            if progress.restarted {
                seen.forget_absent();
            }
            if progress.in_sequence {
                self.head = Fingerprint::of(&entry);
                in_sequence = in_sequence.saturating_add(1);
            }
            for gap in progress.gaps.into_iter().flatten() {
                lost = lost.saturating_add(gap.missing(seen.counts()));
            }
        }
        news.in_sequence = in_sequence;
        news.lost = match mem::replace(&mut self.stage, Stage::Counting) {
            Stage::Unread => 0,
            Stage::Empty { total: Some(total) } => lost.saturating_add(overwritten(total, &news)),
            Stage::EmptyAndZeros => {
                self.lost_if_zeros = overwritten(0, &news);
                news.wants_smart = self.lost_if_zeros > 0;
                lost
            }
            _ => lost,
        };
        Ok(news)
    }

    /// An empty page is a glitch, or a log that was cleared. Either way the entries stay known,
    /// unless a reset has cleared a young log: that may begin again with the very same entries.
    fn take_empty_page(&mut self, slots: usize) {
        let is_young = (1..=slots as u64).contains(&{ self.head.count });
        match (self.stage, &mut self.seen) {
            (Stage::Unread, _) => self.stage = Stage::Empty { total: None },
            (Stage::Reset, Some(seen)) if is_young => {
                seen.turn_page();
                seen.forget_absent();
            }
            _ => {}
        }
    }
}

/// Whether the entry in `slot` is the same as the next older one.
#[cold]
fn repeats_older(page: &[u8], slot: usize) -> bool {
    let rest = page.get(slot.saturating_mul(SIZE)..).unwrap_or_default();
    let mut entries = entry::entries(rest);
    entries.next() == entries.next()
}

/// How many entries came between SMART's `total` and the first page that has any.
///
/// Only a page that has filled can have lost some. On any other, a gap shows that the drive's two
/// counts disagree. A page of one slot is always full, and so shows nothing.
fn overwritten(total: u64, news: &News<'_>) -> u64 {
    let has_filled = news.slots() > 1 && news.in_sequence as usize == news.slots();
    let oldest = news.entries().next().filter(|_| has_filled);
    let step = oldest.and_then(|oldest| oldest.error_count.get().checked_sub(total));
    step.filter(|&step| step <= LONE_STEP)
        .map_or(0, |step| step.saturating_sub(1))
}
