// SPDX-License-Identifier: GPL-2.0

//! From what a user calls a drive to its controllers.
//!
//! The digits in a name are no guide: with native multipath, those of `nvme0n1` are the
//! subsystem's. So the way leads through the device's parents in sysfs.

use super::{Controller, Sysfs};
use anyhow::{bail, Context, Result};
use rustix::fs::{major, minor};
use std::fs;
use std::io::ErrorKind;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

const CLASSES: [&str; 4] = ["nvme", "block", "nvme-generic", "nvme-subsystem"];

/// The controllers behind `devices`, each once. No device stands for all of them.
pub fn resolve(sysfs: &Sysfs, devices: &[PathBuf]) -> Result<Vec<Controller>> {
    if devices.is_empty() {
        return sysfs.controllers();
    }
    let mut found = Vec::new();
    for device in devices {
        found.extend(controllers_of(sysfs, device)?);
    }
    found.sort();
    found.dedup();
    Ok(found)
}

fn controllers_of(sysfs: &Sysfs, device: &Path) -> Result<Vec<Controller>> {
    let shown = device.display();
    let Some(dir) = locate(sysfs, device)? else {
        let mut found = sysfs.controllers()?;
        found.retain(|it| {
            it.attribute("serial")
                .is_some_and(|serial| Path::new(&serial) == device)
        });
        if found.is_empty() {
            bail!("{shown}: no such device; {}", choices(sysfs)?);
        }
        return Ok(found);
    };
    for parent in dir.ancestors() {
        let name = parent.file_name().unwrap_or_default().to_string_lossy();
        if let Some(controller) = sysfs.controller(&name) {
            return Ok(vec![controller]);
        }
        if name.starts_with("nvme-subsys") {
            let paths = sysfs.controllers_in(parent)?;
            if paths.is_empty() {
                bail!("{shown} has no controller at present; see `nvme list-subsys`");
            }
            return Ok(paths);
        }
    }
    bail!("{shown} is not an NVMe device; {}", choices(sysfs)?)
}

/// The path of `device`, which may be a bare name from `/dev/disk/by-id`.
pub fn by_id(device: &Path) -> PathBuf {
    let link = Path::new("/dev/disk/by-id").join(device);
    if !device.exists() && link.is_symlink() {
        return link;
    }
    device.into()
}

/// The device's own folder in sysfs.
pub fn locate(sysfs: &Sysfs, device: &Path) -> Result<Option<PathBuf>> {
    let name = device.strip_prefix("/dev").unwrap_or(device);
    let by_name = CLASSES
        .iter()
        .filter(|_| name.file_name() == Some(name.as_os_str()))
        .find_map(|class| {
            sysfs
                .path("class")
                .join(class)
                .join(name)
                .canonicalize()
                .ok()
        });
    if by_name.is_some() {
        return Ok(by_name);
    }

    let shown = device.display();
    let node = match fs::metadata(by_id(device)) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
        other => other.with_context(|| shown.to_string())?,
    };
    let kind = match node.file_type() {
        kind if kind.is_block_device() => "block",
        kind if kind.is_char_device() => "char",
        kind if kind.is_dir() => return Ok(device.canonicalize().ok()),
        _ => bail!("{shown} is not a device; for a saved log page use `nvme-errlog decode`"),
    };
    let link = format!("dev/{kind}/{}:{}", major(node.rdev()), minor(node.rdev()));
    Ok(sysfs.path(link).canonicalize().ok())
}

fn choices(sysfs: &Sysfs) -> Result<String> {
    const MOST: usize = 8;
    let controllers = sysfs.controllers()?;
    let names: Vec<_> = controllers.iter().take(MOST).map(|c| &*c.name).collect();
    Ok(match controllers.len() {
        0 => "this machine has no NVMe controller".into(),
        1..=MOST => format!("choose from {}", names.join(", ")),
        _ => format!(
            "choose from {} and the rest of `nvme list-subsys`",
            names.join(", ")
        ),
    })
}
