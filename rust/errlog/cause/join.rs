// SPDX-License-Identifier: GPL-2.0

//! The failures that wait for their entries, and what a page does with them.

use super::bounds::{self, Match};
use super::inbox::{self, Inbox};
use super::more::{More, PROOF};
use super::record::{Key, Mark, Record, State, Window};
use super::unmatched::Unmatched;
use crate::errlog::memory::{List, Memory, NoMemory};
use crate::errlog::spec::command::Command;
use crate::errlog::spec::entry::{Entry, MAX_SLOTS};
use crate::errlog::tracking::News;
use core::mem;

/// Enough for the failures from before a fetch, from during it, and from the wait after it.
const RECORDS: usize = 3 * inbox::CAPACITY;

pub(super) struct Join<M: Memory> {
    /// Oldest first.
    records: List<Record, M>,
    /// One for each new entry of the last page, oldest first.
    matches: M::Array<Match>,
    unmatched: Unmatched<M>,
    more: More,
    /// Some entry has found a failure, so the controller gives true ids.
    has_matched: bool,
    now: Mark,
    /// When a failure last did not fit.
    overflowed: Mark,
    /// When the last page was asked for.
    last_sent: Mark,
}

impl<M: Memory> Join<M> {
    /// `newest` is the last entry that came before any failure.
    pub(super) fn new(newest: Option<Key>) -> Result<Self, NoMemory> {
        Ok(Self {
            records: List::new(RECORDS)?,
            matches: M::array(MAX_SLOTS, Match::default)?,
            unmatched: Unmatched::new(newest)?,
            more: More::InStep(0),
            has_matched: false,
            now: Mark::default(),
            overflowed: Mark::default(),
            last_sent: Mark::default(),
        })
    }

    /// Empties `inbox`, and returns the moment after its last failure.
    pub(super) fn add(&mut self, inbox: &mut Inbox<M>) -> Mark {
        self.drop_done();
        // A reset takes commands that have entries and never complete.
        let before_reset = inbox.before_reset.take();
        if before_reset.is_some() {
            self.more = More::OutOfStep(0);
            (self.records.iter_mut()).for_each(|record| record.state = State::Doubtful);
        }
        let mut overflowed = mem::take(&mut inbox.overflowed);
        for (index, &command) in inbox.commands.iter().enumerate() {
            let state = match before_reset {
                Some(count) if index < count => State::Doubtful,
                _ => State::Waiting,
            };
            let record = Record::new(command, self.now.advance(), state);
            let had_entry = self.unmatched.take(record.key);
            overflowed |= !had_entry && !self.records.push(record);
        }
        inbox.commands.clear();
        if overflowed {
            self.now.advance();
            self.overflowed = self.now;
        }
        self.now
    }

    /// Whether more of the new entries look like the newest than failures do.
    pub(super) fn lacks_completion(&self, news: &News<'_>) -> bool {
        let keys = || news.entries().map(|entry| Key::of(&entry));
        let waiting = |key| {
            let is_like = |record: &&Record| record.key == key && record.state == State::Waiting;
            self.records.iter().filter(is_like).count()
        };
        keys().next_back().is_some_and(|newest| {
            newest.is_of_a_command()
                && keys().filter(|&key| key == newest).count() > waiting(newest)
                && (self.has_matched || keys().any(|key| waiting(key) > 0))
                && self.overflowed <= self.last_sent
        })
    }

    /// Finds the command of each new entry, for [`Self::cause`] to give.
    pub(super) fn run(&mut self, news: &News<'_>, window: Window) {
        self.drop_done();
        let before = |mark| self.records.iter().filter(|r| r.failed < mark).count();
        let (due, arrived, count) = (before(window.sent), before(window.arrived), news.count());
        // So many of the oldest entries may be those of failures that have no record.
        let unknown = if self.overflowed > mem::replace(&mut self.last_sent, window.sent) {
            count
        } else if news.is_first {
            count.saturating_sub(due)
        } else {
            0
        };

        self.matches.fill(Match::default());
        for (found, entry) in self.matches.iter_mut().zip(news.entries()) {
            found.key = Key::of(&entry);
        }
        let matches = self.matches.get_mut(unknown..count).unwrap_or_default();
        bounds::find(matches, &self.records, arrived);
        for found in matches.iter() {
            match found.bounds {
                Some(_) => self.has_matched = true,
                None => self.unmatched.add(found.key),
            }
        }

        if news.is_complete() && unknown == 0 && self.seems_in_step(due, arrived) {
            let is_unambiguous = self.bounds().all(|(earliest, latest)| earliest == latest);
            self.more.confirm(due, is_unambiguous);
        } else {
            self.more = More::OutOfStep(0);
        }

        for (index, entry) in news.entries().enumerate() {
            // On a first page an old entry can look like a failure that came during the fetch.
            let only = self.only_fit(index, &entry);
            let only = only.filter(|&only| only < due || !news.is_first);
            let record = only.and_then(|only| self.records.get_mut(only));
            if let Some((record, found)) = record.zip(self.matches.get_mut(index)) {
                let was = mem::replace(&mut record.state, State::Done);
                found.cause = only.filter(|_| was == State::Waiting);
            }
        }
        self.retire(due, count > 0);
    }

    /// The command of the last page's new entry number `index`.
    pub(super) fn cause(&self, index: usize) -> Option<Command> {
        Some(self.records.get(self.matches.get(index)?.cause?)?.command)
    }

    /// Whether every failure had the More bit, and each that is due is some entry's earliest.
    fn seems_in_step(&self, due: usize, arrived: usize) -> bool {
        let mut records = self.records.iter().take(arrived);
        records.all(|record| record.state == State::Waiting && record.has_more())
            && self
                .bounds()
                .filter(|&(earliest, _)| earliest < due)
                .count()
                == due
    }

    /// The one failure within its bounds that fits `entry`, the page's new entry number `index`.
    fn only_fit(&self, index: usize, entry: &Entry) -> Option<usize> {
        let (earliest, mut latest) = self.matches.get(index)?.bounds?;
        if self.more.is_believed() {
            // For any later one, the controller would have had to skip `PROOF` failures.
            latest = latest.min(index.saturating_add(PROOF - 1)).max(earliest);
        } else if self.unmatched.has(Key::of(entry)) {
            // Which of the two entries has no failure is then not known.
            return None;
        }
        let fits = |&at: &usize| self.records.get(at).is_some_and(|r| r.fits(entry));
        let mut fitting = (earliest..=latest).filter(fits);
        fitting.next().filter(|_| fitting.next().is_none())
    }

    /// Marks the failures that have had their chance.
    fn retire(&mut self, due: usize, page_had_entries: bool) {
        // An entry's earliest failure is its own or came before that, so it has no later entry.
        for (earliest, _) in self.matches.iter().filter_map(|found| found.bounds) {
            if let Some(record) = self.records.get_mut(earliest) {
                record.state = State::Done;
            }
        }
        // Some controllers write an entry a while after the completion. So a tag's last failure
        // stays, if it has the More bit, until a later page has entries.
        for index in 0..due {
            let mut rest = (index..due).filter_map(|index| self.records.get(index));
            let stays = rest.next().is_some_and(|record| match record.state {
                State::Done => false,
                State::Doubtful if page_had_entries => false,
                _ => record.has_more() && !rest.any(|later| later.key.shares_tag(record.key)),
            });
            if let Some(record) = self.records.get_mut(index) {
                record.state = if stays { State::Doubtful } else { State::Done };
            }
        }
    }

    fn bounds(&self) -> impl Iterator<Item = (usize, usize)> + '_ {
        self.matches.iter().filter_map(|found| found.bounds)
    }

    fn drop_done(&mut self) {
        (self.records).sift(|record| (record.state != State::Done).then_some(record));
    }
}
