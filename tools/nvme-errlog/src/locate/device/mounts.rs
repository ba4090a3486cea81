// SPDX-License-Identifier: GPL-2.0

//! What is mounted from a device, in this mount namespace or in another.

use crate::sources::sysfs::block::{device_number, names_in};
use crate::sources::sysfs::Sysfs;
use anyhow::{Context, Result};
use rustix::fs::{AtFlags, Dev, Mode, OFlags, StatxFlags};
use std::cell::OnceCell;
use std::collections::HashSet;
use std::ffi::OsString;
use std::fs;
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

/// A mounted file system.
pub struct Mounted {
    pub kind: String,
    /// The kernel's names for its devices. Only btrfs has several.
    pub devices: Vec<String>,
    /// Where it shows: first in this namespace, and there first the mounts of its root. There is
    /// none if it was unmounted while in use.
    pub mounts: Vec<Mount>,
}

#[derive(Clone)]
pub struct Mount {
    /// For a mount of another namespace it begins with `/proc/PID/root`.
    pub point: PathBuf,
    /// The file system's own name for what is mounted there.
    pub root: PathBuf,
    /// A process of its namespace, if that is not ours.
    pub process: Option<u32>,
    /// The points of the mounts that hide parts of it.
    covered: Vec<PathBuf>,
    id: u64,
    parent: u64,
    device: Dev,
    kind: String,
    source: PathBuf,
}

impl Mount {
    /// Reads a line of `mountinfo`.
    fn parse(line: &[u8], process: Option<u32>) -> Option<Self> {
        let mut words = line.split(|&byte| byte == b' ');
        let mut text = || std::str::from_utf8(words.next()?).ok();
        let (id, parent) = (text()?.parse().ok()?, text()?.parse().ok()?);
        let device = device_number(text()?)?;
        let (root, mut point) = (unescape(words.next()?), unescape(words.next()?));
        if let Some(process) = process {
            point = Path::new(&format!("/proc/{process}/root")).join(point.strip_prefix("/").ok()?);
        }
        words.find(|&word| word == b"-")?;
        Some(Self {
            point,
            root,
            process,
            covered: Vec::new(),
            id,
            parent,
            device,
            kind: String::from_utf8_lossy(words.next()?).into(),
            source: unescape(words.next()?),
        })
    }

    pub fn is_covered_at(&self, path: &Path) -> bool {
        self.covered.iter().any(|point| path.starts_with(point))
    }

    /// A handle on its root, which reads no block, unless another mount hides it.
    pub fn open(&self) -> Option<OwnedFd> {
        let flags = OFlags::PATH | OFlags::CLOEXEC;
        let root = rustix::fs::open(&self.point, flags, Mode::empty()).ok()?;
        let flags = AtFlags::EMPTY_PATH | AtFlags::STATX_DONT_SYNC;
        let stat = rustix::fs::statx(&root, "", flags, StatxFlags::MNT_ID).ok()?;
        (stat.stx_mnt_id == self.id).then_some(root)
    }
}

fn parse(mountinfo: &[u8], process: Option<u32>) -> impl Iterator<Item = Mount> + '_ {
    let lines = mountinfo.split(|&byte| byte == b'\n');
    lines.filter_map(move |line| Mount::parse(line, process))
}

/// The mounts of each other namespace that has a process.
fn of_other_namespaces() -> Vec<Mount> {
    let namespace = |process: &str| fs::read_link(format!("/proc/{process}/ns/mnt")).ok();
    let mut seen = HashSet::from([namespace("self"), None]);
    let names = names_in(Path::new("/proc"));
    let mut processes = Vec::from_iter(names.iter().filter_map(|name| name.parse::<u32>().ok()));
    processes.sort();
    let mut mounts = Vec::new();
    for process in processes {
        if seen.insert(namespace(&process.to_string())) {
            let mountinfo = fs::read(format!("/proc/{process}/mountinfo")).unwrap_or_default();
            mounts.extend(parse(&mountinfo, Some(process)));
        }
    }
    mounts
}

pub struct Mounts {
    ours: Vec<Mount>,
    others: OnceCell<Vec<Mount>>,
    swap: Vec<Dev>,
    /// The kind and the devices of each file system that sysfs lists, wherever it is mounted.
    listed: Vec<(&'static str, Vec<String>)>,
}

impl Mounts {
    pub fn read(sysfs: &Sysfs) -> Result<Self> {
        const FILE: &str = "/proc/self/mountinfo";
        let mountinfo = fs::read(FILE).with_context(|| format!("cannot read {FILE}"))?;
        let swaps = fs::read("/proc/swaps").unwrap_or_default();
        let swap = swaps.split(|&byte| byte == b'\n').filter_map(|line| {
            block_device(&unescape(line.split(u8::is_ascii_whitespace).next()?))
        });
        let mut listed = Vec::new();
        for kind in ["ext4", "xfs"] {
            let devices = names_in(&sysfs.path("fs").join(kind));
            listed.extend(devices.into_iter().map(|device| (kind, vec![device])));
        }
        let btrfs = sysfs.path("fs/btrfs");
        for uuid in names_in(&btrfs) {
            listed.push(("btrfs", names_in(&btrfs.join(uuid).join("devices"))));
        }
        Ok(Self {
            ours: parse(&mountinfo, None).collect(),
            others: OnceCell::new(),
            swap: swap.collect(),
            listed,
        })
    }

    pub fn is_swap(&self, device: Dev) -> bool {
        self.swap.contains(&device)
    }

    /// The file system on the device that has this name and number.
    pub fn on(&self, name: &str, device: Dev) -> Option<Mounted> {
        let listed = (self.listed.iter()).find(|(_, devices)| devices.iter().any(|d| d == name));
        let devices = listed.map_or_else(|| vec![name.into()], |(_, devices)| devices.clone());
        let node = |name: &String| block_device(&Path::new("/dev").join(name));
        let numbers = Vec::from_iter(devices.iter().filter_map(node));
        // btrfs and FUSE mount under numbers of their own.
        let is_from_it = |mount: &&Mount| {
            mount.device == device
                || (rustix::fs::major(mount.device) == 0
                    && mount.source.starts_with("/dev")
                    && block_device(&mount.source).is_some_and(|source| numbers.contains(&source)))
        };
        let among = |all: &[Mount]| {
            let mut mounts = Vec::from_iter(all.iter().filter(is_from_it).cloned());
            for mount in &mut mounts {
                let is_child = |other: &&Mount| other.parent == mount.id && other.id != mount.id;
                let points = all.iter().filter(is_child).map(|child| child.point.clone());
                mount.covered = points.collect();
            }
            mounts.sort_by_key(|mount| mount.root.components().count());
            mounts
        };
        let mut mounts = among(&self.ours);
        if (mounts.first()).is_none_or(|mount| mount.root != Path::new("/")) {
            mounts.extend(among(self.others.get_or_init(of_other_namespaces)));
        }
        let kind = match mounts.first() {
            Some(mount) => mount.kind.clone(),
            None => listed?.0.into(),
        };
        Some(Mounted {
            kind,
            devices,
            mounts,
        })
    }
}

pub fn block_device(path: &Path) -> Option<Dev> {
    let node = fs::metadata(path).ok().filter(|_| path.is_absolute())?;
    node.file_type().is_block_device().then(|| node.rdev())
}

/// The kernel writes white space and backslashes in a path as `\` and three octal digits.
fn unescape(mut word: &[u8]) -> PathBuf {
    let mut bytes = Vec::new();
    loop {
        word = match word {
            [b'\\', a @ b'0'..=b'3', b @ b'0'..=b'7', c @ b'0'..=b'7', rest @ ..] => {
                bytes.push(((a - b'0') << 6) | ((b - b'0') << 3) | (c - b'0'));
                rest
            }
            [byte, rest @ ..] => {
                bytes.push(*byte);
                rest
            }
            [] => return OsString::from_vec(bytes).into(),
        }
    }
}
