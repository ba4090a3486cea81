// SPDX-License-Identifier: GPL-2.0

//! What sysfs says of a drive's place on PCIe, and of its link. Nothing here wakes a device.

use super::clock;
use super::sysfs::{block, Controller, Sysfs};
use crate::model::pcie::{Address, Link};
use crate::model::Identity;
use jiff::Timestamp;
use std::fs;
use std::path::{Path, PathBuf};

const WIDTHS: [u8; 7] = [1, 2, 4, 8, 12, 16, 32];

pub fn address(controller: &Controller) -> Option<Address> {
    Address::parse(&controller.attribute("address")?)
}

/// The name on the machine's front, where the firmware or the hot-plug driver knows it.
pub fn slot(sysfs: &Sysfs, function: Address) -> Option<String> {
    let (slots, address) = (sysfs.path("bus/pci/slots"), function.to_string());
    let (device, _) = address.rsplit_once('.')?;
    let is_it = |name: &String| text(&slots.join(name).join("address")).as_deref() == Some(device);
    block::names_in(&slots).into_iter().find(is_it)
}

/// The controller's identity, with its slot.
pub fn identity(sysfs: &Sysfs, controller: &Controller) -> Identity {
    Identity {
        slot: address(controller).and_then(|address| slot(sysfs, address)),
        ..controller.identity()
    }
}

/// Each port with each bus that it leads to. They stay when a drive has gone.
pub fn ports(sysfs: &Sysfs) -> Vec<(Address, u8)> {
    let buses = sysfs.path("class/pci_bus");
    let ports_of = |name: String| {
        let bus = u8::from_str_radix(name.rsplit_once(':')?.1, 16).ok()?;
        let ports = ports_from(&buses.join(name).join("device"));
        Some(
            ports
                .into_iter()
                .filter_map(move |port| Some((address_of(&port)?, bus))),
        )
    };
    let names = block::names_in(&buses).into_iter();
    names.filter_map(ports_of).flatten().collect()
}

/// `None` unless the controller is on PCIe.
pub fn link(sysfs: &Sysfs, controller: &Controller) -> Option<Link> {
    let devices = ports_from(
        &sysfs
            .path("class/nvme")
            .join(&controller.name)
            .join("device"),
    );
    let port = devices.split_first()?.1.first();
    let sum = |files: &[&str]| {
        let files = devices
            .iter()
            .flat_map(|device| files.iter().map(|it| device.join(it)));
        files
            .filter_map(|file| total(&file))
            .fold(0, u64::saturating_add)
    };
    // A drive's fatal error can leave no status to read, and then only its root port counts it.
    let of_root = |file: &str| {
        port.and_then(|port| block::number(&port.join(file)))
            .unwrap_or(0)
    };
    // The drive's own file would wake it, and reads all ones when it is dead.
    let is_awake =
        |port: &&PathBuf| text(&port.join("power/runtime_status")).is_none_or(|it| it == "active");
    let width = port
        .filter(is_awake)
        .and_then(|port| block::number(&port.join("current_link_width")));
    Some(Link {
        width: WIDTHS
            .into_iter()
            .find(|&lanes| width == Some(lanes.into())),
        corrected: sum(&["aer_dev_correctable"]),
        uncorrected: sum(&["aer_dev_nonfatal"])
            .saturating_add(sum(&["aer_dev_fatal"]).max(of_root("aer_rootport_total_err_fatal"))),
        since: if sysfs.is_a_copy() {
            Timestamp::now()
        } else {
            clock::boot()
        },
        is_inherited: false,
    })
}

/// The folder of a function, and those of the ports above it, nearest first.
fn ports_from(function: &Path) -> Vec<PathBuf> {
    let function = fs::canonicalize(function).unwrap_or_default();
    let devices = function
        .ancestors()
        .take_while(|it| address_of(it).is_some());
    devices.map(Path::to_owned).collect()
}

fn address_of(device: &Path) -> Option<Address> {
    Address::parse(device.file_name()?.to_str()?)
}

/// The last line of such a file is like `TOTAL_ERR_COR 3`.
fn total(file: &Path) -> Option<u64> {
    let text = text(file)?;
    let (_, total) = text.rsplit_once("TOTAL_ERR_")?;
    total.split_whitespace().nth(1)?.parse().ok()
}

fn text(file: &Path) -> Option<String> {
    Some(fs::read_to_string(file).ok()?.trim().into())
}
