// SPDX-License-Identifier: GPL-2.0

//! What a name on the command line stands for, as drives come and go.

use crate::sources::sysfs::{device, Controller, Sysfs};
use anyhow::Result;
use std::path::{Path, PathBuf};

pub struct Target {
    name: PathBuf,
    /// For a link such as those in `/dev/disk/by-id`, the drive that it led to at first. While
    /// that is away its number can be another's, and the link comes back later than the drive.
    drive: Option<Drive>,
}

#[derive(PartialEq)]
struct Drive {
    serial: String,
    model: Option<String>,
    subsystem: Option<String>,
}

impl Drive {
    fn of(controller: &Controller) -> Option<Self> {
        Some(Self {
            serial: controller.attribute("serial")?,
            model: controller.attribute("model"),
            subsystem: controller.attribute("subsysnqn"),
        })
    }
}

impl Target {
    pub fn new(sysfs: &Sysfs, name: &Path) -> Result<Self> {
        let controllers = device::resolve(sysfs, &[name.into()])?;
        let is_a_place = name.starts_with("/dev/disk/by-path") || name.starts_with(sysfs.path(""));
        let is_link = device::by_id(name).is_symlink() && !is_a_place;
        Ok(Self {
            name: name.into(),
            drive: controllers.first().filter(|_| is_link).and_then(Drive::of),
        })
    }

    /// Its controllers at present.
    pub fn controllers(&self, sysfs: &Sysfs) -> Vec<Controller> {
        let named = device::resolve(sysfs, std::slice::from_ref(&self.name)).unwrap_or_default();
        let Some(drive) = &self.drive else {
            return named;
        };
        // One array can give all of its subsystems the same serial.
        let is_it = |controller: &Controller| {
            Drive::of(controller).is_some_and(|other| {
                other == *drive || (other.serial == drive.serial && named.contains(controller))
            })
        };
        let all = sysfs.controllers().unwrap_or_default();
        all.into_iter().filter(is_it).collect()
    }
}
