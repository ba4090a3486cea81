// SPDX-License-Identifier: GPL-2.0

//! The geometry and the features of ext4.

use crate::locate::device::bytes::Bytes;
use crate::locate::device::disk::{require, Disk, Fault};
use crate::locate::formats::format::{Inode, Refusal};

pub const RESIZE_INODE: u64 = 7;

/// Of an inode's `i_mode`.
pub mod mode {
    pub const TYPE: u64 = 0xf000;
    pub const DIRECTORY: u64 = 0x4000;
    pub const REGULAR: u64 = 0x8000;
    pub const SYMLINK: u64 = 0xa000;
}

/// Of an inode's `i_flags`.
pub mod flag {
    pub const ENCRYPTED: u64 = 0x800;
    pub const EXTENTS: u64 = 0x8_0000;
    pub const VERITY: u64 = 0x10_0000;
    pub const ATTRIBUTE: u64 = 0x20_0000;
    pub const INLINE: u64 = 0x1000_0000;
}

const COMPAT_SPARSE_SUPER2: u64 = 0x200;
const INCOMPAT_META_BG: u64 = 0x10;
const INCOMPAT_64BIT: u64 = 0x80;
const INCOMPAT_MMP: u64 = 0x100;
const INCOMPAT_CSUM_SEED: u64 = 0x2000;
/// Those, and filetype, recover, extents, flex_bg, ea_inode, large_dir, inline_data, encrypt and
/// casefold.
const INCOMPAT_KNOWN: u64 = 0x3_e7d6;
const RO_SPARSE_SUPER: u64 = 0x1;
const RO_GDT_CSUM: u64 = 0x10;
const RO_BIGALLOC: u64 = 0x200;
const RO_METADATA_CSUM: u64 = 0x400;
const RO_SHARED_BLOCKS: u64 = 0x4000;

/// CRC-32C as ext4 has it, with no inversion at either end.
pub fn crc(seed: u32, bytes: &[u8]) -> u32 {
    !crc32c::crc32c_append(!seed, bytes)
}

/// Which groups have a copy of the superblock.
enum Backups {
    All,
    /// The powers of 3, 5 and 7.
    Sparse,
    Only([u64; 2]),
}

pub struct Superblock<'a> {
    pub disk: &'a Disk,
    pub block_size: u64,
    /// What a bit of a block bitmap stands for.
    pub cluster_size: u64,
    pub blocks: u64,
    pub first_block: u64,
    pub blocks_per_group: u64,
    pub groups: u64,
    pub inode_size: u64,
    pub inodes_per_group: u64,
    pub first_inode: u64,
    pub descriptor_size: u64,
    pub reserved_descriptor_blocks: u64,
    /// With `meta_bg`, the first block of descriptors that lies among the groups it describes.
    pub first_meta_group: Option<u64>,
    pub has_uninitialized_groups: bool,
    pub has_shared_blocks: bool,
    /// That of the checksums, if there are any.
    pub seed: Option<u32>,
    pub multiple_mount_block: Option<u64>,
    /// Numbers of inodes, or 0.
    pub journal: u64,
    pub orphans: u64,
    pub quotas: [u64; 3],
    is_64bit: bool,
    backups: Backups,
}

impl<'a> Superblock<'a> {
    pub fn read(disk: &'a Disk) -> Result<Self, Refusal> {
        let raw = disk.read_checked(1024, 1024, |raw| {
            raw.le16(0x38) == 0xef53
                && (raw.le32(0x64) & RO_METADATA_CSUM == 0
                    || u64::from(crc(!0, raw.field(0, 0x3fc))) == raw.le32(0x3fc))
        })?;
        let (compat, incompat, ro) = (raw.le32(0x5c), raw.le32(0x60), raw.le32(0x64));
        if incompat & !INCOMPAT_KNOWN != 0 {
            return Err(Refusal::Features(incompat & !INCOMPAT_KNOWN));
        }
        let (is_64bit, is_first_revision) = (incompat & INCOMPAT_64BIT != 0, raw.le32(0x4c) == 0);
        let block_log = raw.le32(0x18);
        let cluster_log = raw.le32(if ro & RO_BIGALLOC != 0 { 0x1c } else { 0x18 });
        let (first_block, blocks_per_group) = (raw.le32(0x14), raw.le32(0x20));
        let blocks = raw.le32(0x4) | if is_64bit { raw.le32(0x150) << 32 } else { 0 };
        require(block_log <= 6 && (block_log..=20).contains(&cluster_log))?;
        require(first_block <= 1 && first_block < blocks && blocks_per_group >= 8)?;
        let seed = if incompat & INCOMPAT_CSUM_SEED != 0 {
            raw.le32(0x270) as u32
        } else {
            crc(!0, raw.field(0x68, 16))
        };
        let superblock = Self {
            disk,
            block_size: 1024 << block_log,
            cluster_size: 1024 << cluster_log,
            blocks,
            first_block,
            blocks_per_group,
            groups: (blocks - first_block).div_ceil(blocks_per_group),
            inode_size: if is_first_revision {
                128
            } else {
                raw.le16(0x58)
            },
            inodes_per_group: raw.le32(0x28),
            first_inode: if is_first_revision {
                11
            } else {
                raw.le32(0x54)
            },
            descriptor_size: if is_64bit { raw.le16(0xfe) } else { 32 },
            reserved_descriptor_blocks: raw.le16(0xce),
            first_meta_group: (incompat & INCOMPAT_META_BG != 0).then(|| raw.le32(0x104)),
            has_uninitialized_groups: ro & (RO_GDT_CSUM | RO_METADATA_CSUM) != 0,
            has_shared_blocks: ro & RO_SHARED_BLOCKS != 0,
            seed: (ro & RO_METADATA_CSUM != 0).then_some(seed),
            multiple_mount_block: (incompat & INCOMPAT_MMP != 0).then(|| raw.le64(0x168)),
            journal: raw.le32(0xe0),
            orphans: raw.le32(0x280),
            quotas: [0x240, 0x244, 0x26c].map(|at| raw.le32(at)),
            is_64bit,
            backups: if compat & COMPAT_SPARSE_SUPER2 != 0 {
                Backups::Only([raw.le32(0x24c), raw.le32(0x250)])
            } else if ro & RO_SPARSE_SUPER != 0 {
                Backups::Sparse
            } else {
                Backups::All
            },
        };
        superblock.check(raw.le32(0))?;
        Ok(superblock)
    }

    /// After this no product of its numbers can overflow.
    fn check(&self, inodes: u64) -> Result<(), Fault> {
        let (size, bits) = (self.block_size, self.block_size * 8);
        let fits = |part: u64, least| part.is_power_of_two() && (least..=size).contains(&part);
        require(self.blocks <= self.disk.size() / size)?;
        require(fits(self.inode_size, 128) && fits(self.descriptor_size, 32))?;
        require((1..=bits).contains(&self.inodes_per_group))?;
        require(self.blocks_per_group * size <= bits * self.cluster_size)?;
        require(self.groups.checked_mul(self.inodes_per_group) == Some(inodes))
    }

    /// The byte at which `count` blocks begin, if they are all in the file system.
    pub fn position(&self, block: u64, count: u64) -> Result<u64, Fault> {
        require(block > 0 && block.saturating_add(count) <= self.blocks)?;
        Ok(block * self.block_size)
    }

    pub fn read_block(
        &self,
        block: u64,
        is_sound: impl Fn(&[u8]) -> bool,
    ) -> Result<Vec<u8>, Fault> {
        (self.disk).read_checked(self.position(block, 1)?, self.block_size, is_sound)
    }

    /// The bytes of a group's table of inodes.
    pub fn table_size(&self) -> u64 {
        (self.inodes_per_group * self.inode_size).next_multiple_of(self.block_size)
    }

    pub fn has_backup(&self, group: u64) -> bool {
        let is_power = |base: u64| base.pow(group.ilog(base)) == group;
        match self.backups {
            _ if group == 0 => true,
            Backups::All => true,
            Backups::Sparse => [3, 5, 7].into_iter().any(is_power),
            Backups::Only(groups) => groups.contains(&group),
        }
    }

    /// The seed of the checksums of an inode and of its blocks.
    pub fn seed_of(&self, inode: Inode) -> Option<u32> {
        let seed = crc(self.seed?, &(inode.number as u32).to_le_bytes());
        Some(crc(seed, inode.bytes.field(0x64, 4)))
    }

    /// The block of an inode's extended attributes, or 0.
    pub fn attribute_block(&self, Inode { bytes, .. }: Inode) -> u64 {
        bytes.le32(0x68)
            | if self.is_64bit {
                bytes.le16(0x76) << 32
            } else {
                0
            }
    }
}
