// SPDX-License-Identifier: GPL-2.0

//! The entries of a directory of XFS: in its inode, or in blocks. Its index is not needed.

use super::forks::{self, LOCAL};
use super::superblock::Superblock;
use crate::locate::device::bytes::Bytes;
use crate::locate::device::disk::{require, Fault};
use crate::locate::formats::format::{Extent, Inode, TakeEntry};
use crate::locate::places::Part;

/// The byte of a directory at which its index begins.
const INDEX: u64 = 32 << 30;
/// What an unused stretch of a block begins with.
const UNUSED: u64 = 0xffff;

pub fn each(superblock: &Superblock, directory: Inode, take: &mut TakeEntry) -> Result<(), Fault> {
    let [fork, _] = forks::forks(superblock, directory);
    if fork.format == LOCAL {
        return short_entries(superblock, fork.bytes, take);
    }
    let (size, whole) = (superblock.block_size, superblock.directory_block_size);
    // A block of the directory may be several of the file system, in more than one extent.
    let (mut block, mut all) = (Vec::new(), Ok(()));
    let mapped = forks::each(superblock, directory, &mut |extent: Extent| {
        if extent.part != Part::Data || extent.offset >= INDEX {
            return;
        }
        (superblock.disk).read_blocks(
            extent.position,
            extent.length / size,
            size,
            |index, read| {
                if (extent.offset + index * size) % whole == 0 {
                    block.clear();
                }
                all = all.and(read.map(|bytes| block.extend_from_slice(bytes)));
                if read.is_ok() && block.len() as u64 == whole {
                    all = all.and(entries(superblock, directory.number, &block, take));
                }
            },
        );
    });
    mapped.and(all)
}

fn short_entries(superblock: &Superblock, fork: &[u8], take: &mut TakeEntry) -> Result<(), Fault> {
    let width = if fork.byte(1) == 0 { 4 } else { 8 };
    let inode = |bytes: &[u8]| {
        if width == 4 {
            bytes.be32(0)
        } else {
            bytes.be64(0)
        }
    };
    take(inode(fork.after(2)), Some(b".."));
    let mut rest = fork.after(2 + width);
    for _ in 0..fork.byte(0) {
        let number = 3 + rest.byte(0) + u64::from(superblock.has_file_types);
        require(number + width <= rest.len() as u64)?;
        take(inode(rest.after(number)), Some(rest.field(3, rest.byte(0))));
        rest = rest.after(number + width);
    }
    Ok(())
}

fn entries(
    superblock: &Superblock,
    owner: u64,
    block: &[u8],
    take: &mut TakeEntry,
) -> Result<(), Fault> {
    let size = block.len() as u64;
    let end = match (superblock.is_v5, block.field(0, 4)) {
        // A directory of one block has its index at the end of that.
        (true, b"XDB3") | (false, b"XD2B") => size.saturating_sub(8 + 8 * block.be32(size - 8)),
        (true, b"XDD3") | (false, b"XD2D") => size,
        _ => return Err(Fault::Damaged),
    };
    require(superblock.has_sum(block, 4) && (!superblock.is_v5 || block.be64(40) == owner))?;
    let mut rest = block
        .field(0, end)
        .after(if superblock.is_v5 { 64 } else { 16 });
    while !rest.is_empty() {
        let length = match rest.be16(0) {
            UNUSED => rest.be16(2),
            _ => (11 + rest.byte(8) + u64::from(superblock.has_file_types)).next_multiple_of(8),
        };
        require(length % 8 == 0 && (8..=rest.len() as u64).contains(&length))?;
        if rest.be16(0) != UNUSED {
            take(rest.be64(0), Some(rest.field(9, rest.byte(8))));
        }
        rest = rest.after(length);
    }
    Ok(())
}
