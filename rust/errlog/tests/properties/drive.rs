// SPDX-License-Identifier: GPL-2.0

//! A model of a controller's log.

use errlog::history::captured::Captured;
use errlog::schedule::trigger::{Aen, Trigger};
use errlog::spec::entry::{Entry, SIZE};
use errlog::time::Utc;
use proptest::prelude::*;
use std::collections::VecDeque;

pub const READ_ERROR: u16 = 0x0281;
pub const INVALID_FIELD: u16 = 0x0002;

/// The fields of an entry that the tests vary.
#[derive(Clone, Copy, Debug, Default)]
pub struct Slot {
    pub count: u64,
    pub sqid: u16,
    pub cmdid: u16,
    pub status: u16,
    pub lba: u64,
    /// Goes into `cs`, which no decision rests on, so that a test can tell which entry it is.
    pub serial: u64,
}

impl Slot {
    pub fn new(count: u64, status: u16) -> Self {
        Self {
            count,
            status,
            ..Self::default()
        }
    }

    pub fn bytes(&self) -> [u8; SIZE] {
        let mut bytes = [0; SIZE];
        bytes[0..8].copy_from_slice(&self.count.to_le_bytes());
        bytes[8..10].copy_from_slice(&self.sqid.to_le_bytes());
        bytes[10..12].copy_from_slice(&self.cmdid.to_le_bytes());
        bytes[12..14].copy_from_slice(&(self.status << 1).to_le_bytes());
        bytes[16..24].copy_from_slice(&self.lba.to_le_bytes());
        bytes[32..40].copy_from_slice(&self.serial.to_le_bytes());
        bytes
    }

    pub fn captured(&self) -> Captured {
        Captured {
            time: Utc(0),
            entry: Entry::from_bytes(&self.bytes()),
            is_memory: false,
            is_backlog: false,
            trigger: Trigger::Command,
            aen: Aen::default(),
            cause: None,
        }
    }
}

/// A page of `slots` slots that begins with `used`.
pub fn page<'a>(used: impl IntoIterator<Item = &'a Slot>, slots: usize) -> Vec<u8> {
    let mut page: Vec<u8> = used.into_iter().flat_map(Slot::bytes).collect();
    page.resize(slots * SIZE, 0);
    page
}

/// A controller that follows the specification.
#[derive(Clone, Debug)]
pub struct Drive {
    pub slots: usize,
    /// The count of the latest entry.
    pub count: u64,
    /// The count rolls over to 1 after this.
    pub top: u64,
    /// How many entries it has made. It is the serial of the latest.
    pub made: u64,
    pub log: VecDeque<Slot>,
}

impl Drive {
    pub fn new(slots: usize) -> Self {
        Self {
            slots,
            count: 0,
            top: u64::MAX,
            made: 0,
            log: VecDeque::new(),
        }
    }

    /// Numbers and logs `slot`.
    pub fn add(&mut self, slot: Slot) {
        self.count = self.count % self.top + 1;
        self.made += 1;
        self.log.push_front(Slot {
            count: self.count,
            serial: self.made,
            ..slot
        });
        self.log.truncate(self.slots);
    }

    pub fn burst(&mut self, length: usize) {
        (0..length).for_each(|_| self.add(Slot::new(0, READ_ERROR)));
    }

    pub fn page(&self) -> Vec<u8> {
        page(&self.log, self.slots)
    }
}

pub fn any_slots() -> impl Strategy<Value = usize> {
    let seen_in_the_field = prop::sample::select(&[1, 4, 8, 16, 63, 64, 128, 256][..]);
    prop_oneof![seen_in_the_field, 1..=256usize]
}

/// A drive that is new, old, or about to roll over in either way.
pub fn any_drive() -> impl Strategy<Value = Drive> {
    let near = |top: u64| (top - 2000..=top, Just(top));
    let counter = prop_oneof![
        (Just(0), Just(u64::MAX)),
        (0..1u64 << 40, Just(u64::MAX)),
        (near(u32::MAX.into()).0, Just(u64::MAX)),
        near(u32::MAX.into()),
        near(u64::MAX),
    ];
    (any_slots(), counter).prop_map(|(slots, (count, top))| Drive {
        count,
        top,
        ..Drive::new(slots)
    })
}
