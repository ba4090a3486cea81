// SPDX-License-Identifier: GPL-2.0

//! What a mounted XFS says of its space, which is newer than what it has written to the device.

use super::ioctl::{self, Fsmap};
use crate::locate::places::{Holding, Name, Owner, Part, Places};
use crate::sources::sysfs::block::SECTOR;
use rustix::io;
use std::os::fd::{AsFd, OwnedFd};

const FREE: u64 = 1;
const UNKNOWN: u64 = 2;

/// Without a reverse map it can only say whether a place is free.
pub fn correct(places: &mut Places, root: &OwnedFd, has_reverse_map: bool) -> io::Result<()> {
    let device = rustix::fs::fstat(root)?.st_dev;
    for (&position, place) in places {
        if !matches!(place.owner, Owner::Unknown | Owner::Free) {
            continue;
        }
        let mut records = ioctl::fsmap(root.as_fd(), device, position, position + SECTOR - 1)?;
        records.retain(|record| position.wrapping_sub(record.physical) < record.length);
        let (special, of_files): (Vec<Fsmap>, _) =
            (records.into_iter()).partition(|record| record.flags & Fsmap::SPECIAL_OWNER != 0);
        // Older kernels leave out a gap between two records, which is the other kind of space.
        place.owner = match special.first().map(|record| record.owner) {
            _ if !of_files.is_empty() => Owner::Files(
                of_files
                    .iter()
                    .map(|file| holding(file, position))
                    .collect(),
            ),
            Some(FREE) => Owner::Free,
            None if has_reverse_map => Owner::Free,
            None | Some(UNKNOWN) => Owner::Unknown,
            Some(owner) => Owner::Metadata(metadata(owner)),
        };
    }
    Ok(())
}

fn holding(record: &Fsmap, position: u64) -> Holding {
    Holding {
        inode: record.owner,
        part: match record.flags {
            flags if flags & (Fsmap::ATTR_FORK | Fsmap::EXTENT_MAP) != 0 => Part::Metadata,
            flags if flags & Fsmap::PREALLOC != 0 => Part::Unwritten,
            _ => Part::Data,
        },
        offset: record.offset.wrapping_add(position - record.physical),
        address: position,
        links: 1,
        name: Name::Unknown,
    }
}

fn metadata(owner: u64) -> &'static str {
    match owner ^ (u64::from(b'X') << 32) {
        3 => "the map of an allocation group's space",
        4 => "the index of inodes",
        5 => "inodes",
        6 => "reference counts",
        7 => "space staged for copy on write",
        _ => "of no stated kind",
    }
}
