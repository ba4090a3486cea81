// SPDX-License-Identifier: GPL-2.0

//! Joining new entries to the commands that failed.
//!
//! An entry names a queue and a command id, and ids come round every 16 commands. But commands
//! with one tag run one after another, so that tag's entries are in the same order as its
//! failures. Not every failure leaves an entry, so the entries are laid against the failures twice:
//! each as early as it can lie, and each as late. The true cause is within those bounds, and an
//! entry is named only if one failure there fits it.
//!
//! A burst can go round all 16 ids between the controller's writing of a page and its arrival, and
//! then those bounds never meet. The More bit settles that: it promises an entry. On a controller
//! that has been keeping that promise, a whole run of failures is not taken to have broken it.

use super::command::Command;
use super::entry::{Entry, MAX_SLOTS, SIZE};
use super::inbox::{self, Inbox};
use super::memory::{List, Memory, NoMemory};
use super::promise::{Promises, PROOF};
use super::tracker::News;
use core::ops::RangeInclusive;

/// Failures that can wait for their entries.
const RECORDS: usize = 3 * inbox::CAPACITY;

/// The queue and tag, which order commands, and the rest that an entry has in common with its cause.
#[derive(Clone, Copy, Eq, PartialEq)]
struct Key {
    lane: (u16, u16),
    cmdid: u16,
    code: u16,
}

impl Key {
    fn new(sqid: u16, cmdid: u16, code: u16) -> Self {
        Self {
            lane: (sqid, cmdid & 0xfff),
            cmdid,
            code,
        }
    }
}

struct Record {
    command: Command,
    key: Key,
    /// It had failed before the fetch was sent, so its entry is on that page if it has one.
    is_due: bool,
    /// It names no entry, and only stands in the way of others that look the same.
    is_ghost: bool,
    is_used: bool,
}

impl Record {
    fn new(command: Command, is_ghost: bool) -> Self {
        Self {
            command,
            key: Key::new(command.sqid, command.cmdid(), command.status.code()),
            is_due: false,
            is_ghost,
            is_used: false,
        }
    }
}

/// A new entry, and the records that may be its cause.
struct Claim {
    entry: u8,
    key: Key,
    is_placed: bool,
    /// Its lane has an entry for each failure, as promised.
    is_in_step: bool,
    earliest: Option<u16>,
    latest: Option<u16>,
}

/// The failures whose entries may be on the next page.
pub struct Causes<M: Memory> {
    records: List<Record, M>,
    claims: List<Claim, M>,
    /// A failure went unrecorded, so any entry of the next page could be that one's.
    is_blind: bool,
    /// The same for the page after it.
    stays_blind: bool,
    /// Some entry has found a record, so the controller gives true ids.
    has_matched: bool,
    promises: Promises,
    /// Entries of the last page that had no record. Each may have outrun its command's completion.
    orphans: usize,
}

impl<M: Memory> Causes<M> {
    /// No failures yet.
    pub fn new() -> Result<Self, NoMemory> {
        Ok(Self {
            records: List::new(RECORDS)?,
            claims: List::new(MAX_SLOTS)?,
            is_blind: false,
            stays_blind: false,
            has_matched: false,
            promises: Promises::default(),
            orphans: 0,
        })
    }

    /// Empties `inbox` just before a fetch is sent.
    pub fn before_fetch(&mut self, inbox: &mut Inbox<M>) {
        self.collect(inbox);
        self.records
            .iter_mut()
            .for_each(|record| record.is_due = true);
        self.stays_blind = false;
    }

    /// Empties `inbox` just after a fetch has succeeded.
    pub fn after_fetch(&mut self, inbox: &mut Inbox<M>) {
        self.collect(inbox);
    }

    fn collect(&mut self, inbox: &mut Inbox<M>) {
        let ghosts = inbox.before_reset.take();
        if ghosts.is_some() {
            self.records
                .iter_mut()
                .for_each(|record| record.is_ghost = true);
        }
        let mut overflowed = core::mem::take(&mut inbox.overflowed);
        for (index, &command) in inbox.commands.iter().enumerate() {
            let is_ghost = ghosts.is_some_and(|ghosts| index < ghosts);
            overflowed |= !self.records.push(Record::new(command, is_ghost));
        }
        inbox.commands.clear();
        self.is_blind |= overflowed;
        self.stays_blind |= overflowed;
    }

    /// Lays the new entries of `page` against the records.
    ///
    /// A first page also has entries from before the records began. Only its newest ones are
    /// taken, as many as there are failures that it must know of.
    pub fn align(&mut self, news: &News, page: &[u8]) {
        self.claims.clear();
        for (slot, entry) in news.entries(page) {
            self.claims.push(Claim {
                entry: slot,
                key: Key::new(entry.sqid.get(), entry.cmdid.get(), entry.status().code()),
                is_placed: false,
                is_in_step: false,
                earliest: None,
                latest: None,
            });
        }
        if news.is_first {
            let mut surplus = self.claims.len();
            for record in self.records.iter_mut() {
                record.is_ghost |= !record.is_due;
                surplus = surplus.saturating_sub(record.is_due.into());
            }
            self.claims.sift(|claim| {
                let is_old = surplus > 0;
                surplus = surplus.saturating_sub(1);
                (!is_old).then_some(claim)
            });
        }
        let is_full = self.claims.len() >= page.len() / SIZE;
        if is_full || news.lost > 0 || news.in_sequence as usize != self.claims.len() {
            self.promises.doubt();
        }
        if self.is_blind {
            return;
        }
        for index in 0..self.claims.len() {
            let Some(claim) = self.claims.get(index).filter(|claim| !claim.is_placed) else {
                continue;
            };
            let lane = claim.key.lane;
            let placed = self.place_earliest(lane);
            self.has_matched |= placed > 0;
            let due = self.in_step(lane);
            let is_proven = due.is_some_and(|due| self.promises.are_proven(due));
            for claim in self
                .claims
                .iter_mut()
                .filter(|claim| claim.key.lane == lane)
            {
                (claim.is_in_step, claim.latest) = (due.is_some(), claim.earliest);
            }
            if !is_proven && self.place_latest(lane, 0) < placed {
                // The lane's last entry can reach the host before its command's completion does.
                self.place_latest(lane, 1);
            }
        }
    }

    /// If the entries of `lane` can lie later than their earliest only by [`PROOF`] broken promises
    /// in a row, returns how many of its records are due. The first may be an orphan's.
    fn in_step(&self, lane: (u16, u16)) -> Option<usize> {
        let records = || self.records.iter().filter(|record| record.key.lane == lane);
        let claims = || self.claims.iter().filter(|claim| claim.key.lane == lane);
        let due = records().filter(|record| record.is_due).count();
        let follow = |skip| {
            due.saturating_sub(skip) <= claims().count()
                && records()
                    .skip(skip)
                    .zip(claims())
                    .all(|(r, c)| r.key == c.key)
        };
        let repeat = |apart| {
            records()
                .zip(records().skip(apart))
                .any(|(a, b)| a.key == b.key)
        };

        let is_in_step = self.promises.are_in_good_standing()
            && records().all(|record| record.command.status.more())
            && records().skip(1).all(|record| !record.is_ghost)
            && (follow(0) || follow(1))
            && !(1..PROOF).any(repeat);
        is_in_step.then_some(due)
    }

    /// Returns how many entries of `lane` found a record.
    fn place_earliest(&mut self, lane: (u16, u16)) -> usize {
        let mut rest = 0..self.records.len();
        let claims = self.claims.iter_mut();
        claims
            .filter(|claim| claim.key.lane == lane)
            .filter_map(|claim| {
                claim.is_placed = true;
                claim.earliest = find(&self.records, rest.clone(), claim.key);
                rest.start = usize::from(claim.earliest?).saturating_add(1);
                Some(())
            })
            .count()
    }

    /// Returns how many entries of `lane` found a record. The last `skip` get none.
    fn place_latest(&mut self, lane: (u16, u16), skip: usize) -> usize {
        let mut rest = 0..self.records.len();
        let claims = self.claims.iter_mut().rev();
        claims
            .filter(|claim| claim.key.lane == lane)
            .enumerate()
            .filter_map(|(index, claim)| {
                claim.latest = find(&self.records, rest.clone().rev(), claim.key);
                claim.latest = claim.latest.filter(|_| index >= skip);
                rest.end = claim.latest?.into();
                Some(())
            })
            .count()
    }

    /// Whether the newest entry seems to have outrun its command's completion.
    pub fn awaits_failure(&self) -> bool {
        let is_orphan = |claim: &Claim| claim.latest.is_none() && claim.key.cmdid != u16::MAX;
        self.has_matched && !self.is_blind && self.claims.iter().next_back().is_some_and(is_orphan)
    }

    /// Gives such an entry the next failure of its lane, if that is in `inbox` by now and fits.
    pub fn catch_up(&mut self, inbox: &mut Inbox<M>) {
        let is_wanted = self.awaits_failure() && inbox.before_reset.is_none();
        let mut orphan = self.claims.iter_mut().next_back().filter(|_| is_wanted);
        inbox.commands.sift(|command| {
            let record = Record::new(command, false);
            let Some(claim) = orphan.take_if(|claim| claim.key.lane == record.key.lane) else {
                return Some(command);
            };
            let index = self.records.len().try_into().ok();
            if claim.key != record.key || !self.records.push(record) {
                return Some(command);
            }
            (claim.earliest, claim.latest) = (index, index);
            None
        });
    }

    /// The command behind an entry that was given to [`Self::align`], if that is certain.
    pub fn name(&mut self, slot: u8, entry: &Entry) -> Option<Command> {
        let claim = self.claims.iter().find(|claim| claim.entry == slot)?;
        let bounds: RangeInclusive<usize> = claim.earliest?.into()..=claim.latest?.into();
        let mut fitting = bounds.filter(|&index| {
            let record = self.records.get(index);
            record.is_some_and(|record| record.key == claim.key && agree(entry, &record.command))
        });
        let index = fitting.next()?;
        if fitting.next().is_some() {
            return None;
        }
        let record = self.records.get_mut(index)?;
        let was_used = core::mem::replace(&mut record.is_used, true);
        (!was_used && !record.is_ghost).then_some(record.command)
    }

    /// Drops the records that have had their chance, once a page's entries are named.
    ///
    /// Some controllers write an entry a while after the completion. So if a lane's last failure
    /// promised one with the More bit, it stays as a ghost until a page brings entries.
    pub fn settle(&mut self) {
        self.judge_promises();
        let brought_entries = !self.claims.is_empty();
        for index in 0..self.records.len() {
            let Some(record) = self.records.get(index).filter(|record| record.is_due) else {
                continue;
            };
            let is_last = || {
                let mut later = (index..self.records.len()).skip(1);
                let in_lane = |other: &Record| other.is_due && other.key.lane == record.key.lane;
                !later.any(|index| self.records.get(index).is_some_and(in_lane))
            };
            let is_spent = record.is_used || self.is_blind || (record.is_ghost && brought_entries);
            let lingers = !is_spent && record.command.status.more() && is_last();
            if let Some(record) = self.records.get_mut(index) {
                (record.is_ghost, record.is_used) = (true, !lingers);
            }
        }
        self.records
            .sift(|record| (!record.is_used).then_some(record));
        self.is_blind = self.stays_blind;
    }

    /// The record of an entry that went unnamed may still be here for the next page, and put that
    /// out of step. But an entry's earliest record is its cause or came before that, and can go.
    fn judge_promises(&mut self) {
        for claim in self.claims.iter().filter(|claim| claim.is_in_step) {
            if let Some(record) = claim
                .earliest
                .and_then(|at| self.records.get_mut(at.into()))
            {
                record.is_used = true;
            }
        }
        let promises = || self.records.iter().filter(|r| r.command.status.more());
        let kept = promises().filter(|record| record.is_used).count();
        let broken = promises().filter(|r| r.is_due && !r.is_used && !r.is_ghost);
        let orphans = self.claims.iter().filter(|c| c.latest.is_none()).count();
        let used = self.records.iter().filter(|record| record.is_used).count();
        let is_clear = used.saturating_add(orphans) >= self.claims.len() && !self.is_blind;

        match is_clear && broken.count() <= self.orphans {
            true => self.promises.keep(kept),
            false => self.promises.doubt(),
        }
        self.orphans = orphans;
    }
}

fn find<M: Memory>(
    records: &List<Record, M>,
    mut among: impl Iterator<Item = usize>,
    key: Key,
) -> Option<u16> {
    let index = among.find(|&index| records.get(index).is_some_and(|record| record.key == key))?;
    index.try_into().ok()
}

/// Whether nothing else in `entry` speaks against `command`. Placeholders say nothing.
fn agree(entry: &Entry, command: &Command) -> bool {
    let is_real = |value: u64| ![0, u32::MAX.into(), u64::MAX].contains(&value);
    let (nsid, lba) = (entry.nsid.get(), entry.lba.get());
    let same_namespace = |sent: u32| sent == nsid || !is_real(sent.into()) || !is_real(nsid.into());
    let covers = |(first, blocks): (u64, u32)| lba.wrapping_sub(first) < blocks.into();

    (!entry.names_command() || entry.opcode == command.opcode())
        && command.nsid().is_none_or(same_namespace)
        && (!is_real(lba) || command.lba_range().is_none_or(covers))
}
