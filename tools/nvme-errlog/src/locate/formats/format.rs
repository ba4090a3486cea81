// SPDX-License-Identifier: GPL-2.0

//! What the search needs of a file system that has tables of inodes, as ext4 and XFS do.

use super::faults::Faults;
use crate::locate::device::disk::{Disk, Fault};
use crate::locate::places::{Owner, Part, Places};
use std::ops::Range;

pub const SUPERBLOCK: &str = "a superblock or header";
pub const JOURNAL: &str = "the journal";
pub const INODES: &str = "inodes";

/// An inode whose checksum is right.
#[derive(Clone, Copy)]
pub struct Inode<'a> {
    pub number: u64,
    pub bytes: &'a [u8],
}

pub enum Role {
    File {
        links: u64,
    },
    Directory,
    /// It holds metadata, and has no name.
    Internal(&'static str),
}

/// Some bytes of the device that belong to an inode.
#[derive(Clone, Copy)]
pub struct Extent {
    pub position: u64,
    pub length: u64,
    /// The byte of the file at which it begins.
    pub offset: u64,
    pub part: Part,
}

/// Is given the inode and the name of each entry of a directory. An encrypted name is None.
pub type TakeEntry<'a> = dyn FnMut(u64, Option<&[u8]>) + 'a;

pub trait Format {
    fn root(&self) -> u64;

    /// About how many there are.
    fn inodes_in_use(&self) -> u64;

    /// Whether files can share their data.
    fn has_reflinks(&self) -> bool;

    /// Finds the free space, and the metadata that belongs to no inode. It is called first.
    fn survey(&mut self, survey: &mut Survey);

    /// Into how many parts the inodes are divided. A search may end after any part once it has
    /// found its owners, so there is only one if a block could have another owner.
    fn parts(&self) -> usize;

    fn each_inode(&self, part: usize, faults: &Faults, take: &mut dyn FnMut(Inode));

    fn read_inode(&self, number: u64) -> Result<Vec<u8>, Fault>;

    fn role(&self, inode: Inode) -> Role;

    /// Gives all that it can, even if it fails. A block of the map is given before it is read.
    fn extents(&self, inode: Inode, take: &mut dyn FnMut(Extent)) -> Result<(), Fault>;

    /// Gives all that it can, even if it fails, with `..` among them.
    fn entries(&self, directory: Inode, take: &mut TakeEntry) -> Result<(), Fault>;

    /// Whether what else the kernel reads to open this inode is sound.
    fn may_be_opened(&self, inode: Inode) -> bool;
}

pub struct Survey<'a> {
    pub disk: &'a Disk,
    pub faults: &'a Faults,
    pub places: &'a mut Places,
    /// Whether a bad sector is in metadata that a mounted file system may read.
    pub has_bad_metadata: bool,
}

impl Survey<'_> {
    pub fn metadata(&mut self, position: u64, length: u64, what: &'static str) {
        self.has_bad_metadata |=
            what != JOURNAL && length > 0 && self.disk.is_bad(position, length);
        let range = position..position.saturating_add(length);
        for (_, place) in self.places.range_mut(range) {
            place.owner = Owner::Metadata(what);
        }
    }

    /// The wanted bytes in `range` whose owner is not known yet.
    pub fn open_in(&self, range: Range<u64>) -> Vec<u64> {
        let places = self.places.range(range);
        let open = places.filter(|(_, place)| place.owner == Owner::Unknown);
        open.map(|(position, _)| *position).collect()
    }

    pub fn ends_at(&mut self, position: u64) {
        for (_, place) in self.places.range_mut(position..) {
            place.owner = Owner::Beyond;
        }
    }

    pub fn free(&mut self, position: u64, length: u64) {
        let range = position..position.saturating_add(length);
        for (_, place) in self.places.range_mut(range) {
            if place.owner == Owner::Unknown {
                place.owner = Owner::Free;
            }
        }
    }
}

/// Why a file system cannot be searched at all.
pub enum Refusal {
    Superblock(Fault),
    /// It has these flags of incompatible features, which are not known here.
    Features(u64),
}

impl From<Fault> for Refusal {
    fn from(fault: Fault) -> Self {
        Self::Superblock(fault)
    }
}
