// SPDX-License-Identifier: GPL-2.0

//! The search of one file system, from top to bottom.

use super::confirm::Roots;
use super::inodes::Inodes;
use super::progress::Progress;
use super::{live_map, paths, walk};
use crate::locate::device::bad::BadSectors;
use crate::locate::device::disk::Disk;
use crate::locate::device::mounts::Mount;
use crate::locate::formats::btrfs::{self, Member};
use crate::locate::formats::ext4::Ext4;
use crate::locate::formats::faults::Faults;
use crate::locate::formats::format::{Format, Refusal, Survey, JOURNAL, SUPERBLOCK};
use crate::locate::formats::xfs::Xfs;
use crate::locate::places::{Name, Owner, Part, Place, Places};
use std::io::ErrorKind;
use std::path::PathBuf;

/// A device of the file system, with the places that are wanted of it.
pub struct Device {
    pub path: PathBuf,
    pub bad: BadSectors,
    pub places: Places,
}

impl Device {
    fn open(&self, is_cached: bool) -> Result<Disk, String> {
        let path = self.path.display();
        Disk::open(&self.path, self.bad.clone(), is_cached).map_err(|error| match error.kind() {
            ErrorKind::PermissionDenied => format!("only root may read {path}"),
            _ => format!("{path} cannot be opened: {error}"),
        })
    }
}

fn all(devices: &mut [Device]) -> impl Iterator<Item = (&u64, &mut Place)> {
    devices.iter_mut().flat_map(|device| &mut device.places)
}

/// Fills in the places.
pub fn search(kind: &str, devices: &mut [Device], mounts: &[Mount]) {
    let (roots, faults) = (&Roots::open(mounts), &Faults::default());
    let searched = match (kind, &mut *devices) {
        ("ext2" | "ext3" | "ext4", [device]) => device.open(true).map(|disk| {
            let mut ext4 = Ext4::open(&disk)?;
            search_inodes(
                &mut ext4,
                Mode::Current,
                &disk,
                &mut device.places,
                roots,
                faults,
            );
            Ok(())
        }),
        ("xfs", [device]) => device.open(false).map(|disk| {
            let mut xfs = Xfs::open(&disk)?;
            let mode = Mode::Lagging {
                has_reverse_map: xfs.has_reverse_map(),
            };
            search_inodes(&mut xfs, mode, &disk, &mut device.places, roots, faults);
            Ok(())
        }),
        ("btrfs", devices) => {
            // A drive that has died stays listed, but has no node.
            let mut present = Vec::from_iter(devices.iter_mut().filter(|it| it.path.exists()));
            members(&present).map(|all| search_btrfs(&all, &mut present, roots, faults))
        }
        _ => Err(format!("it is in {kind}, which is not searched")),
    };
    let why = match searched {
        Ok(Ok(())) => faults.clause(),
        Err(why) => Some(why),
        Ok(Err(Refusal::Features(flags))) => Some(format!(
            "this {kind} has features that are not known here ({flags:#x}), so it is not searched"
        )),
        Ok(Err(Refusal::Superblock(fault))) => {
            faults.add("the superblock", fault);
            for (&position, place) in all(devices) {
                if is_superblock(kind, position) {
                    place.owner = Owner::Metadata(SUPERBLOCK);
                }
            }
            faults.clause()
        }
    };
    for (_, place) in all(devices).filter(|(_, place)| place.lacks_a_name()) {
        place.notes.extend(why.clone());
    }
}

fn is_superblock(kind: &str, position: u64) -> bool {
    if kind == "btrfs" {
        return btrfs::is_superblock(position);
    }
    position < 2048
}

/// Whether the device shows what the mounted file system knows.
#[derive(Clone, Copy)]
enum Mode {
    Current,
    Lagging { has_reverse_map: bool },
}

fn search_inodes(
    format: &mut dyn Format,
    mode: Mode,
    disk: &Disk,
    places: &mut Places,
    roots: &Roots,
    faults: &Faults,
) {
    let mut progress = Progress::new(roots.first_point());
    let mut survey = Survey {
        disk,
        faults,
        places,
        has_bad_metadata: false,
    };
    format.survey(&mut survey);
    let is_sound = !survey.has_bad_metadata && faults.is_empty();
    let mut inodes = Inodes::new(format, disk, faults);

    let mut are_owners_certain = false;
    if let Mode::Lagging { has_reverse_map } = mode {
        let root = roots.open_one(|inode| is_sound && inodes.may_be_opened(inode));
        if root.is_some_and(|root| live_map::correct(places, &root, has_reverse_map).is_ok()) {
            are_owners_certain = has_reverse_map;
        } else if roots.first_point().is_some() {
            note_where_free(
                places,
                "that is as XFS last wrote it, which may be a minute ago",
            );
        }
    }
    if !places.values().any(Place::lacks_a_name) {
        return;
    }

    progress.begin(format.inodes_in_use());
    while inodes.find_owners(places, &mut progress) {
        paths::find(&mut inodes, places, &mut progress);
    }
    for place in places.values_mut() {
        roots.confirm(place, are_owners_certain, &mut |inode| {
            inodes.may_be_opened(inode)
        });
    }

    if matches!(mode, Mode::Current) {
        return;
    }
    if !are_owners_certain {
        doubt_what_fiemap_cannot_confirm(places);
    }

    // What is left is newer than the device, and so in the kernel's memory.
    let is_metadata =
        |place: &Place| matches!(place.owner, Owner::Metadata(what) if what != JOURNAL);
    if places.values().any(Place::lacks_a_name)
        && !places.values().any(is_metadata)
        && is_sound
        && faults.is_empty()
        && inodes.may_all_be_opened()
    {
        walk::walk(places, are_owners_certain, roots, &mut progress);
    }
}

fn doubt_what_fiemap_cannot_confirm(places: &mut Places) {
    for file in places.values_mut().flat_map(Place::files) {
        if let (Part::Directory | Part::Metadata, Name::Mounted { doubt, .. }) =
            (file.part, &mut file.name)
        {
            doubt.get_or_insert("XFS may have given the block to another file in the last minute");
        }
    }
}

fn members(devices: &[&mut Device]) -> Result<Vec<Member>, String> {
    let member = |device: &&mut Device| {
        Ok(Member {
            path: device.path.clone(),
            disk: device.open(false)?,
            bad: device.bad.clone(),
        })
    };
    devices.iter().map(member).collect()
}

fn search_btrfs(
    members: &[Member],
    devices: &mut [&mut Device],
    roots: &Roots,
    faults: &Faults,
) -> Result<(), Refusal> {
    let is_sound = btrfs::open(members, faults, |mut btrfs| {
        for (member, device) in devices.iter_mut().enumerate() {
            for (&position, place) in &mut device.places {
                *place = btrfs.place(member, position);
            }
        }
        !btrfs.has_bad_metadata() && faults.is_empty()
    })?;
    for device in devices {
        for place in device.places.values_mut() {
            roots.confirm(place, false, &mut |_| is_sound);
        }
        note_where_free(
            &mut device.places,
            "that is as of the last commit of btrfs, which `sync` brings up to date",
        );
    }
    Ok(())
}

fn note_where_free(places: &mut Places, note: &str) {
    for place in places
        .values_mut()
        .filter(|place| place.owner == Owner::Free)
    {
        place.notes.push(note.into());
    }
}
