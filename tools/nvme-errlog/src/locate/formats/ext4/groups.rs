// SPDX-License-Identifier: GPL-2.0

//! The block groups of ext4: their descriptors, their bitmaps and their fixed metadata.

use super::superblock::{crc, Superblock};
use crate::locate::device::bytes::Bytes;
use crate::locate::device::disk::{require, Fault};
use crate::locate::formats::faults::Faults;
use crate::locate::formats::format::{Survey, INODES, SUPERBLOCK};

pub const RESERVED: &str = "space reserved for group descriptors";
const DESCRIPTORS: &str = "group descriptors";
const BLOCK_BITMAP: &str = "a block bitmap";

const INODES_UNINITIALIZED: u64 = 0x1;
const BLOCKS_UNINITIALIZED: u64 = 0x2;

pub struct Group {
    pub number: u64,
    /// The byte at which the table begins, and how many of its inodes have ever been used.
    pub inode_table: u64,
    pub inodes: u64,
    pub inodes_in_use: u64,
    /// Whether no block of it has ever been allocated, so that its bitmap is not written.
    is_unused: bool,
    block_bitmap: u64,
    inode_bitmap: u64,
    /// The byte at which its descriptor begins.
    descriptor: u64,
}

impl Group {
    fn parse(superblock: &Superblock, number: u64, at: u64, raw: &[u8]) -> Result<Self, Fault> {
        if let Some(seed) = superblock.seed {
            let sum = crc(
                crc(seed, &(number as u32).to_le_bytes()),
                raw.field(0, 0x1e),
            );
            require(u64::from(crc(crc(sum, &[0; 2]), raw.after(0x20)) & 0xffff) == raw.le16(0x1e))?;
        }
        // A small descriptor has no upper halves, which then read as 0.
        let block =
            |low, count| superblock.position(raw.le32(low) | (raw.le32(low + 0x20) << 32), count);
        let count = |low, high| raw.le16(low) | (raw.le16(high) << 16);
        let (mut flags, mut never_used) = (0, 0);
        if superblock.has_uninitialized_groups {
            (flags, never_used) = (raw.le16(0x12), count(0x1c, 0x32));
        }
        if flags & INODES_UNINITIALIZED != 0 {
            never_used = superblock.inodes_per_group;
        }
        Ok(Self {
            number,
            inode_table: block(0x8, superblock.table_size() / superblock.block_size)?,
            inodes: superblock.inodes_per_group.saturating_sub(never_used),
            inodes_in_use: superblock.inodes_per_group.saturating_sub(count(0xe, 0x2e)),
            is_unused: flags & BLOCKS_UNINITIALIZED != 0,
            block_bitmap: block(0x0, 1)?,
            inode_bitmap: block(0x4, 1)?,
            descriptor: at,
        })
    }

    pub fn read_inode_bitmap(&self, superblock: &Superblock) -> Result<Vec<u8>, Fault> {
        self.read_bitmap(
            superblock,
            self.inode_bitmap,
            superblock.inodes_per_group,
            0x1a,
        )
    }

    fn read_block_bitmap(&self, superblock: &Superblock) -> Result<Vec<u8>, Fault> {
        let bits = superblock.blocks_per_group * superblock.block_size / superblock.cluster_size;
        self.read_bitmap(superblock, self.block_bitmap, bits, 0x18)
    }

    /// Its checksum is at `field` of the descriptor, which is read anew since both change.
    fn read_bitmap(
        &self,
        superblock: &Superblock,
        at: u64,
        bits: u64,
        field: u64,
    ) -> Result<Vec<u8>, Fault> {
        let disk = superblock.disk;
        let has_sum = |seed, bitmap: &[u8]| {
            let sum = u64::from(crc(seed, bitmap.field(0, bits / 8)));
            let descriptor = disk.read(self.descriptor, superblock.descriptor_size);
            descriptor.is_ok_and(|raw| {
                raw.le16(field) == sum & 0xffff
                    && (raw.len() < 64 || raw.le16(field + 0x20) == sum >> 16)
            })
        };
        disk.read_checked(at, superblock.block_size, |bitmap| {
            superblock.seed.is_none_or(|seed| has_sum(seed, bitmap))
        })
    }
}

/// The first block of a group's fixed metadata, and the first after its superblock if it has one.
fn head(superblock: &Superblock, group: u64) -> (u64, u64) {
    let first = superblock.first_block + group * superblock.blocks_per_group;
    let first = first.max(1024 / superblock.block_size);
    (first, first + u64::from(superblock.has_backup(group)))
}

pub fn read(superblock: &Superblock, faults: &Faults) -> Vec<Option<Group>> {
    let (size, length) = (superblock.block_size, superblock.descriptor_size);
    let mut groups = Vec::new();
    for (index, first) in (0..).zip((0..superblock.groups).step_by((size / length) as usize)) {
        let block = match superblock.first_meta_group {
            Some(meta) if index >= meta => head(superblock, first).1,
            _ => head(superblock, 0).1 + index,
        };
        let read = superblock.read_block(block, |_| true);
        for number in first..superblock.groups.min(first + size / length) {
            let offset = (number - first) * length;
            let at = block * size + offset;
            let parse = |raw: &[u8]| Group::parse(superblock, number, at, raw);
            let group = match &read {
                Ok(raw) => parse(raw.field(offset, length))
                    .or_else(|_| parse(&superblock.disk.read(at, length)?)),
                Err(fault) => Err(*fault),
            };
            groups.push(faults.note(DESCRIPTORS, group));
        }
    }
    groups
}

pub fn survey(superblock: &Superblock, groups: &[Option<Group>], survey: &mut Survey) {
    let size = superblock.block_size;
    survey.metadata(0, 2048, SUPERBLOCK);
    for number in 0..superblock.groups {
        survey_head(superblock, number, survey);
    }
    if let Some(block) = superblock.multiple_mount_block {
        survey.metadata(
            block.saturating_mul(size),
            size,
            "the guard against two mounts",
        );
    }
    for group in groups.iter().flatten() {
        survey.metadata(group.block_bitmap, size, BLOCK_BITMAP);
        survey.metadata(group.inode_bitmap, size, "an inode bitmap");
        survey.metadata(group.inode_table, superblock.table_size(), INODES);
    }
    for group in groups.iter().flatten() {
        let first = superblock.first_block + group.number * superblock.blocks_per_group;
        let end = superblock.blocks.min(first + superblock.blocks_per_group);
        let open = survey.open_in(first * size..end * size);
        let bitmap = if open.is_empty() || group.is_unused {
            Some(Vec::new())
        } else {
            (survey.faults).note(BLOCK_BITMAP, group.read_block_bitmap(superblock))
        };
        for position in open {
            let bit = (position - first * size) / superblock.cluster_size;
            if bitmap.as_ref().is_some_and(|bitmap| !bitmap.bit(bit)) {
                survey.free(position, 1);
            }
        }
    }
    survey.ends_at(superblock.blocks * size);
}

/// A group's copies of the superblock and of the descriptors.
fn survey_head(superblock: &Superblock, group: u64, survey: &mut Survey) {
    let (size, (first, next)) = (superblock.block_size, head(superblock, group));
    let per_block = size / superblock.descriptor_size;
    survey.metadata(first * size, (next - first) * size, SUPERBLOCK);
    match superblock.first_meta_group {
        Some(meta) if group / per_block >= meta => {
            let blocks = u64::from([0, 1, per_block - 1].contains(&(group % per_block)));
            survey.metadata(next * size, blocks * size, DESCRIPTORS);
        }
        meta if next > first => {
            let blocks = meta.unwrap_or(superblock.groups.div_ceil(per_block));
            survey.metadata(next * size, blocks * size, DESCRIPTORS);
            let reserved = superblock.reserved_descriptor_blocks * size;
            survey.metadata((next + blocks) * size, reserved, RESERVED);
        }
        _ => {}
    }
}
