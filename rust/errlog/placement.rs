// SPDX-License-Identifier: GPL-2.0

//! Laying the new entries of a page against the failures, by their order.
//!
//! Command ids repeat, but a lane's entries are in the same order as its failures. Not every
//! failure leaves an entry, so the entries are laid against the failures twice: each as early as it
//! can lie, and each as late. The true cause is within those bounds.
//!
//! An id can come round between the controller's writing of a page and its arrival, and then those
//! bounds never meet. The More bit settles that, if entries and failures are in step: see
//! [`Placement::in_step`].

use super::memory::{List, Memory};
use super::promise::{Promises, PROOF};
use super::record::{Key, Lane, Record};

/// A new entry, and the records that may be its cause.
pub(super) struct Claim {
    pub(super) slot: u8,
    pub(super) key: Key,
    /// It is one of a run that has an entry for each failure, as promised.
    pub(super) is_in_step: bool,
    pub(super) earliest: Option<u16>,
    pub(super) latest: Option<u16>,
    is_placed: bool,
}

impl Claim {
    pub(super) fn new(slot: u8, key: Key) -> Self {
        Self {
            slot,
            key,
            is_in_step: false,
            earliest: None,
            latest: None,
            is_placed: false,
        }
    }

    /// It has no record, and may have outrun its command's completion.
    pub(super) fn is_orphan(&self) -> bool {
        self.latest.is_none()
    }

    /// Its cause is the record at `index`, if there is one.
    pub(super) fn pin(&mut self, index: Option<usize>) {
        self.earliest = index.and_then(|index| index.try_into().ok());
        self.latest = self.earliest;
    }
}

/// Entries that are in step with their failures.
struct Step {
    /// How many failures come before the first entry's: none, or an orphan's of the last page.
    skip: usize,
    is_proven: bool,
}

pub(super) struct Placement<'a, M: Memory> {
    pub(super) records: &'a List<Record, M>,
    pub(super) claims: &'a mut List<Claim, M>,
    pub(super) promises: &'a Promises,
}

impl<M: Memory> Placement<'_, M> {
    /// Gives each claim its bounds.
    pub(super) fn run(mut self) {
        if self.place_page() {
            return;
        }
        for index in 0..self.claims.len() {
            if let Some(claim) = self.claims.get(index).filter(|claim| !claim.is_placed) {
                self.place_lane(claim.key.lane());
            }
        }
    }

    /// Places all lanes at once, if together they are in step. Under an I/O scheduler a tag keeps
    /// its id for several commands, and only the other lanes' failures lie between those.
    fn place_page(&mut self) -> bool {
        let step = self.in_step(|_| true);
        // The failures of many orphans could pass for those of as many new entries.
        let Some(step) = step.filter(|step| step.is_proven && self.promises.orphans() <= 1) else {
            return false;
        };
        let mut causes = step.skip..self.records.len();
        for claim in self.claims.iter_mut() {
            claim.pin(causes.next());
            claim.is_in_step = true;
        }
        true
    }

    fn place_lane(&mut self, lane: Lane) {
        let placed = self.place_earliest(lane);
        let step = self.in_step(|key| key.lane() == lane);
        for claim in self.claims.iter_mut() {
            if claim.key.lane() == lane {
                (claim.is_in_step, claim.latest) = (step.is_some(), claim.earliest);
            }
        }
        if !step.is_some_and(|step| step.is_proven) && self.place_latest(lane, 0) < placed {
            // The lane's last entry can reach the host before its command's completion does.
            self.place_latest(lane, 1);
        }
    }

    /// Whether the `chosen` entries follow the `chosen` failures one for one, and could lie any
    /// later only if [`PROOF`] failures in a row had broken their promise or been overtaken.
    fn in_step(&self, chosen: impl Fn(Key) -> bool) -> Option<Step> {
        let records = || self.records.iter().filter(|record| chosen(record.key));
        let claims = || self.claims.iter().filter(|claim| chosen(claim.key));
        let due = records().filter(|record| record.is_due).count();
        let follow = |&skip: &usize| {
            let mut pairs = records().skip(skip).zip(claims());
            due.saturating_sub(skip) <= claims().count() && pairs.all(|(r, c)| r.key == c.key)
        };
        let repeat = |apart| {
            let mut pairs = records().zip(records().skip(apart));
            pairs.any(|(a, b)| a.key == b.key)
        };

        let skip = [0, 1].into_iter().find(follow)?;
        let holds = self.promises.are_in_good_standing()
            && records().all(Record::promises_entry)
            && records().skip(1).all(|record| !record.is_ghost)
            && !(1..PROOF).any(repeat);
        holds.then(|| Step {
            skip,
            is_proven: self.promises.are_proven(due),
        })
    }

    /// Returns how many entries of `lane` found a record.
    fn place_earliest(&mut self, lane: Lane) -> usize {
        let mut rest = 0..self.records.len();
        let claims = self.claims.iter_mut();
        claims
            .filter(|claim| claim.key.lane() == lane)
            .filter_map(|claim| {
                claim.is_placed = true;
                claim.earliest = find(self.records, rest.clone(), claim.key);
                rest.start = usize::from(claim.earliest?).saturating_add(1);
                Some(())
            })
            .count()
    }

    /// Returns how many entries of `lane` found a record. The last `skip` get none.
    fn place_latest(&mut self, lane: Lane, skip: usize) -> usize {
        let mut rest = 0..self.records.len();
        let claims = self.claims.iter_mut().rev();
        claims
            .filter(|claim| claim.key.lane() == lane)
            .enumerate()
            .filter_map(|(index, claim)| {
                claim.latest = find(self.records, rest.clone().rev(), claim.key);
                claim.latest = claim.latest.filter(|_| index >= skip);
                rest.end = claim.latest?.into();
                Some(())
            })
            .count()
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
