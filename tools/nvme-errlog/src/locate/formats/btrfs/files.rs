// SPDX-License-Identifier: GPL-2.0

//! Who has an address of btrfs.

use super::chunks::{Chunk, LIMIT};
use super::subvolumes::Subvolumes;
use super::trees::{Key, Pointer, Trees};
use crate::locate::device::bytes::Bytes;
use crate::locate::device::disk::Fault;
use crate::locate::places::{Holding, Name, Owner, Part};
use std::collections::BTreeSet;
use std::ops::Range;

const EXTENT_DATA: u8 = 108;
const EXTENT_ITEM: u8 = 168;
const METADATA_ITEM: u8 = 169;
const EXTENT_OWNER_REF: u8 = 172;
const EXTENT_DATA_REF: u8 = 178;
const SHARED_DATA_REF: u8 = 184;
const EXTENT_FLAG_DATA: u64 = 0x1;
const ROOT_TREE: u64 = 1;
/// The types of a file's extent. The third, inline, has no address.
const REGULAR: u64 = 1;
const PREALLOC: u64 = 2;

/// The longest that a compressed extent is when unpacked, and that any extent is.
const LONGEST_COMPRESSED: u64 = 128 << 10;
const LONGEST: u64 = 256 << 20;
const ALL: std::ops::RangeInclusive<Key> = (0, 0, 0)..=(u64::MAX, u8::MAX, u64::MAX);

/// What the extent tree says of an address.
pub enum Use {
    Unknown,
    Free,
    Tree,
    /// It is in the extent that has these addresses.
    Data(Range<u64>),
}

/// Some bytes of a file, which are some or all of an extent.
struct Piece {
    subvolume: u64,
    inode: u64,
    offset: u64,
    part: Part,
    /// The addresses that it needs.
    addresses: Range<u64>,
}

impl Piece {
    /// Returns it with the first address of its extent.
    fn parse(subvolume: u64, (inode, kind, offset): Key, item: &[u8]) -> Option<(u64, Self)> {
        let [start, size, skipped, length] = [21, 29, 37, 45].map(|at| item.le64(at));
        if kind != EXTENT_DATA
            || start == 0
            || start | size | skipped | length | (offset / 2) >= LIMIT
        {
            return None;
        }
        let used = start + skipped..start + skipped + length;
        let (part, addresses) = match (item.byte(20), item.byte(16)) {
            (REGULAR, 0) => (Part::Data, used),
            (REGULAR, _) => (Part::Compressed(length), start..start + size),
            (PREALLOC, _) => (Part::Unwritten, used),
            _ => return None,
        };
        Some((
            start,
            Self {
                subvolume,
                inode,
                offset,
                part,
                addresses,
            },
        ))
    }
}

/// What the files have of one extent.
struct Extent {
    addresses: Range<u64>,
    pieces: Vec<Piece>,
    /// Whether it is the old kind of cache of free space, which is kept in files with no name.
    is_cache: bool,
    /// Whether every tree could be read, and some file was found.
    is_whole: bool,
}

pub struct Files<'a> {
    trees: &'a Trees<'a>,
    subvolumes: Subvolumes<'a>,
    /// What `fsync` has written since the last commit.
    logged: Vec<Piece>,
    /// The extent that was asked about last.
    last: Option<Extent>,
}

impl<'a> Files<'a> {
    pub fn read(trees: &'a Trees<'a>) -> Self {
        let (subvolumes, mut logged) = (Subvolumes::read(trees), Vec::new());
        for (&id, log) in subvolumes
            .by_id
            .iter()
            .filter_map(|(id, s)| Some((id, s.log?)))
        {
            let whole = trees.search(log, ALL, &mut |key, item| {
                logged.extend(Piece::parse(id, key, item).map(|(_, piece)| piece));
            });
            trees.faults.note("the log of fsync", whole);
        }
        Self {
            trees,
            subvolumes,
            logged,
            last: None,
        }
    }

    pub fn use_of(&self, address: u64) -> Use {
        let Some(tree) = self.subvolumes.extent_tree else {
            return Use::Unknown;
        };
        // An extent is filed under its first address, which is usually near.
        for reach in [LONGEST_COMPRESSED, 4 << 20, LONGEST] {
            let keys = (address.saturating_sub(reach), 0, 0)..=(address, METADATA_ITEM, u64::MAX);
            let mut last = None;
            let whole = self.trees.search(tree, keys, &mut |key, item| match key {
                (start, METADATA_ITEM, _) => last = Some((start, self.trees.node_size, false)),
                (start, EXTENT_ITEM, size) => {
                    last = Some((start, size, item.le64(16) & EXTENT_FLAG_DATA != 0))
                }
                _ => {}
            });
            let last =
                last.map(|(start, size, is_data)| (start..start.saturating_add(size), is_data));
            match (last, self.trees.faults.note("the tree of extents", whole)) {
                (Some((extent, true)), _) if extent.contains(&address) => return Use::Data(extent),
                (Some((extent, false)), _) if extent.contains(&address) => return Use::Tree,
                (_, None) => return Use::Unknown,
                (Some(_), _) => break,
                (None, _) => {}
            }
        }
        Use::Free
    }

    pub fn owner(&mut self, chunk: &Chunk, address: u64) -> Owner {
        let has_it = |extent: &Extent| extent.addresses.contains(&address);
        if !self.last.as_ref().is_some_and(has_it) {
            self.last = match self.use_of(address) {
                Use::Data(addresses) => Some(self.extent(addresses)),
                Use::Free => None,
                Use::Unknown if chunk.has_data() => return Owner::Unknown,
                Use::Unknown => {
                    return Owner::Metadata("the space that is set aside for its trees")
                }
                Use::Tree => return Owner::Metadata("a block of one of its trees"),
            };
        }
        let committed = self.last.iter().flat_map(|extent| &extent.pieces);
        let mut pieces = Vec::from_iter(
            self.logged
                .iter()
                .chain(committed)
                .filter(|piece| piece.addresses.contains(&address)),
        );
        // The file itself comes before its snapshots.
        let is_snapshot = |id| {
            self.subvolumes
                .by_id
                .get(&id)
                .is_some_and(|s| s.is_read_only)
        };
        pieces.sort_by_key(|piece| (is_snapshot(piece.subvolume), piece.subvolume));
        let mut seen = BTreeSet::new();
        let holdings = pieces.into_iter().filter_map(|piece| {
            let distance = match piece.part {
                Part::Compressed(_) => 0,
                _ => address - piece.addresses.start,
            };
            let (id, inode, offset) = (piece.subvolume, piece.inode, piece.offset + distance);
            seen.insert((id, inode, offset)).then(|| Holding {
                inode,
                part: piece.part,
                offset,
                address: piece.addresses.start + distance,
                links: self.subvolumes.links(id, inode),
                name: (self.subvolumes.path(id, inode)).map_or(Name::Unknown, Name::Internal),
            })
        });
        let holdings = Vec::from_iter(holdings);
        match &self.last {
            _ if !holdings.is_empty() => Owner::Files(holdings),
            Some(extent) if extent.is_cache => Owner::Metadata("the cache of free space"),
            Some(extent) if !extent.is_whole => Owner::Unknown,
            // btrfs keeps an extent until the last of it is overwritten.
            _ => Owner::Free,
        }
    }

    fn extent(&self, addresses: Range<u64>) -> Extent {
        let (start, mut pieces) = (addresses.start, Vec::new());
        let reach = (addresses.end - start).clamp(LONGEST_COMPRESSED, LONGEST);
        let (mut ranges, mut is_cache) = (BTreeSet::new(), false);
        let mut whole = self.references(start, &mut |root, inode, offset, is_exact| {
            is_cache |= root == Some(ROOT_TREE);
            // The offset is where the extent would begin in the file, which may be before 0.
            let first = if (offset as i64) < 0 { 0 } else { offset };
            ranges.insert((
                inode,
                first,
                offset.wrapping_add(if is_exact { 0 } else { reach }),
            ));
        });
        // A snapshot shares whole trees with its source, and has no references of its own.
        for (&id, subvolume) in &self.subvolumes.by_id {
            for &(inode, first, last) in &ranges {
                let keys = (inode, EXTENT_DATA, first)..=(inode, EXTENT_DATA, last);
                whole = whole.and(self.trees.search(subvolume.tree, keys, &mut |key, item| {
                    let piece = Piece::parse(id, key, item).filter(|(extent, _)| *extent == start);
                    pieces.extend(piece.map(|(_, piece)| piece));
                }));
            }
        }
        let is_read = self
            .trees
            .faults
            .note("a subvolume's tree", whole)
            .is_some();
        Extent {
            is_whole: is_read && self.subvolumes.is_whole && !pieces.is_empty(),
            addresses,
            pieces,
            is_cache,
        }
    }

    /// Gives `take` the tree if known, the inode and the offset of each reference to an extent, and
    /// whether that offset is the key of the file's item.
    fn references(
        &self,
        start: u64,
        take: &mut dyn FnMut(Option<u64>, u64, u64, bool),
    ) -> Result<(), Fault> {
        let tree = self.subvolumes.extent_tree.ok_or(Fault::Damaged)?;
        let mut leaves = Vec::new();
        let mut direct = |data: &[u8]| take(Some(data.le64(0)), data.le64(8), data.le64(16), false);
        let keys = (start, EXTENT_ITEM, 0)..=(start, SHARED_DATA_REF, u64::MAX);
        let mut whole = self.trees.search(tree, keys, &mut |key, item| match key {
            (_, EXTENT_DATA_REF, _) => direct(item),
            (_, SHARED_DATA_REF, leaf) => leaves.push(leaf),
            (_, EXTENT_ITEM, _) => {
                let mut rest = item.after(24);
                loop {
                    rest = rest.after(match rest.byte(0) as u8 {
                        EXTENT_OWNER_REF => 9,
                        EXTENT_DATA_REF => {
                            direct(rest.after(1));
                            29
                        }
                        SHARED_DATA_REF => {
                            leaves.push(rest.le64(1));
                            13
                        }
                        _ => break,
                    });
                }
            }
            _ => {}
        });
        for address in leaves {
            let leaf = Pointer {
                address,
                level: 0,
                generation: None,
            };
            whole = whole.and(self.trees.search(leaf, ALL, &mut |key, item| {
                if Piece::parse(0, key, item).is_some_and(|(extent, _)| extent == start) {
                    take(None, key.0, key.2, true);
                }
            }));
        }
        whole
    }
}
