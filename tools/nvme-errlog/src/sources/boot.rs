// SPDX-License-Identifier: GPL-2.0

//! What the kernel itself knows of this machine's drives. It needs no module, and sends no command.

use super::kernel::Boot;
use super::pcie;
use super::sysfs::{device, Controller, Sysfs};
use crate::model::pcie::Address;
use crate::model::{Drive, Observation, What, When, NO_DRIVE};
use jiff::Timestamp;
use std::path::PathBuf;

/// Adds to each drive its messages, its link and its state. Then adds the drives that were lost,
/// if `devices` is empty or names them.
pub fn complete(sysfs: &Sysfs, devices: &[PathBuf], drives: &mut Vec<Drive>) {
    // A copy of sysfs may be another machine's.
    let log = (!sysfs.is_a_copy()).then(|| Boot::read(sysfs));
    let lacks_kernel_log = matches!(log, Some(Err(_)));
    let boot = log.and_then(Result::ok).unwrap_or_default();
    for drive in drives.iter_mut().filter(|drive| drive.is_live) {
        (drive.doubts).extend(lacks_kernel_log.then(|| "the kernel log could not be read".into()));
        drive.observations.extend(boot.messages_of(&drive.identity));
        if let Some(controller) = sysfs.controller(&drive.identity.name) {
            add_sysfs(sysfs, &controller, &boot, drive);
        }
    }

    let controllers = sysfs.controllers().unwrap_or_default();
    let present = Vec::from_iter(controllers.iter().map(Controller::identity));
    // A multipath namespace that is there can have the number of a controller that was lost.
    let is_absent = |name: &&PathBuf| device::resolve(sysfs, std::slice::from_ref(name)).is_err();
    let absent = Vec::from_iter(devices.iter().filter(is_absent));
    for mut lost in boot.lost(&present) {
        let identity = &mut lost.identity;
        let names_it = |name: &&PathBuf| identity.is_or_was_called(&name.to_string_lossy());
        if !devices.is_empty() && !absent.iter().any(names_it) {
            continue;
        }
        let address = identity.address.as_deref().and_then(Address::parse);
        identity.slot = (identity.slot.take()).or_else(|| pcie::slot(sysfs, address?));
        // It is the answer to a name that was not found, or to a machine with no controller.
        drives.retain(|drive| {
            let name = &drive.identity.name;
            drive.is_live || (name != NO_DRIVE && !identity.is_or_was_called(name))
        });
        drives.push(lost);
    }
}

fn add_sysfs(sysfs: &Sysfs, controller: &Controller, boot: &Boot, drive: &mut Drive) {
    if controller.attribute("state").as_deref() == Some("dead") {
        let dead = Observation::new(When::Undated(None), What::Dead);
        drive.observations.push(dead);
    }
    let address = pcie::address(controller);
    drive.identity.slot = address.and_then(|address| pcie::slot(sysfs, address));
    if let Some(mut link) = pcie::link(sysfs, controller) {
        link.is_inherited = address.is_some_and(|address| boot.has_left_errors_at(address));
        let now = When::At(Timestamp::now());
        (drive.observations).push(Observation::new(now, What::Link(link)));
    }
}
