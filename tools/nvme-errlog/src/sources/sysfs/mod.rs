// SPDX-License-Identifier: GPL-2.0

//! The module's files, and what else sysfs says of the drives.

pub mod block;
mod controller;
pub mod device;
mod files;
mod stats;

pub use controller::Controller;
pub use files::{is_gone, lines};

use anyhow::{bail, Context, Result};
use rustix::fs::{statfs, FsWord};
use std::fs;
use std::path::{Path, PathBuf};

/// A mounted sysfs, or a copy of one.
#[derive(Clone)]
pub struct Sysfs {
    root: PathBuf,
}

impl Sysfs {
    pub fn new(root: PathBuf) -> Self {
        Self { root }
    }

    pub fn path(&self, relative: impl AsRef<Path>) -> PathBuf {
        self.root.join(relative)
    }

    pub fn controllers(&self) -> Result<Vec<Controller>> {
        self.controllers_in(&self.path("class/nvme"))
    }

    /// The controllers that `dir` holds or links to, in the order of their numbers.
    pub fn controllers_in(&self, dir: &Path) -> Result<Vec<Controller>> {
        let entries = match fs::read_dir(dir) {
            Err(error) if is_gone(&error) => return Ok(Vec::new()),
            other => other.with_context(|| format!("cannot list {}", dir.display()))?,
        };
        let mut found: Vec<_> = entries
            .filter_map(|entry| self.controller(entry.ok()?.file_name().to_str()?))
            .collect();
        found.sort();
        Ok(found)
    }

    /// The controller called `name`, if that has the form of a controller's name.
    pub fn controller(&self, name: &str) -> Option<Controller> {
        Some(Controller {
            instance: name.strip_prefix("nvme")?.parse().ok()?,
            name: name.to_owned(),
            dir: self.path("class/nvme").join(name),
        })
    }

    /// Whether it is only files, which may be another machine's.
    pub fn is_a_copy(&self) -> bool {
        const SYSFS_MAGIC: FsWord = 0x6265_6572;
        !statfs(self.path("class")).is_ok_and(|mount| mount.f_type == SYSFS_MAGIC)
    }

    /// The PCI addresses of drives that no driver has taken, as when one is dead at boot.
    pub fn drives_without_controller(&self) -> Vec<String> {
        let is_orphan = |dir: &Path| {
            let class = fs::read_to_string(dir.join("class")).unwrap_or_default();
            // A virtual function is often left without a driver on purpose.
            class.trim() == "0x010802"
                && !["driver", "physfn"]
                    .iter()
                    .any(|link| dir.join(link).exists())
        };
        let devices = fs::read_dir(self.path("bus/pci/devices"))
            .into_iter()
            .flatten()
            .flatten();
        let mut addresses: Vec<_> = devices
            .filter(|device| is_orphan(&device.path()))
            .map(|device| device.file_name().to_string_lossy().into_owned())
            .collect();
        addresses.sort();
        addresses
    }

    pub fn require_sysfs(&self) -> Result<()> {
        if !self.path("class").is_dir() {
            let root = self.root.display();
            bail!("there is no sysfs at {root}; mount it, or say where it is with --sysfs");
        }
        Ok(())
    }

    pub fn require_module(&self) -> Result<()> {
        self.require_sysfs()?;
        let has_files = |controller: &Controller| controller.dir.join("error_log").exists();
        if !self.path("module/nvme_error_log").exists()
            && !self.controllers()?.iter().any(has_files)
        {
            bail!(
                "the nvme_error_log module is not loaded; load it with \
                 `sudo modprobe nvme_error_log`, or do without it: \
                 `sudo nvme-errlog check`"
            );
        }
        Ok(())
    }
}
