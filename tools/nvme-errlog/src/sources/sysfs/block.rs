// SPDX-License-Identifier: GPL-2.0

//! The files and folders of a block device.

use rustix::fs::{makedev, Dev};
use std::fs;
use std::path::Path;

/// The unit of sysfs and of device-mapper, whatever the size of a block.
pub const SECTOR: u64 = 512;

pub fn number(file: &Path) -> Option<u64> {
    fs::read_to_string(file).ok()?.trim().parse().ok()
}

/// Reads `major:minor`.
pub fn device_number(text: &str) -> Option<Dev> {
    let (major, minor) = text.split_once(':')?;
    Some(makedev(major.parse().ok()?, minor.parse().ok()?))
}

pub fn names_in(dir: &Path) -> Vec<String> {
    let entries = fs::read_dir(dir).into_iter().flatten().flatten();
    let mut names =
        Vec::from_iter(entries.filter_map(|entry| entry.file_name().into_string().ok()));
    names.sort();
    names
}
