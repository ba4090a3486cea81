// SPDX-License-Identifier: GPL-2.0

//! btrfs, as of its last commit and of what `fsync` has logged since. The kernel has its structures
//! in `include/uapi/linux/btrfs_tree.h`.
//!
//! A byte of a device is in a chunk, which gives it an address. The extent tree says which inodes
//! use that address, and each subvolume whether it has such an inode.

mod chunks;
mod files;
mod subvolumes;
mod trees;

use super::faults::Faults;
use super::format::{Refusal, SUPERBLOCK};
use crate::locate::device::bad::{any, Redundancy};
use crate::locate::places::{Owner, Place};
use crate::sources::sysfs::block::SECTOR;
use chunks::Chunk;
use files::{Files, Use};
pub use trees::Member;
use trees::{Trees, SUPERBLOCKS};

pub struct Btrfs<'a> {
    trees: &'a Trees<'a>,
    files: Files<'a>,
}

/// Reads the chunks and the subvolumes, and gives the file system to `ask`.
pub fn open<T>(
    members: &[Member],
    faults: &Faults,
    ask: impl FnOnce(Btrfs) -> T,
) -> Result<T, Refusal> {
    let trees = &Trees::open(members, faults)?;
    Ok(ask(Btrfs {
        trees,
        files: Files::read(trees),
    }))
}

/// Whether this byte of a device is in a copy of the superblock.
pub fn is_superblock(position: u64) -> bool {
    (SUPERBLOCKS.iter()).any(|&start| (start..start + 4096).contains(&position))
}

impl Btrfs<'_> {
    /// What is at a byte of the member that has this index.
    pub fn place(&mut self, member: usize, position: u64) -> Place {
        let mut place = Place::default();
        if is_superblock(position) {
            place.owner = Owner::Metadata(SUPERBLOCK);
            return place;
        }
        let Some((chunk, address)) = self.trees.address(member, position) else {
            if self.trees.has_all_chunks_of(member) {
                place.owner = Owner::Free;
            }
            return place;
        };
        let Some(address) = address else {
            (place.notes).push("it is in RAID 5 or 6 of btrfs, which is not followed".into());
            return place;
        };
        place.owner = self.files.owner(chunk, address);
        place.redundancy = Some(self.redundancy(chunk, address, (member, position)));
        if place.owner == Owner::Free {
            place
                .redundancy
                .iter_mut()
                .for_each(|copy| copy.repair = None);
        }
        place
    }

    /// Whether a bad sector is, or may be, in a block of a tree. No one can tell which of those a
    /// mounted btrfs will read.
    pub fn has_bad_metadata(&self) -> bool {
        let is_metadata = |member, sector: u64| match self.trees.address(member, sector * SECTOR) {
            None => !self.trees.has_all_chunks_of(member),
            Some((chunk, _)) if !chunk.has_trees() => false,
            Some((_, None)) => true,
            Some((_, Some(address))) => {
                !matches!(self.files.use_of(address), Use::Free | Use::Data(_))
            }
        };
        let mut members = self.trees.members.iter().enumerate();
        members.any(|(index, member)| {
            member
                .disk
                .bad()
                .firsts()
                .any(|first| is_metadata(index, first))
        })
    }

    fn redundancy(&self, chunk: &Chunk, address: u64, own: (usize, u64)) -> Redundancy {
        let members = self.trees.members;
        let copies = Vec::from_iter(
            chunk
                .copies(address)
                .map(|(id, at)| (self.trees.member(id), at)),
        );
        let is_good = |on_its_device: bool| {
            any(copies.iter().map(|&(member, at)| match member {
                Some(member) if (member, at) != own && (member == own.0) == on_its_device => {
                    members[member].bad.is_good(at / SECTOR)
                }
                _ => Some(false),
            }))
        };
        let (elsewhere, beside) = (is_good(false), is_good(true));
        let note = match (elsewhere, beside) {
            (Some(true), _) => "btrfs has a good copy on another device",
            (_, Some(true)) => "btrfs has a second copy, but on the same device",
            (None, _) | (_, None) => {
                "btrfs may have no good copy: a command failed at the other too"
            }
            _ if copies.len() == 1 => "btrfs keeps no copy",
            _ if copies.iter().any(|(member, _)| member.is_none()) => {
                "btrfs is degraded, and has no copy"
            }
            _ => "btrfs has no good copy: the others are bad too",
        };
        let scrub = format!("btrfs scrub start -B {}", members[own.0].path.display());
        Redundancy {
            is_redundant: elsewhere,
            note: note.into(),
            repair: (any([elsewhere, beside]) == Some(true)).then_some(scrub),
        }
    }
}
