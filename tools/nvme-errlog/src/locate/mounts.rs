// SPDX-License-Identifier: GPL-2.0

//! What is mounted from a device.

use super::blocks::{device_number, names_in, Sysfs};
use anyhow::{Context, Result};
use rustix::fs::Dev;
use std::ffi::OsString;
use std::fs;
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::rc::Rc;

/// Those whose extents are known to be plain places on their one device.
const SEARCHABLE: [&str; 4] = ["ext2", "ext3", "ext4", "xfs"];

/// A file system that can be searched.
pub struct Mounted {
    pub device: Dev,
    pub kind: String,
    /// Where it shows, with the mounts of its root first. There is at least one.
    pub mounts: Vec<Mount>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Mount {
    pub point: PathBuf,
    /// The file system's own name for what is mounted there.
    pub root: PathBuf,
    device: Dev,
    kind: String,
    source: PathBuf,
}

impl Mount {
    /// Reads a line of `mountinfo`.
    fn parse(line: &[u8]) -> Option<Self> {
        let mut words = line.split(|&byte| byte == b' ');
        let device = device_number(std::str::from_utf8(words.nth(2)?).ok()?)?;
        let (root, point) = (unescape(words.next()?), unescape(words.next()?));
        words.find(|&word| word == b"-")?;
        Some(Self {
            point,
            root,
            device,
            kind: String::from_utf8_lossy(words.next()?).into(),
            source: unescape(words.next()?),
        })
    }
}

pub struct Mounts {
    mounts: Vec<Mount>,
    swap: Vec<Dev>,
    /// btrfs mounts under a number of its own, and may have many devices.
    btrfs: Vec<String>,
}

impl Mounts {
    pub fn read(sysfs: &Sysfs) -> Result<Self> {
        const FILE: &str = "/proc/self/mountinfo";
        let lines = fs::read(FILE).with_context(|| format!("cannot read {FILE}"))?;
        let swaps = fs::read("/proc/swaps").unwrap_or_default();
        let swap = swaps.split(|&byte| byte == b'\n').filter_map(|line| {
            block_device(&unescape(line.split(u8::is_ascii_whitespace).next()?))
        });
        let btrfs = sysfs.path("fs/btrfs");
        let members = |uuid: String| names_in(&btrfs.join(uuid).join("devices"));
        Ok(Self {
            mounts: (lines.split(|&byte| byte == b'\n').filter_map(Mount::parse)).collect(),
            swap: swap.collect(),
            btrfs: names_in(&btrfs).into_iter().flat_map(members).collect(),
        })
    }

    /// The file system on a device, or a clause on why what it holds cannot be searched.
    pub fn content(
        &self,
        name: &str,
        device: Dev,
        path: &str,
    ) -> Option<Result<Rc<Mounted>, String>> {
        let stop = |what: &str| Some(Err(format!("{path} holds {what}")));
        if self.swap.contains(&device) {
            return stop("swap space");
        }
        if self.btrfs.iter().any(|member| member == name) {
            return stop("btrfs, which is not searched");
        }
        let is_from_it = |mount: &&Mount| {
            mount.source.starts_with("/dev") && block_device(&mount.source) == Some(device)
        };
        let mut mounts = Vec::from_iter(self.mounts.iter().filter(|m| m.device == device).cloned());
        mounts.sort_by_key(|mount| mount.root.components().count());
        let first = (mounts.first()).or_else(|| self.mounts.iter().find(is_from_it))?;
        if mounts.is_empty() || !SEARCHABLE.contains(&first.kind.as_str()) {
            let (kind, point) = (&first.kind, first.point.display());
            return stop(&format!(
                "{kind}, mounted on {point}, which is not searched"
            ));
        }
        Some(Ok(Rc::new(Mounted {
            device,
            kind: first.kind.clone(),
            mounts,
        })))
    }
}

fn block_device(path: &Path) -> Option<Dev> {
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
