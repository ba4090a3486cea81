// SPDX-License-Identifier: GPL-2.0

//! The entries of a directory of ext4. The blocks of its index read as blocks with no entry.

use super::extents;
use super::superblock::{crc, flag, Superblock};
use crate::locate::device::bytes::Bytes;
use crate::locate::device::disk::{require, Fault};
use crate::locate::formats::format::{Extent, Inode, TakeEntry};
use crate::locate::places::Part;

pub const ATTRIBUTES_MAGIC: u64 = 0xea02_0000;

pub fn each(superblock: &Superblock, directory: Inode, take: &mut TakeEntry) -> Result<(), Fault> {
    let (bytes, size) = (directory.bytes, superblock.block_size);
    let is_encrypted = bytes.le32(0x20) & flag::ENCRYPTED != 0;
    let mut take = |inode, name: &[u8]| {
        take(
            inode,
            Some(name).filter(|_| !is_encrypted || matches!(name, b"." | b"..")),
        );
    };
    if bytes.le32(0x20) & flag::INLINE != 0 {
        take(bytes.le32(0x28), b"..");
        entries(bytes.field(0x2c, 56), &mut take)?;
        return entries(inline_rest(bytes), &mut take);
    }
    let (seed, mut all) = (superblock.seed_of(directory), Ok(()));
    let mapped = extents::each(superblock, directory, &mut |extent: Extent| {
        if extent.part != Part::Data {
            return;
        }
        (superblock.disk).read_blocks(extent.position, extent.length / size, size, |_, read| {
            all = all.and(read.and_then(|block| {
                require(seed.is_none_or(|seed| has_sum(block, seed)))?;
                entries(block, &mut take)
            }));
        });
    });
    mapped.and(all)
}

fn length(entry: &[u8]) -> u64 {
    match entry.le16(4) {
        0 | 0xffff => 1 << 16,
        length => length,
    }
}

fn entries(mut rest: &[u8], take: &mut impl FnMut(u64, &[u8])) -> Result<(), Fault> {
    while !rest.is_empty() {
        let (length, name_length) = (length(rest), rest.byte(6));
        require(length % 4 == 0 && (8 + name_length..=rest.len() as u64).contains(&length))?;
        if rest.le32(0) != 0 {
            take(rest.le32(0), rest.field(8, name_length));
        }
        rest = rest.after(length);
    }
    Ok(())
}

fn has_sum(block: &[u8], seed: u32) -> bool {
    let size = block.len() as u64;
    // A block of entries ends in a false one that holds the checksum.
    if block.field(size - 12, 8) == [0, 0, 0, 0, 12, 0, 0, 0xde]
        && u64::from(crc(seed, block.field(0, size - 12))) == block.le32(size - 4)
    {
        return true;
    }
    // The index begins behind one empty entry, or in its root behind `.` and `..`.
    let index = if length(block) == size { 8 } else { 32 };
    let (tail, end) = (
        index + block.le16(index) * 8,
        index + block.le16(index + 2) * 8,
    );
    let sum = crc(crc(seed, block.field(0, end)), block.field(tail, 4));
    tail + 8 <= size && u64::from(crc(sum, &[0; 4])) == block.le32(tail + 4)
}

/// The value of the attribute `system.data`, where an inline directory goes on.
fn inline_rest(inode: &[u8]) -> &[u8] {
    const SYSTEM: u64 = 7;
    let attributes = inode.after(128 + inode.le16(0x80));
    let first = attributes.after(4);
    let mut entry = first;
    while attributes.le32(0) == ATTRIBUTES_MAGIC && entry.le32(0) != 0 {
        if entry.byte(1) == SYSTEM && entry.field(16, entry.byte(0)) == b"data" {
            return first.field(entry.le16(2), entry.le32(8));
        }
        entry = entry.after((16 + entry.byte(0)).next_multiple_of(4));
    }
    &[]
}
