// SPDX-License-Identifier: GPL-2.0

//! XFS, versions 4 and 5. The kernel has its structures in `fs/xfs/libxfs/xfs_format.h`.
//!
//! A mounted XFS writes a change to its log, and in its place only up to a minute later. So what is
//! read here may be out of date.

mod directory;
mod forks;
mod groups;
mod superblock;

use super::faults::Faults;
use super::format::{Extent, Format, Inode, Refusal, Role, Survey, TakeEntry, INODES};
use crate::locate::device::bytes::Bytes;
use crate::locate::device::disk::{Disk, Fault};
use groups::Chunk;
use superblock::Superblock;

const TYPE: u64 = 0xf000;
const DIRECTORY: u64 = 0x4000;
const FLAGS2_METADATA: u64 = 1 << 5;

pub struct Xfs<'a> {
    superblock: Superblock<'a>,
    /// In the order of their inodes.
    chunks: Vec<Chunk>,
}

impl<'a> Xfs<'a> {
    pub fn open(disk: &'a Disk) -> Result<Self, Refusal> {
        Ok(Self {
            superblock: Superblock::read(disk)?,
            chunks: Vec::new(),
        })
    }

    /// Whether the mounted file system can name the owner of a block.
    pub fn has_reverse_map(&self) -> bool {
        self.superblock.has_reverse_map
    }

    fn is_sound(&self, Inode { number, bytes }: Inode) -> bool {
        bytes.starts_with(b"IN")
            && self.superblock.has_sum(bytes, 100)
            && (!self.superblock.is_v5 || bytes.be64(152) == number)
    }

    /// Reads chunks that follow each other as one.
    fn each_inode_of(&self, chunks: &[Chunk], faults: &Faults, take: &mut dyn FnMut(Inode)) {
        let (superblock, Some(first)) = (&self.superblock, chunks.first()) else {
            return;
        };
        let size = superblock.inode_size.max(superblock.sector_size);
        let per_read = size / superblock.inode_size;
        let count = chunks.len() as u64 * Chunk::INODES / per_read;
        (superblock.disk).read_blocks(first.position, count, size, |at, read| {
            for index in at * per_read..(at + 1) * per_read {
                let chunk = chunks.get((index / Chunk::INODES) as usize);
                if chunk.is_none_or(|chunk| chunk.free & (1 << (index % Chunk::INODES)) != 0) {
                    continue;
                }
                let Some(inodes) = faults.note(INODES, read) else {
                    return;
                };
                let length = superblock.inode_size;
                let inode = Inode {
                    number: first.first + index,
                    bytes: inodes.field(index % per_read * length, length),
                };
                if !self.is_sound(inode) {
                    faults.add(INODES, Fault::Damaged);
                } else if inode.bytes.be16(2) != 0 {
                    take(inode);
                }
            }
        });
    }
}

impl Format for Xfs<'_> {
    fn root(&self) -> u64 {
        self.superblock.root
    }

    fn inodes_in_use(&self) -> u64 {
        let used = self.chunks.iter().map(|chunk| chunk.free.count_zeros());
        used.map(u64::from).sum()
    }

    fn has_reflinks(&self) -> bool {
        self.superblock.has_reflinks
    }

    fn survey(&mut self, survey: &mut Survey) {
        self.chunks = groups::survey(&self.superblock, survey);
        self.chunks.sort_by_key(|chunk| chunk.first);
    }

    fn parts(&self) -> usize {
        1
    }

    fn each_inode(&self, _: usize, faults: &Faults, take: &mut dyn FnMut(Inode)) {
        let size = Chunk::INODES * self.superblock.inode_size;
        let follows = |a: &Chunk, b: &Chunk| {
            (b.first, b.position) == (a.first + Chunk::INODES, a.position + size)
        };
        for chunks in self.chunks.chunk_by(follows) {
            self.each_inode_of(chunks, faults, take);
        }
    }

    fn read_inode(&self, number: u64) -> Result<Vec<u8>, Fault> {
        let (position, size) = (
            self.superblock.inode_position(number)?,
            self.superblock.inode_size,
        );
        let is_sound = |bytes: &[u8]| self.is_sound(Inode { number, bytes });
        self.superblock.disk.read_checked(position, size, is_sound)
    }

    fn role(&self, Inode { number, bytes }: Inode) -> Role {
        if self.superblock.internal.contains(&number)
            || (self.superblock.is_v5 && bytes.be64(120) & FLAGS2_METADATA != 0)
        {
            Role::Internal("quotas, or the map of the realtime device")
        } else if bytes.be16(2) & TYPE == DIRECTORY {
            Role::Directory
        } else {
            Role::File {
                links: bytes.be32(16),
            }
        }
    }

    fn extents(&self, inode: Inode, take: &mut dyn FnMut(Extent)) -> Result<(), Fault> {
        forks::each(&self.superblock, inode, take)
    }

    fn entries(&self, directory: Inode, take: &mut TakeEntry) -> Result<(), Fault> {
        directory::each(&self.superblock, directory, take)
    }

    /// XFS reads an inode with its neighbours.
    fn may_be_opened(&self, inode: Inode) -> bool {
        let after = self
            .chunks
            .partition_point(|chunk| chunk.first <= inode.number);
        let size = Chunk::INODES * self.superblock.inode_size;
        let is_clear = |chunk: &Chunk| !self.superblock.disk.is_bad(chunk.position, size);
        self.chunks[..after].last().is_some_and(is_clear)
    }
}
