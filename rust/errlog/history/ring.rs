// SPDX-License-Identifier: GPL-2.0

//! The entries that are kept.
//!
//! Faults and other entries wait in a queue each, and only ever leave from its old end. So
//! insertion and eviction take constant time, and a reader that finds an entry gone knows that all
//! older ones of that queue are gone too.

use super::captured::Captured;
use crate::errlog::memory::{Memory, NoMemory};
use core::mem::size_of;

/// This many of the newest entries stay, whatever their class.
const ALWAYS_KEPT: u64 = 8;

/// Storage grows a page at a time.
const CHUNK: usize = 4096 / size_of::<Option<Node>>();

const NOWHERE: u32 = u32::MAX;

struct Node {
    captured: Captured,
    /// Its number in the order of capture.
    serial: u64,
    /// Its neighbours in its queue. The older one's place may have been reused since.
    older: u32,
    newer: u32,
}

#[derive(Clone, Copy)]
struct Queue {
    oldest: u32,
    newest: u32,
}

impl Queue {
    const EMPTY: Self = Self {
        oldest: NOWHERE,
        newest: NOWHERE,
    };
}

/// A reader's place. It stays valid while entries come and go, and never sees later ones.
#[derive(Clone, Copy)]
pub struct Cursor {
    fault: u32,
    others: u32,
    /// Only entries with a lower serial are still to come.
    below: u64,
}

type Chunk<M> = <M as Memory>::Array<Option<Node>>;

/// At most `limit` entries.
pub struct History<M: Memory> {
    chunks: Option<M::Array<Option<Chunk<M>>>>,
    limit: u32,
    length: u32,
    captured: u64,
    faults: Queue,
    others: Queue,
}

impl<M: Memory> History<M> {
    /// An empty history, which takes no storage yet.
    pub fn new(limit: u32) -> Self {
        Self {
            chunks: None,
            limit,
            length: 0,
            captured: 0,
            faults: Queue::EMPTY,
            others: Queue::EMPTY,
        }
    }

    /// How many entries it has been given.
    pub fn captured(&self) -> u64 {
        self.captured
    }

    /// How many of those it no longer has.
    pub fn evicted(&self) -> u64 {
        self.captured.saturating_sub(self.length.into())
    }

    /// Takes storage for `count` more entries, as far as the limit allows.
    pub fn reserve(&mut self, count: usize) -> Result<(), NoMemory> {
        let (length, limit) = (self.length as usize, self.limit as usize);
        let wanted = length.saturating_add(count).min(limit);
        if wanted == length {
            return Ok(());
        }
        let chunks = match &mut self.chunks {
            Some(chunks) => chunks,
            none => none.insert(M::array(limit.div_ceil(CHUNK), || None)?),
        };
        let needed = chunks.iter_mut().take(wanted.div_ceil(CHUNK));
        for chunk in needed.skip(length / CHUNK).filter(|chunk| chunk.is_none()) {
            *chunk = Some(M::array(CHUNK, || None)?);
        }
        Ok(())
    }

    /// Keeps `captured`. When it is full, or no storage was reserved, an older one is evicted.
    pub fn push(&mut self, captured: Captured) {
        let serial = self.captured;
        self.captured = serial.saturating_add(1);
        let mut index = self.length;
        if index < self.limit && self.place(index).is_some() {
            self.length = index.saturating_add(1);
        } else {
            index = self.evict();
        }

        let is_fault = captured.meaning().class.is_fault();
        let older = self.queue(is_fault).newest;
        let Some(place) = self.place(index) else {
            return;
        };
        *place = Some(Node {
            captured,
            serial,
            older,
            newer: NOWHERE,
        });
        match self.place(older) {
            Some(Some(older)) => older.newer = index,
            _ => self.queue(is_fault).oldest = index,
        }
        self.queue(is_fault).newest = index;
    }

    /// A cursor at the newest entry.
    pub fn cursor(&self) -> Cursor {
        Cursor {
            fault: self.faults.newest,
            others: self.others.newest,
            below: self.captured,
        }
    }

    /// The newest entry that `cursor` has not passed, which it then has.
    pub fn next(&self, cursor: &mut Cursor) -> Option<Captured> {
        let ahead = |index| self.node(index).filter(|node| node.serial < cursor.below);
        let (node, link) = match (ahead(cursor.fault), ahead(cursor.others)) {
            (Some(fault), Some(other)) if other.serial > fault.serial => {
                (other, &mut cursor.others)
            }
            (Some(fault), _) => (fault, &mut cursor.fault),
            (None, other) => (other?, &mut cursor.others),
        };
        *link = node.older;
        cursor.below = node.serial;
        Some(node.captured)
    }

    /// Unlinks the oldest entry that is no fault unless it is recent, else the oldest fault.
    /// Returns its place.
    fn evict(&mut self) -> u32 {
        let recent = self.captured.saturating_sub(ALWAYS_KEPT);
        let has_old_other = self
            .node(self.others.oldest)
            .is_some_and(|node| node.serial < recent);
        let is_fault = !has_old_other && self.faults.oldest != NOWHERE;

        let index = self.queue(is_fault).oldest;
        match self.node(index).map(|node| node.newer) {
            None | Some(NOWHERE) => *self.queue(is_fault) = Queue::EMPTY,
            Some(newer) => self.queue(is_fault).oldest = newer,
        }
        index
    }

    fn queue(&mut self, is_fault: bool) -> &mut Queue {
        if is_fault {
            &mut self.faults
        } else {
            &mut self.others
        }
    }

    fn node(&self, index: u32) -> Option<&Node> {
        let chunk = self.chunks.as_ref()?.get(index as usize / CHUNK)?;
        chunk.as_ref()?.get(index as usize % CHUNK)?.as_ref()
    }

    fn place(&mut self, index: u32) -> Option<&mut Option<Node>> {
        let chunk = self.chunks.as_mut()?.get_mut(index as usize / CHUNK)?;
        chunk.as_mut()?.get_mut(index as usize % CHUNK)
    }
}
