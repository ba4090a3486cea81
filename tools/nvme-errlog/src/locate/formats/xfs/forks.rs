// SPDX-License-Identifier: GPL-2.0

//! The blocks of an inode of XFS. It has a fork for its data, and one for its attributes.

use super::superblock::Superblock;
use crate::locate::device::bytes::Bytes;
use crate::locate::device::disk::{require, Fault};
use crate::locate::formats::format::{Extent, Inode};
use crate::locate::places::Part;
use std::collections::BTreeSet;

/// The formats of a fork.
pub const LOCAL: u64 = 1;
const EXTENTS: u64 = 2;
const TREE: u64 = 3;

/// The size of an extent, and of a key with its pointer.
const RECORD: u64 = 16;
const DEEPEST: u64 = 16;
const FLAG_REALTIME: u64 = 0x1;
const FLAGS2_NREXT64: u64 = 1 << 4;

pub struct Fork<'a> {
    pub format: u64,
    pub bytes: &'a [u8],
    extents: u64,
}

/// Those of the data and of the attributes.
pub fn forks<'a>(superblock: &Superblock, Inode { bytes, .. }: Inode<'a>) -> [Fork<'a>; 2] {
    let rest = bytes.after(if superblock.is_v5 { 176 } else { 100 });
    let (data, attributes) = match bytes.byte(82) * 8 {
        0 => (rest, &[][..]),
        split => (rest.field(0, split), rest.after(split)),
    };
    let counts = if superblock.is_v5 && bytes.be64(120) & FLAGS2_NREXT64 != 0 {
        (bytes.be64(24), bytes.be32(76))
    } else {
        (bytes.be32(76), bytes.be16(80))
    };
    [(5, data, counts.0), (83, attributes, counts.1)].map(|(format, fork, extents)| Fork {
        format: bytes.byte(format),
        bytes: fork,
        extents,
    })
}

pub fn each(
    superblock: &Superblock,
    inode: Inode,
    take: &mut dyn FnMut(Extent),
) -> Result<(), Fault> {
    let [data, attributes] = forks(superblock, inode);
    let mut map = Map {
        superblock,
        inode: inode.number,
        take,
        // The data of a realtime file is on another device, but its map is on this one.
        part: Some(Part::Data).filter(|_| inode.bytes.be16(90) & FLAG_REALTIME == 0),
        seen: BTreeSet::new(),
    };
    let of_data = map.fork(&data);
    map.part = Some(Part::Metadata);
    of_data.and(map.fork(&attributes))
}

struct Map<'a> {
    superblock: &'a Superblock<'a>,
    inode: u64,
    take: &'a mut dyn FnMut(Extent),
    /// What the extents of the fork hold.
    part: Option<Part>,
    seen: BTreeSet<u64>,
}

impl Map<'_> {
    fn fork(&mut self, fork: &Fork) -> Result<(), Fault> {
        match fork.format {
            EXTENTS => self.node(fork.bytes, 0, fork.extents),
            TREE if !fork.bytes.is_empty() => {
                self.node(fork.bytes.after(4), fork.bytes.be16(0), fork.bytes.be16(2))
            }
            _ => Ok(()),
        }
    }

    /// Takes a node without its header.
    fn node(&mut self, node: &[u8], level: u64, count: u64) -> Result<(), Fault> {
        let most = node.len() as u64 / RECORD;
        require(count <= most && level <= DEEPEST)?;
        let mut all = Ok(());
        for index in 0..count {
            all = all.and(match level {
                0 => self.extent(u128::from_be_bytes(node.array(index * RECORD))),
                _ => self.child(node.be64((most + index) * 8), level - 1),
            });
        }
        all
    }

    fn extent(&mut self, record: u128) -> Result<(), Fault> {
        let bits = |lowest: u32, count: u32| (record >> lowest) as u64 & ((1 << count) - 1);
        let (count, size) = (bits(0, 21), self.superblock.block_size);
        let part = match self.part {
            None => return Ok(()),
            Some(Part::Data) if bits(127, 1) == 1 => Part::Unwritten,
            Some(part) => part,
        };
        let offset = bits(73, 54)
            .checked_mul(size)
            .filter(|offset| *offset < 1 << 63);
        (self.take)(Extent {
            position: self.superblock.position(bits(21, 52), count)?,
            length: count * size,
            offset: offset.ok_or(Fault::Damaged)?,
            part,
        });
        Ok(())
    }

    fn child(&mut self, block: u64, level: u64) -> Result<(), Fault> {
        let superblock = self.superblock;
        let (position, length) = (superblock.position(block, 1)?, superblock.block_size);
        require(self.seen.insert(block))?;
        (self.take)(Extent {
            position,
            length,
            offset: 0,
            part: Part::Metadata,
        });
        let (magic, header) = if superblock.is_v5 {
            (b"BMA3", 72)
        } else {
            (b"BMAP", 24)
        };
        let node = superblock.disk.read_checked(position, length, |node| {
            node.starts_with(magic)
                && node.be16(4) == level
                && superblock.has_sum(node, 64)
                && (!superblock.is_v5 || node.be64(56) == self.inode)
        })?;
        self.node(node.after(header), level, node.be16(6))
    }
}
