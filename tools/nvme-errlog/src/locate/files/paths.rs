// SPDX-License-Identifier: GPL-2.0

//! From inodes to paths. An inode does not know its name, so directories are read until each has
//! one: first those whose inodes are near, as a file's directory usually is.

use super::inodes::Inodes;
use super::progress::Progress;
use crate::locate::places::{Link, Name, Places};
use std::collections::{BTreeSet, HashMap, HashSet};
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;

/// The directory and the name of each inode that has been found.
type Entries = HashMap<u64, (u64, Option<OsString>)>;

pub fn find(inodes: &mut Inodes, places: &mut Places, progress: &mut Progress) {
    let files = places.values_mut().flat_map(|place| place.files());
    let linked = files
        .filter(|file| file.links > 0 && file.name == Name::Unknown)
        .map(|file| file.inode);
    let entries = read_entries(inodes, linked.collect(), progress);
    for file in places.values_mut().flat_map(|place| place.files()) {
        if let (Name::Unknown, Some(links)) =
            (&file.name, path(&entries, inodes.root(), file.inode))
        {
            file.name = Name::Internal(links);
        }
    }
}

fn read_entries(
    inodes: &mut Inodes,
    mut wanted: BTreeSet<u64>,
    progress: &mut Progress,
) -> Entries {
    let directories = inodes.directories.clone();
    let distance = |directory: &u64| {
        let after = wanted
            .range(directory..)
            .next()
            .map(|inode| inode - directory);
        let before = wanted
            .range(..directory)
            .next_back()
            .map(|inode| directory - inode);
        after.into_iter().chain(before).min()
    };
    let mut todo = directories.clone();
    todo.sort_by_cached_key(|directory| std::cmp::Reverse(distance(directory)));

    let (mut entries, mut listed) = (Entries::new(), HashSet::new());
    // What the `..` of each listed directory says.
    let mut parents = HashMap::new();
    let mut needed = HashSet::from([inodes.root()]);
    wanted.remove(&inodes.root());
    while let Some(directory) = todo.pop().filter(|_| !wanted.is_empty()) {
        if !listed.insert(directory) {
            continue;
        }
        progress.show();
        let mut has_wanted = false;
        inodes.list(directory, &mut |inode, name| {
            if name == Some(b"..") {
                parents.insert(directory, inode);
            }
            if name.is_some_and(|name| !Link::is_name(name)) {
                return;
            }
            let is_wanted = wanted.remove(&inode);
            if is_wanted || directories.binary_search(&inode).is_ok() {
                let name = name.map(|name| OsStr::from_bytes(name).into());
                entries.entry(inode).or_insert((directory, name));
            }
            has_wanted |= is_wanted;
        });
        // Then this directory needs a name too, and so do those above it.
        let mut next = Some(directory).filter(|_| has_wanted);
        while let Some(inode) = next.filter(|inode| needed.insert(*inode)) {
            next = entries.get(&inode).map(|(parent, _)| *parent);
            if next.is_none() {
                wanted.insert(inode);
                todo.extend(parents.get(&inode));
            }
        }
    }
    entries
}

fn path(entries: &Entries, root: u64, mut inode: u64) -> Option<Vec<Link>> {
    let mut links = Vec::new();
    while inode != root {
        // A longer path has a loop.
        let (directory, name) = entries
            .get(&inode)
            .filter(|_| links.len() < entries.len())?;
        links.push(Link {
            inode,
            name: name.clone(),
        });
        inode = *directory;
    }
    links.reverse();
    Some(links)
}
