// SPDX-License-Identifier: GPL-2.0

//! The allocation groups of XFS: their headers and their B+trees.

use super::superblock::Superblock;
use crate::locate::device::bytes::Bytes;
use crate::locate::device::disk::{require, Fault};
use crate::locate::formats::format::{Survey, INODES, JOURNAL, SUPERBLOCK};
use std::collections::HashSet;

const SPACE: &str = "the map of an allocation group's space";
const INDEX: &str = "the index of inodes";

/// Inodes that were allocated together.
pub struct Chunk {
    pub first: u64,
    pub position: u64,
    /// A bit for each that is free, or that is missing from a sparse chunk.
    pub free: u64,
}

impl Chunk {
    pub const INODES: u64 = 64;
}

struct Tree {
    what: &'static str,
    /// In versions 4 and 5.
    magic: [&'static [u8; 4]; 2],
    key_size: u64,
    /// Where its header has its root and its number of levels.
    fields: (u64, u64),
}

const fn tree(
    what: &'static str,
    magic: [&'static [u8; 4]; 2],
    key_size: u64,
    fields: (u64, u64),
) -> Tree {
    Tree {
        what,
        magic,
        key_size,
        fields,
    }
}

const FREE_BY_BLOCK: Tree = tree(SPACE, [b"ABTB", b"AB3B"], 8, (16, 28));
const FREE_BY_LENGTH: Tree = tree(SPACE, [b"ABTC", b"AB3C"], 8, (20, 32));
const REVERSE_MAP: Tree = tree(SPACE, [b"RMB3"; 2], 40, (24, 36));
const REFERENCE_COUNTS: Tree = tree("reference counts", [b"R3FC"; 2], 4, (88, 92));
const ALL_INODES: Tree = tree(INDEX, [b"IABT", b"IAB3"], 4, (20, 24));
const FREE_INODES: Tree = tree(INDEX, [b"FIBT", b"FIB3"], 4, (328, 332));

pub fn survey(superblock: &Superblock, survey: &mut Survey) -> Vec<Chunk> {
    let (size, (log, length)) = (superblock.block_size, superblock.log);
    if let (1.., Ok(position)) = (log, superblock.position(log, length)) {
        survey.metadata(position, length * size, JOURNAL);
    }
    let mut chunks = Vec::new();
    for number in 0..superblock.groups {
        let start = number * superblock.blocks_per_group * size;
        let headers = (4 * superblock.sector_size).next_multiple_of(size);
        survey.metadata(start, headers, SUPERBLOCK);
        let mut group = Group {
            superblock,
            survey,
            number,
            start,
        };
        let (inodes, space) = (group.inodes(&mut chunks), group.space());
        survey
            .faults
            .note("the header of an allocation group", inodes.and(space));
    }
    survey.ends_at(superblock.blocks * size);
    chunks
}

struct Group<'a, 'b> {
    superblock: &'a Superblock<'a>,
    survey: &'a mut Survey<'b>,
    number: u64,
    start: u64,
}

impl Group<'_, '_> {
    /// `sum` is where it has its checksum.
    fn header(&self, sector: u64, magic: &[u8], sum: u64) -> Result<Vec<u8>, Fault> {
        let (superblock, size) = (self.superblock, self.superblock.sector_size);
        let is_sound = |raw: &[u8]| raw.starts_with(magic) && superblock.has_sum(raw, sum);
        (superblock.disk).read_checked(self.start + sector * size, size, is_sound)
    }

    fn inodes(&mut self, chunks: &mut Vec<Chunk>) -> Result<(), Fault> {
        let (superblock, header) = (self.superblock, self.header(2, b"XAGI", 312)?);
        if superblock.has_free_inode_tree {
            self.walk(&FREE_INODES, &header, None);
        }
        for record in self.walk(&ALL_INODES, &header, Some(16)).chunks(16) {
            let first = superblock.inode_number(self.number, record.be32(0));
            let Some(position) = self
                .survey
                .faults
                .note(INDEX, superblock.inode_position(first))
            else {
                continue;
            };
            // A bit of the mask stands for four inodes.
            let holes = if superblock.has_sparse_inodes {
                record.be16(4)
            } else {
                0
            };
            let (four, mut free) = (4 * superblock.inode_size, record.be64(8));
            if holes == 0 {
                self.survey.metadata(position, 16 * four, INODES);
            }
            for bit in (0..16).filter(|_| holes != 0) {
                if holes & (1 << bit) == 0 {
                    self.survey.metadata(position + bit * four, four, INODES);
                } else {
                    free |= 0xf << (4 * bit);
                }
            }
            chunks.push(Chunk {
                first,
                position,
                free,
            });
        }
        Ok(())
    }

    fn space(&mut self) -> Result<(), Fault> {
        let (superblock, header) = (self.superblock, self.header(1, b"XAGF", 216)?);
        let size = superblock.block_size;
        self.walk(&FREE_BY_LENGTH, &header, None);
        if superblock.has_reverse_map {
            self.walk(&REVERSE_MAP, &header, None);
        }
        if superblock.has_reflinks {
            self.walk(&REFERENCE_COUNTS, &header, None);
        }
        let whole = self.start..self.start + superblock.blocks_per_group * size;
        let is_wanted = !self.survey.open_in(whole).is_empty();
        for record in self
            .walk(&FREE_BY_BLOCK, &header, is_wanted.then_some(8))
            .chunks(8)
        {
            let position = superblock.position_in(self.number, record.be32(0), record.be32(4))?;
            self.survey.free(position, record.be32(4) * size);
        }
        // The free list is a ring of blocks that are kept for these trees.
        let (magic, skipped): (&[u8], _) = if superblock.is_v5 {
            (b"XAFL", 36)
        } else {
            (b"", 0)
        };
        let list = self.header(3, magic, 32)?;
        let slots = (superblock.sector_size - skipped) / 4;
        for slot in (header.be32(40)..).take(header.be32(48).min(slots) as usize) {
            let block = list.be32(skipped + slot % slots * 4);
            (self.survey).metadata(superblock.position_in(self.number, block, 1)?, size, SPACE);
        }
        Ok(())
    }

    /// Marks the blocks of a tree. Only given the size of a record does it read the leaves, and
    /// return their records.
    fn walk(&mut self, tree: &Tree, header: &[u8], record_size: Option<u64>) -> Vec<u8> {
        let (superblock, size) = (self.superblock, self.superblock.block_size);
        let skipped = if superblock.is_v5 { 56 } else { 16 };
        let (mut records, mut seen) = (Vec::new(), HashSet::new());
        let mut todo = vec![(
            header.be32(tree.fields.0),
            header.be32(tree.fields.1).wrapping_sub(1),
        )];
        while let Some((block, level)) = todo.pop() {
            let mut visit = || {
                require(seen.insert(block))?;
                let position = superblock.position_in(self.number, block, 1)?;
                self.survey.metadata(position, size, tree.what);
                let entry_size = match (level, record_size) {
                    (0, None) => return Ok(()),
                    (0, Some(size)) => size,
                    _ => tree.key_size + 4,
                };
                let (magic, most) = (
                    tree.magic[usize::from(superblock.is_v5)],
                    (size - skipped) / entry_size,
                );
                let node = superblock.disk.read_checked(position, size, |node| {
                    node.starts_with(magic)
                        && node.be16(4) == level
                        && node.be16(6) <= most
                        && superblock.has_sum(node, 52)
                        && (!superblock.is_v5 || node.be64(16) == position / 512)
                })?;
                if level == 0 {
                    records.extend(node.field(skipped, node.be16(6) * entry_size));
                } else {
                    let pointers = node.field(skipped + most * tree.key_size, node.be16(6) * 4);
                    todo.extend(
                        pointers
                            .chunks(4)
                            .rev()
                            .map(|child| (child.be32(0), level - 1)),
                    );
                }
                Ok(())
            };
            let visited = visit();
            self.survey.faults.note(tree.what, visited);
        }
        records
    }
}
