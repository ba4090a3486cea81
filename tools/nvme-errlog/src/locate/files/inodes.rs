// SPDX-License-Identifier: GPL-2.0

//! One pass over the inodes, for those that have the places.

use super::progress::Progress;
use crate::locate::device::disk::{require, Disk, Fault};
use crate::locate::formats::faults::Faults;
use crate::locate::formats::format::{Extent, Format, Inode, Role, TakeEntry};
use crate::locate::places::{Holding, Name, Owner, Part, Place, Places};
use std::cell::Cell;
use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ops::Range;

pub struct Inodes<'a> {
    format: &'a dyn Format,
    disk: &'a Disk,
    faults: &'a Faults,
    /// The parts of the inodes that have not been read yet.
    parts: Range<usize>,
    /// Those among the others, in order.
    pub directories: Vec<u64>,
    /// Whether a bad sector is in a directory, or in the extents or attributes of a file.
    has_bad_metadata: bool,
    may_be_opened: HashMap<u64, bool>,
}

impl<'a> Inodes<'a> {
    pub fn new(format: &'a dyn Format, disk: &'a Disk, faults: &'a Faults) -> Self {
        Self {
            format,
            disk,
            faults,
            parts: 0..format.parts(),
            directories: Vec::new(),
            has_bad_metadata: false,
            may_be_opened: HashMap::new(),
        }
    }

    pub fn root(&self) -> u64 {
        self.format.root()
    }

    /// Reads on until each place has an owner. Where only a name is lacking, it reads all the rest,
    /// for the directories. Returns whether there was anything to read.
    pub fn find_owners(&mut self, places: &mut Places, progress: &mut Progress) -> bool {
        if self.parts.is_empty() || !places.values().any(Place::lacks_a_name) {
            return false;
        }
        let open = places.iter().filter(|(_, place)| place.lacks_a_name());
        let open = BTreeSet::from_iter(open.map(|(position, _)| *position));
        let (format, mut found) = (self.format, BTreeMap::<u64, Vec<Holding>>::new());
        let (faults, unowned) = (self.faults, Cell::new(open.len()));
        let mut take = |inode: Inode| {
            progress.step();
            let role = format.role(inode);
            if matches!(role, Role::Directory) {
                self.directories.push(inode.number);
            }
            let whole = format.extents(inode, &mut |extent| {
                let part = part(&role, &extent);
                self.has_bad_metadata |= is_bad_metadata(self.disk, part, &extent);
                for &position in open.range(extent.position..extent.position + extent.length) {
                    if let Entry::Vacant(first) = found.entry(position) {
                        first.insert(Vec::new());
                        unowned.set(unowned.get() - 1);
                    }
                    let links = match role {
                        Role::File { links } => links,
                        Role::Directory => 1,
                        Role::Internal(what) => {
                            places.entry(position).or_default().owner = Owner::Metadata(what);
                            continue;
                        }
                    };
                    found.entry(position).or_default().push(Holding {
                        inode: inode.number,
                        part,
                        offset: extent.offset + (position - extent.position),
                        address: position,
                        links,
                        name: Name::Unknown,
                    });
                }
            });
            self.faults.note("a file's map of extents", whole);
        };
        for part in self.parts.by_ref() {
            format.each_inode(part, faults, &mut take);
            if unowned.get() == 0 {
                break;
            }
        }
        self.directories.sort();
        for (position, files) in found {
            let place = places.entry(position).or_default();
            let may_share =
                format.has_reflinks() || files.iter().all(|file| file.part == Part::Metadata);
            match &mut place.owner {
                Owner::Unknown if files.len() == 1 || may_share => {
                    place.owner = Owner::Files(files)
                }
                Owner::Unknown => (place.notes).push(
                    "several files claim it: the file system is damaged, or was changing".into(),
                ),
                // The mounted file system has named them, but cannot tell which is a directory.
                Owner::Files(named) => {
                    for file in named {
                        if let Some(same) = files.iter().find(|same| same.inode == file.inode) {
                            file.links = same.links;
                            if same.part == Part::Directory {
                                file.part = same.part;
                            }
                        }
                    }
                }
                _ => {}
            }
        }
        true
    }

    pub fn list(&mut self, number: u64, take: &mut TakeEntry) {
        let whole = self.with(number, |inode| {
            require(matches!(self.format.role(inode), Role::Directory))?;
            self.format.entries(inode, take)
        });
        self.faults.note("a directory", whole);
    }

    /// Whether the kernel can open this inode, look into it and map it, and meet no bad block.
    pub fn may_be_opened(&mut self, number: u64) -> bool {
        if let Some(&known) = self.may_be_opened.get(&number) {
            return known;
        }
        let format = self.format;
        let is_clear = self.with(number, |inode| {
            let (role, mut is_bad) = (format.role(inode), false);
            format.extents(inode, &mut |extent| {
                is_bad |= is_bad_metadata(self.disk, part(&role, &extent), &extent);
            })?;
            if matches!(role, Role::Directory) {
                format.entries(inode, &mut |_, _| {})?;
            }
            Ok(!is_bad && format.may_be_opened(inode))
        });
        *self
            .may_be_opened
            .entry(number)
            .or_insert(is_clear == Ok(true))
    }

    /// The same for every inode. This reads every directory.
    pub fn may_all_be_opened(&mut self) -> bool {
        let mut directories = self.directories.clone().into_iter();
        !self.has_bad_metadata && directories.all(|number| self.may_be_opened(number))
    }

    fn with<T>(
        &self,
        number: u64,
        call: impl FnOnce(Inode) -> Result<T, Fault>,
    ) -> Result<T, Fault> {
        let bytes = &self.format.read_inode(number)?;
        call(Inode { number, bytes })
    }
}

fn part(role: &Role, extent: &Extent) -> Part {
    match (role, extent.part) {
        (Role::Directory, Part::Data | Part::Unwritten) => Part::Directory,
        (_, part) => part,
    }
}

fn is_bad_metadata(disk: &Disk, part: Part, extent: &Extent) -> bool {
    matches!(part, Part::Directory | Part::Metadata) && disk.is_bad(extent.position, extent.length)
}
