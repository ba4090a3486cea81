// SPDX-License-Identifier: GPL-2.0

//! ext2, ext3 and ext4. The kernel describes them in `Documentation/filesystems/ext4`.

mod directory;
mod extents;
mod groups;
mod superblock;

use super::faults::Faults;
use super::format::{Extent, Format, Inode, Refusal, Role, Survey, TakeEntry, INODES, JOURNAL};
use crate::locate::device::bytes::Bytes;
use crate::locate::device::disk::{Disk, Fault};
use groups::Group;
use superblock::{crc, flag, mode, Superblock};

pub struct Ext4<'a> {
    superblock: Superblock<'a>,
    /// None for a group whose descriptor is lost.
    groups: Vec<Option<Group>>,
}

impl<'a> Ext4<'a> {
    pub fn open(disk: &'a Disk) -> Result<Self, Refusal> {
        Ok(Self {
            superblock: Superblock::read(disk)?,
            groups: Vec::new(),
        })
    }

    /// The group of an inode, and its index there.
    fn group_of(&self, number: u64) -> Result<(&Group, u64), Fault> {
        let (index, each) = (number.wrapping_sub(1), self.superblock.inodes_per_group);
        let group = self
            .groups
            .get((index / each) as usize)
            .and_then(Option::as_ref);
        Ok((group.ok_or(Fault::Damaged)?, index % each))
    }

    fn is_sound(&self, inode: Inode) -> bool {
        let (bytes, Some(seed)) = (inode.bytes, self.superblock.seed_of(inode)) else {
            return true;
        };
        let sum = crc(
            crc(crc(seed, bytes.field(0, 0x7c)), &[0; 2]),
            bytes.field(0x7e, 4),
        );
        // A small inode has only the lower half of its checksum.
        if bytes.le16(0x80) < 4 {
            return u64::from(crc(sum, bytes.after(0x82)) & 0xffff) == bytes.le16(0x7c);
        }
        let sum = crc(crc(sum, &[0; 2]), bytes.after(0x84));
        u64::from(sum) == bytes.le16(0x7c) | (bytes.le16(0x82) << 16)
    }

    fn each_inode_of(&self, group: &Group, faults: &Faults, take: &mut dyn FnMut(Inode)) {
        let superblock = &self.superblock;
        let bitmap = faults.note("an inode bitmap", group.read_inode_bitmap(superblock));
        let is_used = |index, bytes: &[u8]| match &bitmap {
            Some(bitmap) => bitmap.bit(index),
            None => bytes.le16(0x1a) > 0,
        };
        let last = (0..group.inodes).rfind(|&i| bitmap.as_ref().is_none_or(|map| map.bit(i)));
        let per_block = superblock.block_size / superblock.inode_size;
        let blocks = last.map_or(0, |last| last / per_block + 1);
        let size = superblock.block_size;
        (superblock.disk).read_blocks(group.inode_table, blocks, size, |block, read| {
            let table = faults.note(INODES, read).unwrap_or_default();
            let inodes = table.chunks(superblock.inode_size as usize);
            for (index, bytes) in (block * per_block..group.inodes).zip(inodes) {
                let number = group.number * superblock.inodes_per_group + index + 1;
                // Most reserved inodes were never written.
                let is_blank = number < superblock.first_inode && bytes.le32(0x1c) == 0;
                if !is_used(index, bytes) || (is_blank && number != self.root()) {
                    continue;
                }
                if self.is_sound(Inode { number, bytes }) {
                    take(Inode { number, bytes });
                } else {
                    faults.add(INODES, Fault::Damaged);
                }
            }
        });
    }

    fn has_sound_attributes(&self, inode: Inode) -> bool {
        let (superblock, block) = (&self.superblock, self.superblock.attribute_block(inode));
        let is_sound = |bytes: &[u8]| {
            let has_sum = |seed| {
                let sum = crc(crc(seed, &block.to_le_bytes()), bytes.field(0, 16));
                u64::from(crc(crc(sum, &[0; 4]), bytes.after(20))) == bytes.le32(16)
            };
            bytes.le32(0) == directory::ATTRIBUTES_MAGIC && superblock.seed.is_none_or(has_sum)
        };
        block == 0 || superblock.read_block(block, is_sound).is_ok()
    }
}

impl Format for Ext4<'_> {
    fn root(&self) -> u64 {
        2
    }

    fn inodes_in_use(&self) -> u64 {
        let used = self
            .groups
            .iter()
            .flatten()
            .map(|group| group.inodes_in_use);
        used.sum()
    }

    fn has_reflinks(&self) -> bool {
        self.superblock.has_shared_blocks
    }

    fn survey(&mut self, survey: &mut Survey) {
        self.groups = groups::read(&self.superblock, survey.faults);
        groups::survey(&self.superblock, &self.groups, survey);
    }

    /// Without checksums, a second owner is the only sign that an inode is damaged.
    fn parts(&self) -> usize {
        if self.superblock.seed.is_none() || self.has_reflinks() {
            return 1;
        }
        self.groups.len()
    }

    fn each_inode(&self, part: usize, faults: &Faults, take: &mut dyn FnMut(Inode)) {
        let groups = self
            .groups
            .chunks(self.groups.len() / self.parts())
            .nth(part);
        for group in groups
            .into_iter()
            .flatten()
            .flatten()
            .filter(|group| group.inodes > 0)
        {
            self.each_inode_of(group, faults, take);
        }
    }

    fn read_inode(&self, number: u64) -> Result<Vec<u8>, Fault> {
        let ((group, index), size) = (self.group_of(number)?, self.superblock.inode_size);
        let is_sound = |bytes: &[u8]| self.is_sound(Inode { number, bytes });
        (self.superblock.disk).read_checked(group.inode_table + index * size, size, is_sound)
    }

    fn role(&self, Inode { number, bytes }: Inode) -> Role {
        let superblock = &self.superblock;
        Role::Internal(match number {
            1 => "the list of bad blocks",
            superblock::RESIZE_INODE => groups::RESERVED,
            _ if number == superblock.journal => JOURNAL,
            _ if superblock.quotas.contains(&number) => "quotas",
            _ if number == superblock.orphans => "the list of deleted files that are open",
            _ if bytes.le32(0x20) & flag::ATTRIBUTE != 0 => "a large extended attribute",
            _ if bytes.le16(0) & mode::TYPE == mode::DIRECTORY => return Role::Directory,
            _ if number < superblock.first_inode => "a reserved inode",
            _ => {
                return Role::File {
                    links: bytes.le16(0x1a),
                }
            }
        })
    }

    fn extents(&self, inode: Inode, take: &mut dyn FnMut(Extent)) -> Result<(), Fault> {
        extents::each(&self.superblock, inode, take)
    }

    fn entries(&self, directory: Inode, take: &mut TakeEntry) -> Result<(), Fault> {
        directory::each(&self.superblock, directory, take)
    }

    fn may_be_opened(&self, inode: Inode) -> bool {
        let superblock = &self.superblock;
        // ext4 reads ahead in the table, as far as it has been told to.
        let is_clear = |(group, _): (&Group, _)| {
            !(superblock.disk).is_bad(group.inode_table, superblock.table_size())
        };
        // To open a file of fs-verity is to read the end of its data.
        inode.bytes.le32(0x20) & flag::VERITY == 0
            && self.group_of(inode.number).is_ok_and(is_clear)
            && self.has_sound_attributes(inode)
    }
}
