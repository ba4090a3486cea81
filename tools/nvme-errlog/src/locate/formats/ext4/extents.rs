// SPDX-License-Identifier: GPL-2.0

//! The blocks of an inode of ext4: by a tree of extents, or by the indirect blocks of ext2.

use super::superblock::{crc, flag, mode, Superblock, RESIZE_INODE};
use crate::locate::device::bytes::Bytes;
use crate::locate::device::disk::{require, Fault};
use crate::locate::formats::format::{Extent, Inode};
use crate::locate::places::Part;
use std::collections::BTreeSet;

const MAGIC: u64 = 0xf30a;
/// The size of a node's header, and of each of its entries.
const ENTRY: u64 = 12;
const DEEPEST: u64 = 5;
/// A greater length marks an extent as unwritten.
const LONGEST: u64 = 32768;
/// How many blocks an inode without extents names itself.
const DIRECT: u64 = 12;

pub fn each(
    superblock: &Superblock,
    inode: Inode,
    take: &mut dyn FnMut(Extent),
) -> Result<(), Fault> {
    let mut map = Map {
        superblock,
        inode,
        take,
        seen: BTreeSet::new(),
    };
    let attributes = match superblock.attribute_block(inode) {
        0 => Ok(()),
        block => map.give(block, 1, 0, Part::Metadata),
    };
    let (flags, root) = (inode.bytes.le32(0x20), inode.bytes.field(0x28, 60));
    let has_blocks = match inode.bytes.le16(0) & mode::TYPE {
        0 | mode::REGULAR | mode::DIRECTORY => flags & flag::INLINE == 0,
        // A short target is kept in the place of the map.
        mode::SYMLINK => flags & flag::INLINE == 0 && inode.bytes.le32(0x4) >= 60,
        _ => false,
    };
    attributes.and(if !has_blocks {
        Ok(())
    } else if inode.number == RESIZE_INODE {
        // The rest of it is the reserved space, which the survey has found.
        map.give(root.le32((DIRECT + 1) * 4), 1, 0, Part::Metadata)
    } else if flags & flag::EXTENTS != 0 {
        map.node(root, root.le16(6))
    } else {
        map.indirect_root(root)
    })
}

struct Map<'a> {
    superblock: &'a Superblock<'a>,
    inode: Inode<'a>,
    take: &'a mut dyn FnMut(Extent),
    seen: BTreeSet<u64>,
}

impl Map<'_> {
    fn give(&mut self, block: u64, count: u64, logical: u64, part: Part) -> Result<(), Fault> {
        let size = self.superblock.block_size;
        (self.take)(Extent {
            position: self.superblock.position(block, count)?,
            length: count * size,
            offset: logical * size,
            part,
        });
        Ok(())
    }

    fn read(&mut self, block: u64, is_sound: impl Fn(&[u8]) -> bool) -> Result<Vec<u8>, Fault> {
        require(self.seen.insert(block))?;
        self.give(block, 1, 0, Part::Metadata)?;
        self.superblock.read_block(block, is_sound)
    }

    fn node(&mut self, node: &[u8], depth: u64) -> Result<(), Fault> {
        let (count, most) = (node.le16(2), node.le16(4));
        require(node.le16(0) == MAGIC && node.le16(6) == depth && depth <= DEEPEST)?;
        require(count <= most && (most + 1) * ENTRY <= node.len() as u64)?;
        let mut all = Ok(());
        for entry in node.field(ENTRY, count * ENTRY).chunks(ENTRY as usize) {
            all = all.and(match depth {
                0 => self.extent(entry),
                _ => self.child(entry.le32(4) | (entry.le16(8) << 32), depth - 1),
            });
        }
        all
    }

    fn extent(&mut self, entry: &[u8]) -> Result<(), Fault> {
        let (count, part) = match entry.le16(4) {
            count @ ..=LONGEST => (count, Part::Data),
            count => (count - LONGEST, Part::Unwritten),
        };
        self.give(
            entry.le32(8) | (entry.le16(6) << 32),
            count,
            entry.le32(0),
            part,
        )
    }

    fn child(&mut self, block: u64, depth: u64) -> Result<(), Fault> {
        let seed = self.superblock.seed_of(self.inode);
        let node = self.read(block, |node| {
            let tail = (node.le16(4) + 1) * ENTRY;
            seed.is_none_or(|seed| u64::from(crc(seed, node.field(0, tail))) == node.le32(tail))
        })?;
        self.node(&node, depth)
    }

    fn indirect_root(&mut self, root: &[u8]) -> Result<(), Fault> {
        let (mut logical, mut all) = (0, Ok(()));
        for (index, pointer) in (0_u64..).zip(root.chunks(4)) {
            let depth = (index + 1).saturating_sub(DIRECT) as u32;
            all = all.and(self.indirect(pointer.le32(0), depth, logical));
            logical += (self.superblock.block_size / 4).pow(depth);
        }
        all
    }

    fn indirect(&mut self, block: u64, depth: u32, logical: u64) -> Result<(), Fault> {
        if block == 0 {
            return Ok(());
        }
        if depth == 0 {
            return self.give(block, 1, logical, Part::Data);
        }
        // It has no checksum, but junk has pointers past the end.
        let blocks = self.superblock.blocks;
        let pointers = self.read(block, |all| all.chunks(4).all(|one| one.le32(0) < blocks))?;
        let (each, mut all) = ((self.superblock.block_size / 4).pow(depth - 1), Ok(()));
        for (index, pointer) in (0..).zip(pointers.chunks(4)) {
            all = all.and(self.indirect(pointer.le32(0), depth - 1, logical + index * each));
        }
        all
    }
}
