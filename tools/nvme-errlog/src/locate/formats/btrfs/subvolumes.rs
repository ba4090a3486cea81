// SPDX-License-Identifier: GPL-2.0

//! The subvolumes of btrfs, snapshots among them, and the path of an inode in one.

use super::trees::{all, Key, Pointer, Trees};
use crate::locate::device::bytes::Bytes;
use crate::locate::places::Link;
use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::ops::RangeInclusive;
use std::os::unix::ffi::OsStrExt;

const INODE_ITEM: u8 = 1;
const INODE_REF: u8 = 12;
const INODE_EXTREF: u8 = 13;
const ROOT_ITEM: u8 = 132;
const ROOT_BACKREF: u8 = 144;

const EXTENT_TREE: u64 = 2;
const TOP_LEVEL: u64 = 5;
/// The IDs of the other subvolumes. The first is also the inode of each one's root.
const ORDINARY: RangeInclusive<u64> = 256..=-256_i64 as u64;
const LOG: u64 = -6_i64 as u64;
/// More directories in a path than this are a loop.
const DEEPEST: usize = 4096;

pub struct Subvolume {
    pub tree: Pointer,
    /// What `fsync` has written of it since the last commit.
    pub log: Option<Pointer>,
    pub is_read_only: bool,
    /// The subvolume and the directory that it is in, and its name there.
    parent: Option<(u64, u64, Vec<u8>)>,
}

pub struct Subvolumes<'a> {
    trees: &'a Trees<'a>,
    pub extent_tree: Option<Pointer>,
    pub by_id: BTreeMap<u64, Subvolume>,
    /// Whether none is missing.
    pub is_whole: bool,
}

fn root(item: &[u8]) -> Pointer {
    Pointer {
        address: item.le64(176),
        level: item.byte(238),
        generation: Some(item.le64(160)),
    }
}

impl<'a> Subvolumes<'a> {
    pub fn read(trees: &'a Trees<'a>) -> Self {
        let (mut extent_tree, mut by_id) = (None, BTreeMap::new());
        let everything = (0, 0, 0)..=(u64::MAX, u8::MAX, u64::MAX);
        let mut whole = trees.search(trees.roots, everything, &mut |key, item| match key {
            (EXTENT_TREE, ROOT_ITEM, _) => extent_tree = Some(root(item)),
            // One that nothing refers to is being deleted.
            (id, ROOT_ITEM, _)
                if (id == TOP_LEVEL || ORDINARY.contains(&id)) && item.le32(216) > 0 =>
            {
                let subvolume = Subvolume {
                    tree: root(item),
                    log: None,
                    is_read_only: item.le64(208) & 1 != 0,
                    parent: None,
                };
                by_id.insert(id, subvolume);
            }
            (id, ROOT_BACKREF, parent) => {
                let name = item.field(18, item.le16(16)).to_vec();
                (by_id.entry(id))
                    .and_modify(|child| child.parent = Some((parent, item.le64(0), name)));
            }
            _ => {}
        });
        if let Some(logs) = trees.logs {
            whole = whole.and(trees.search(logs, all(LOG, ROOT_ITEM), &mut |key, item| {
                (by_id.entry(key.2)).and_modify(|subvolume| subvolume.log = Some(root(item)));
            }));
        }
        let is_whole = trees.faults.note("the list of subvolumes", whole).is_some();
        Self {
            trees,
            extent_tree,
            by_id,
            is_whole,
        }
    }

    /// The first item of a subvolume that has one of these keys, from its log if that has any.
    fn first(&self, id: u64, keys: RangeInclusive<Key>) -> Option<(Key, Vec<u8>)> {
        let subvolume = self.by_id.get(&id)?;
        (subvolume.log.iter().chain([&subvolume.tree])).find_map(|&tree| {
            let mut first = None;
            let whole = self.trees.search(tree, keys.clone(), &mut |key, item| {
                first.get_or_insert_with(|| (key, item.to_vec()));
            });
            self.trees.faults.note("a subvolume's tree", whole);
            first
        })
    }

    pub fn links(&self, id: u64, inode: u64) -> u64 {
        (self.first(id, all(inode, INODE_ITEM))).map_or(1, |(_, item)| item.le32(40))
    }

    /// The entries that lead to an inode from the top level.
    pub fn path(&self, mut id: u64, mut inode: u64) -> Option<Vec<Link>> {
        let mut links = Vec::new();
        while (id, inode) != (TOP_LEVEL, *ORDINARY.start()) {
            let (subvolume, directory, name) = if inode == *ORDINARY.start() {
                self.by_id.get(&id)?.parent.clone()?
            } else {
                let keys = (inode, INODE_REF, 0)..=(inode, INODE_EXTREF, u64::MAX);
                match self.first(id, keys)? {
                    ((_, INODE_REF, parent), item) => {
                        (id, parent, item.field(10, item.le16(8)).into())
                    }
                    (_, item) => (id, item.le64(0), item.field(18, item.le16(16)).into()),
                }
            };
            if links.len() == DEEPEST || !Link::is_name(&name) {
                return None;
            }
            links.push(Link {
                inode,
                name: Some(OsStr::from_bytes(&name).into()),
            });
            (id, inode) = (subvolume, directory);
        }
        links.reverse();
        Some(links)
    }
}
