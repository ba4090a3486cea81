// SPDX-License-Identifier: GPL-2.0

//! What can be at a place in a file system.

use super::device::bad::Redundancy;
use super::device::mounts::Mount;
use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

#[derive(Clone, Copy, PartialEq)]
pub enum Part {
    Data,
    /// Set aside for the file, and never written.
    Unwritten,
    /// Part of an extent that unpacks to so many bytes of the file.
    Compressed(u64),
    Directory,
    /// Its extended attributes or its map of extents.
    Metadata,
}

/// An entry of a directory.
#[derive(Clone, PartialEq)]
pub struct Link {
    pub inode: u64,
    /// None if it is encrypted.
    pub name: Option<OsString>,
}

impl Link {
    /// Whether these bytes of a directory can be a step of a path.
    pub fn is_name(name: &[u8]) -> bool {
        !matches!(name, b"" | b"." | b"..") && !name.contains(&b'/') && !name.contains(&0)
    }

    /// The path from the root of the file system, with `?` for a name that is encrypted.
    pub fn path(links: &[Self]) -> PathBuf {
        let names = links
            .iter()
            .map(|link| link.name.as_deref().unwrap_or("?".as_ref()));
        ["/".as_ref()].into_iter().chain(names).collect()
    }
}

#[derive(Clone, PartialEq)]
pub enum Name {
    /// No directory was found that has the inode.
    Unknown,
    /// The entries that lead to it from the root of the file system. No mount is known to show it.
    Internal(Vec<Link>),
    Mounted {
        point: PathBuf,
        path: PathBuf,
        /// A process of the mount's namespace, if that is not ours.
        process: Option<u32>,
        /// Why the mounted file system has not confirmed it, if so.
        doubt: Option<&'static str>,
    },
}

impl Name {
    pub fn path(&self) -> Option<&Path> {
        match self {
            Self::Mounted { path, .. } => Some(path),
            _ => None,
        }
    }

    pub fn under(mount: &Mount, path: PathBuf, doubt: Option<&'static str>) -> Self {
        Self::Mounted {
            point: mount.point.clone(),
            path,
            process: mount.process,
            doubt,
        }
    }
}

/// A file that has the place.
#[derive(Clone, PartialEq)]
pub struct Holding {
    pub inode: u64,
    pub part: Part,
    pub offset: u64,
    /// Where FIEMAP says that this byte of the file is.
    pub address: u64,
    pub links: u64,
    pub name: Name,
}

#[derive(Clone, Default, PartialEq)]
pub enum Owner {
    #[default]
    Unknown,
    Free,
    /// The file system is smaller than its device, and ends before the place.
    Beyond,
    Metadata(&'static str),
    /// Reflinks and snapshots give a place several.
    Files(Vec<Holding>),
}

#[derive(Clone, Default)]
pub struct Place {
    pub owner: Owner,
    /// Clauses: why the answer falls short, or how far it holds.
    pub notes: Vec<String>,
    pub redundancy: Option<Redundancy>,
}

impl Place {
    /// Whether it may be in a file whose name has not been found.
    pub fn lacks_a_name(&self) -> bool {
        match &self.owner {
            Owner::Unknown => true,
            Owner::Files(files) => files.iter().all(|file| file.name == Name::Unknown),
            Owner::Free | Owner::Beyond | Owner::Metadata(_) => false,
        }
    }

    pub fn files(&mut self) -> &mut [Holding] {
        match &mut self.owner {
            Owner::Files(files) => files,
            _ => &mut [],
        }
    }
}

/// What is at each wanted byte of a device.
pub type Places = BTreeMap<u64, Place>;
