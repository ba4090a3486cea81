// SPDX-License-Identifier: GPL-2.0

//! Walking a mounted XFS, for a file that is so new that the device does not have it yet.
//!
//! It reads no file, changes no access time, and lists no directory that has one of the places.

use super::confirm::{open_path, reopen, Roots};
use super::ioctl::{self, Extent};
use super::progress::Progress;
use crate::locate::device::mounts::Mount;
use crate::locate::places::{Holding, Name, Owner, Part, Places};
use rustix::fs::{self, Dir, FileType, Stat};
use rustix::io;
use std::collections::{BTreeSet, HashMap, HashSet};
use std::ffi::OsStr;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

struct Walk<'a> {
    places: &'a mut Places,
    /// The places for which every file's extents have to be looked at.
    open: BTreeSet<u64>,
    /// The inodes that lack a path, with their places.
    nameless: HashMap<u64, Vec<u64>>,
    /// The directories that have been listed, and the files that have a place. Another mount or a
    /// hard link leads to them again.
    seen: HashSet<u64>,
}

/// With `are_owners_certain`, the mounted file system itself has named the inodes.
pub fn walk(places: &mut Places, are_owners_certain: bool, roots: &Roots, progress: &mut Progress) {
    let (mut open, mut nameless) = (BTreeSet::new(), HashMap::<_, Vec<_>>::new());
    for (&position, place) in places.iter_mut().filter(|(_, place)| place.lacks_a_name()) {
        if place.owner == Owner::Unknown {
            open.insert(position);
        }
        for file in place.files().iter().filter(|file| file.links > 0) {
            if are_owners_certain {
                nameless.entry(file.inode).or_default().push(position);
            } else {
                open.insert(position);
            }
        }
    }
    let mut walk = Walk {
        places,
        open,
        nameless,
        seen: HashSet::new(),
    };
    progress.restart();
    for (mount, root) in &roots.0 {
        walk.mount(mount, root.as_fd(), progress);
    }
}

impl Walk<'_> {
    fn is_done(&self) -> bool {
        self.open.is_empty() && self.nameless.is_empty()
    }

    /// What cannot be opened is passed over: it has just been deleted, or is another mount's.
    fn mount(&mut self, mount: &Mount, root: BorrowedFd, progress: &mut Progress) {
        if self.is_done() {
            return;
        }
        let mut path = mount.point.clone();
        let mut directories = Vec::from_iter(self.visit(mount, &path, root).ok().flatten());
        while let Some(directory) = directories.last_mut().filter(|_| !self.is_done()) {
            let Some(Ok(entry)) = directory.read() else {
                directories.pop();
                path.pop();
                continue;
            };
            let name = OsStr::from_bytes(entry.file_name().to_bytes());
            let is_wanted = match entry.file_type() {
                FileType::Directory | FileType::Unknown => name != "." && name != "..",
                _ => !self.open.is_empty() || self.nameless.contains_key(&entry.ino()),
            };
            progress.step();
            if !is_wanted {
                continue;
            }
            path.push(name);
            let handle = directory
                .fd()
                .and_then(|directory| open_path(directory, name));
            match handle.and_then(|handle| self.visit(mount, &path, handle.as_fd())) {
                Ok(Some(below)) => directories.push(below),
                _ => drop(path.pop()),
            }
        }
    }

    /// Returns it if it is a directory to go into.
    fn visit(&mut self, mount: &Mount, path: &Path, handle: BorrowedFd) -> io::Result<Option<Dir>> {
        let stat = fs::fstat(handle)?;
        let kind = FileType::from_raw_mode(stat.st_mode);
        let name = || Name::under(mount, path.into(), None);
        let mut holds_metadata = false;
        for position in self.nameless.remove(&stat.st_ino).unwrap_or_default() {
            let files = self.places.entry(position).or_default().files().iter_mut();
            for file in files.filter(|file| file.inode == stat.st_ino) {
                (file.name, file.links) = (name(), stat.st_nlink as _);
                if kind == FileType::Directory && file.part == Part::Data {
                    file.part = Part::Directory;
                }
                holds_metadata |= matches!(file.part, Part::Directory | Part::Metadata);
            }
        }
        if holds_metadata {
            self.seen.insert(stat.st_ino);
        }
        match kind {
            FileType::Directory if self.seen.insert(stat.st_ino) => {
                return Dir::new(reopen(handle)?).map(Some)
            }
            FileType::RegularFile if !self.open.is_empty() && !self.seen.contains(&stat.st_ino) => {
                self.examine(reopen(handle)?.as_fd(), &stat, name)?;
            }
            _ => {}
        }
        Ok(None)
    }

    /// Looks for the open places among the extents of `file`.
    fn examine(
        &mut self,
        file: BorrowedFd,
        stat: &Stat,
        name: impl Fn() -> Name,
    ) -> io::Result<()> {
        let mut hits = Vec::new();
        ioctl::extents(file, 0..u64::MAX, |extent| {
            if extent.flags & Extent::NOWHERE == 0 {
                let range = extent.physical..extent.physical.saturating_add(extent.length);
                hits.extend(self.open.range(range).map(|&position| (position, *extent)));
            }
        })?;
        if hits.is_empty() || ioctl::is_realtime(file)? {
            return Ok(());
        }
        self.seen.insert(stat.st_ino);
        for (position, extent) in hits {
            let holding = Holding {
                inode: stat.st_ino,
                part: match extent.flags & Extent::UNWRITTEN {
                    0 => Part::Data,
                    _ => Part::Unwritten,
                },
                offset: extent.logical + (position - extent.physical),
                address: position,
                links: stat.st_nlink as _,
                name: name(),
            };
            let place = self.places.entry(position).or_default();
            if place.lacks_a_name() {
                (place.owner, place.notes) = (Owner::Files(vec![holding]), Vec::new());
            } else if let Owner::Files(files) = &mut place.owner {
                files.push(holding);
            }
            if extent.flags & Extent::SHARED == 0 {
                self.open.remove(&position);
            }
        }
        Ok(())
    }
}
