// SPDX-License-Identifier: GPL-2.0

//! Finding the mount that shows a file, and asking it whether the file has the place.
//!
//! It reads no file and changes no access time. It lists only an encrypted directory.

use super::ioctl::{self, Extent};
use crate::locate::device::mounts::Mount;
use crate::locate::places::{Holding, Link, Name, Owner, Part, Place};
use rustix::fs::{self, Dir, FileType, Mode, OFlags, ResolveFlags};
use rustix::io::{self, Errno};
use std::ffi::{OsStr, OsString};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

/// Of the files that share a block, so many are looked up.
const MOST_NAMED: usize = 9;

/// Says whether the kernel can open an inode and meet no bad block.
pub type MayOpen<'a> = dyn FnMut(u64) -> bool + 'a;

/// The mounts of a file system that can be reached, each with a handle on its root.
pub struct Roots<'a>(pub Vec<(&'a Mount, OwnedFd)>);

enum Answer {
    /// With the reason why it is not confirmed, if so.
    Path(PathBuf, Option<&'static str>),
    NotShown,
    /// The path leads nowhere, or to another inode.
    Renamed,
    /// That byte of the file is elsewhere.
    Moved,
}

impl<'a> Roots<'a> {
    pub fn open(mounts: &'a [Mount]) -> Self {
        Self(
            mounts
                .iter()
                .filter_map(|mount| Some((mount, mount.open()?)))
                .collect(),
        )
    }

    pub fn first_point(&self) -> Option<&Path> {
        self.0.first().map(|(mount, _)| mount.point.as_path())
    }

    /// Opens the root of one of the mounts.
    pub fn open_one(&self, mut may_open: impl FnMut(u64) -> bool) -> Option<OwnedFd> {
        self.0.iter().find_map(|(_, root)| {
            let stat = fs::fstat(root).ok()?;
            let is_directory = FileType::from_raw_mode(stat.st_mode) == FileType::Directory;
            (is_directory && may_open(stat.st_ino)).then(|| reopen(root.as_fd()).ok())?
        })
    }

    /// Gives the files of a place their paths, and drops those that no longer have it. With
    /// `are_owners_certain`, the mounted file system itself has named their inodes.
    pub fn confirm(&self, place: &mut Place, are_owners_certain: bool, may_open: &mut MayOpen) {
        let Owner::Files(files) = &mut place.owner else {
            return;
        };
        let mut named = 0;
        files.retain_mut(|file| {
            let Name::Internal(links) = file.name.clone() else {
                return true;
            };
            for (mount, root) in self.0.iter().take_while(|_| named < MOST_NAMED) {
                match ask(mount, root.as_fd(), &links, file, may_open) {
                    Answer::NotShown => continue,
                    Answer::Path(path, doubt) => file.name = Name::under(mount, path, doubt),
                    Answer::Renamed if are_owners_certain => file.name = Name::Unknown,
                    Answer::Renamed | Answer::Moved => return false,
                }
                break;
            }
            named += usize::from(matches!(file.name, Name::Mounted { .. }));
            true
        });
        if files.is_empty() {
            place.owner = Owner::Unknown;
            let why = "the file that had it has just been changed or moved; ask again in a minute";
            place.notes.push(why.into());
        }
    }
}

fn ask(
    mount: &Mount,
    root: BorrowedFd,
    links: &[Link],
    file: &mut Holding,
    may_open: &mut MayOpen,
) -> Answer {
    let mut rest = links;
    for name in mount.root.iter().skip(1) {
        match rest.split_first() {
            Some((link, after)) if link.name.as_deref() == Some(name) => rest = after,
            _ => return Answer::NotShown,
        }
    }
    let mut names = rest.iter().map(|link| link.name.as_ref());
    let path = names.try_fold(mount.point.clone(), |path, name| Some(path.join(name?)));
    if path.as_ref().is_some_and(|path| mount.is_covered_at(path)) {
        return Answer::NotShown;
    }
    let unconfirmed = |why| path.map_or(Answer::NotShown, |path| Answer::Path(path, Some(why)));
    if !fs::fstat(root).is_ok_and(|stat| may_open(stat.st_ino))
        || !rest.iter().all(|link| may_open(link.inode))
    {
        return unconfirmed("to ask the mounted file system could make it read a bad block");
    }
    match look_up(mount, root, rest, file) {
        Ok(answer) => answer,
        Err(Errno::XDEV) => Answer::NotShown,
        Err(Errno::NOENT | Errno::NOTDIR) => Answer::Renamed,
        Err(_) => unconfirmed("the mounted file system would not open or map the file"),
    }
}

fn look_up(
    mount: &Mount,
    root: BorrowedFd,
    links: &[Link],
    file: &mut Holding,
) -> io::Result<Answer> {
    let (mut handle, mut path) = (io::dup(root)?, mount.point.clone());
    for link in links {
        let name = match &link.name {
            Some(name) => name.clone(),
            None => name_of(handle.as_fd(), link.inode)?,
        };
        handle = open_path(handle.as_fd(), &name)?;
        path.push(name);
    }
    let stat = fs::fstat(&handle)?;
    if stat.st_ino != file.inode {
        return Ok(Answer::Renamed);
    }
    let is_regular = FileType::from_raw_mode(stat.st_mode) == FileType::RegularFile;
    if !is_regular || matches!(file.part, Part::Directory | Part::Metadata) {
        return Ok(Answer::Path(path, None));
    }
    let mut flags = None;
    ioctl::extents(
        reopen(handle.as_fd())?.as_fd(),
        file.offset..file.offset + 1,
        |extent| {
            let distance = file.offset.wrapping_sub(extent.logical);
            if distance < extent.length
                && extent.flags & Extent::NOWHERE == 0
                && extent.physical.wrapping_add(distance) == file.address
            {
                flags = Some(extent.flags);
            }
        },
    )?;
    let Some(flags) = flags else {
        return Ok(Answer::Moved);
    };
    if file.part == Part::Unwritten && flags & Extent::UNWRITTEN == 0 {
        file.part = Part::Data;
    }
    file.links = stat.st_nlink as _;
    Ok(Answer::Path(path, None))
}

fn name_of(directory: BorrowedFd, inode: u64) -> io::Result<OsString> {
    for entry in Dir::new(reopen(directory)?)? {
        let entry = entry?;
        if entry.ino() == inode {
            return Ok(OsStr::from_bytes(entry.file_name().to_bytes()).into());
        }
    }
    Err(Errno::NOENT)
}

/// A handle on an entry, which reads none of its blocks. It fails if a mount hides the entry.
pub fn open_path(directory: BorrowedFd, name: &OsStr) -> io::Result<OwnedFd> {
    let flags = OFlags::PATH | OFlags::NOFOLLOW | OFlags::CLOEXEC;
    fs::openat2(directory, name, flags, Mode::empty(), ResolveFlags::NO_XDEV)
}

/// Opens the regular file or the directory that `handle` is on.
pub fn reopen(handle: BorrowedFd) -> io::Result<OwnedFd> {
    // Without NONBLOCK it would wait for whoever has a lease on the file.
    let flags = OFlags::RDONLY | OFlags::NONBLOCK | OFlags::CLOEXEC;
    let path = format!("/proc/self/fd/{}", handle.as_raw_fd());
    match fs::open(&path, flags | OFlags::NOATIME, Mode::empty()) {
        // Only root and the owner may keep the time.
        Err(Errno::PERM) => fs::open(&path, flags, Mode::empty()),
        other => other,
    }
}
