// SPDX-License-Identifier: GPL-2.0

//! A chunk of btrfs: a range of addresses, and where on the devices they are.

use crate::locate::device::bytes::Bytes;
use crate::locate::device::disk::{require, Fault};

const DATA: u64 = 0x1;
const SYSTEM: u64 = 0x2;
const METADATA: u64 = 0x4;
const RAID0: u64 = 0x8;
const RAID10: u64 = 0x40;
const RAID5: u64 = 0x80;
const RAID6: u64 = 0x100;

/// No address and no device is this large, so sums of two cannot overflow.
pub const LIMIT: u64 = 1 << 62;
const STRIPE_LENGTH: u64 = 64 << 10;

pub struct Chunk {
    pub start: u64,
    pub length: u64,
    /// The ID of each stripe's device, and the byte at which it begins there. Those that are copies
    /// of each other come together.
    pub stripes: Vec<(u64, u64)>,
    flags: u64,
    /// Over how many stripes the data is spread.
    width: u64,
}

impl Chunk {
    /// The bytes of the item that `item` begins with.
    pub fn item_size(item: &[u8]) -> u64 {
        48 + 32 * item.le16(44)
    }

    pub fn parse(start: u64, item: &[u8]) -> Result<Self, Fault> {
        let (length, flags, count) = (item.le64(0), item.le64(24), item.le16(44));
        let stripes = item.field(48, 32 * count).chunks_exact(32);
        let stripes = Vec::from_iter(stripes.map(|stripe| (stripe.le64(0), stripe.le64(8))));
        let width = match flags & (RAID0 | RAID10 | RAID5 | RAID6) {
            RAID0 => count,
            RAID10 => count / 2,
            RAID5 => count.saturating_sub(1),
            RAID6 => count.saturating_sub(2),
            _ => count.min(1),
        };
        require(width > 0 && stripes.len() as u64 == count && item.le64(16) == STRIPE_LENGTH)?;
        require(start < LIMIT && length < LIMIT && stripes.iter().all(|(_, at)| *at < LIMIT))?;
        Ok(Self {
            start,
            length,
            stripes,
            flags,
            width,
        })
    }

    pub fn has_data(&self) -> bool {
        self.flags & DATA != 0
    }

    pub fn has_trees(&self) -> bool {
        self.flags & (SYSTEM | METADATA) != 0
    }

    fn has_parity(&self) -> bool {
        self.flags & (RAID5 | RAID6) != 0
    }

    /// How much of its device each stripe takes.
    pub fn stripe_size(&self) -> u64 {
        self.length / self.width
    }

    /// The address of the byte that is `distance` into a stripe. With parity it is not known.
    pub fn address(&self, stripe: usize, distance: u64) -> Option<u64> {
        let column = stripe as u64 / (self.stripes.len() as u64 / self.width);
        let piece = distance / STRIPE_LENGTH * self.width + column;
        (!self.has_parity())
            .then_some(self.start + piece * STRIPE_LENGTH + distance % STRIPE_LENGTH)
    }

    /// Each device's ID and byte at which one of the chunk's addresses is kept.
    pub fn copies(&self, address: u64) -> impl Iterator<Item = (u64, u64)> + '_ {
        let (offset, copies) = (
            address - self.start,
            self.stripes.len() / self.width as usize,
        );
        let piece = offset / STRIPE_LENGTH;
        let distance = piece / self.width * STRIPE_LENGTH + offset % STRIPE_LENGTH;
        let stripes = self
            .stripes
            .iter()
            .skip((piece % self.width) as usize * copies);
        let stripes = stripes.take(if self.has_parity() { 0 } else { copies });
        stripes.map(move |(device, start)| (*device, start + distance))
    }
}
