// SPDX-License-Identifier: GPL-2.0

//! The geometry and the features of XFS.

use crate::locate::device::bytes::Bytes;
use crate::locate::device::disk::{require, Disk, Fault};
use crate::locate::formats::format::Refusal;
use crc32c::{crc32c, crc32c_append};

const V4_FTYPE: u64 = 0x200;
const RO_FINOBT: u64 = 0x1;
const RO_RMAPBT: u64 = 0x2;
const RO_REFLINK: u64 = 0x4;
const INCOMPAT_FTYPE: u64 = 0x1;
const INCOMPAT_SPINODES: u64 = 0x2;
/// Those, and meta_uuid, bigtime, needsrepair, nrext64, exchange, parent and metadir.
const INCOMPAT_KNOWN: u64 = 0x1ff;

pub struct Superblock<'a> {
    pub disk: &'a Disk,
    pub is_v5: bool,
    pub sector_size: u64,
    pub block_size: u64,
    pub directory_block_size: u64,
    pub inode_size: u64,
    pub blocks: u64,
    pub groups: u64,
    pub blocks_per_group: u64,
    /// The first block of the log, or 0 if that is on another device, and its length.
    pub log: (u64, u64),
    pub root: u64,
    /// The inodes of the quotas and of the realtime device's map.
    pub internal: [u64; 5],
    pub has_file_types: bool,
    pub has_free_inode_tree: bool,
    pub has_reflinks: bool,
    pub has_reverse_map: bool,
    pub has_sparse_inodes: bool,
    /// How many bits of a block's number are its place in its group.
    group_bits: u64,
}

fn has_sum(bytes: &[u8], at: u64) -> bool {
    let sum = crc32c_append(crc32c(bytes.field(0, at)), &[0; 4]);
    u64::from(crc32c_append(sum, bytes.after(at + 4))) == bytes.le32(at)
}

impl<'a> Superblock<'a> {
    pub fn read(disk: &'a Disk) -> Result<Self, Refusal> {
        let first = disk.read_checked(0, 512, |raw| raw.starts_with(b"XFSB"))?;
        let (version, sector_size) = (first.be16(100) & 0xf, first.be16(102));
        require(matches!(version, 4 | 5) && sector_size >= 512 && sector_size.is_power_of_two())?;
        let is_v5 = version == 5;
        let raw = disk.read_checked(0, sector_size, |raw| !is_v5 || has_sum(raw, 224))?;
        let (ro, incompat) = if is_v5 {
            (raw.be32(212), raw.be32(216))
        } else {
            (0, 0)
        };
        if incompat & !INCOMPAT_KNOWN != 0 {
            return Err(Refusal::Features(incompat & !INCOMPAT_KNOWN));
        }
        require(raw.byte(192) <= 7)?;
        let superblock = Self {
            disk,
            is_v5,
            sector_size,
            block_size: raw.be32(4),
            directory_block_size: raw.be32(4) << raw.byte(192),
            inode_size: raw.be16(104),
            blocks: raw.be64(8),
            groups: raw.be32(88),
            blocks_per_group: raw.be32(84),
            log: (raw.be64(48), raw.be32(96)),
            root: raw.be64(56),
            internal: [64, 72, 160, 168, 232].map(|at| raw.be64(at)),
            has_file_types: incompat & INCOMPAT_FTYPE != 0 || raw.be32(200) & V4_FTYPE != 0,
            has_free_inode_tree: ro & RO_FINOBT != 0,
            has_reflinks: ro & RO_REFLINK != 0,
            has_reverse_map: ro & RO_RMAPBT != 0,
            has_sparse_inodes: incompat & INCOMPAT_SPINODES != 0,
            group_bits: raw.byte(124),
        };
        superblock.check()?;
        Ok(superblock)
    }

    /// After this no product of its numbers can overflow.
    fn check(&self) -> Result<(), Fault> {
        let (size, each) = (self.block_size, self.blocks_per_group);
        require(size.is_power_of_two() && size >= self.sector_size)?;
        require(self.directory_block_size <= 1 << 16)?;
        require(self.inode_size.is_power_of_two() && (256..=size).contains(&self.inode_size))?;
        require(self.blocks <= self.disk.size() / size && each >= 64)?;
        require(self.groups == self.blocks.div_ceil(each))?;
        require(self.group_bits == u64::from(each.next_power_of_two().ilog2()))
    }

    /// Whether the checksum at `at` is that of the structure. Version 4 has none.
    pub fn has_sum(&self, structure: &[u8], at: u64) -> bool {
        !self.is_v5 || has_sum(structure, at)
    }

    /// The byte at which `count` blocks of a group begin, if they are all in it.
    pub fn position_in(&self, group: u64, block: u64, count: u64) -> Result<u64, Fault> {
        require(group < self.groups && block.saturating_add(count) <= self.blocks_per_group)?;
        let first = group * self.blocks_per_group + block;
        require(first + count <= self.blocks)?;
        Ok(first * self.block_size)
    }

    /// The same for the number of a block, which has its group in its upper bits.
    pub fn position(&self, block: u64, count: u64) -> Result<u64, Fault> {
        self.position_in(
            block >> self.group_bits,
            block % (1 << self.group_bits),
            count,
        )
    }

    pub fn inode_number(&self, group: u64, index: u64) -> u64 {
        (group << self.group_bits) * (self.block_size / self.inode_size) + index
    }

    pub fn inode_position(&self, number: u64) -> Result<u64, Fault> {
        let per_block = self.block_size / self.inode_size;
        Ok(self.position(number / per_block, 1)? + number % per_block * self.inode_size)
    }
}
