// SPDX-License-Identifier: GPL-2.0

//! From a block of a namespace, up through the devices that are built on it.

use super::blocks::{device_number, names_in, number, Block, Sysfs, SECTOR};
use super::mapper::{self, Table};
use super::mounts::{Mounted, Mounts};
use anyhow::Result;
use rustix::fs::Dev;
use std::collections::HashMap;
use std::fs;
use std::rc::Rc;

/// How far a block could be followed.
pub struct Way {
    pub partition: Option<String>,
    /// The devices of device-mapper that it passes through, from the lowest.
    pub mapped: Vec<String>,
    /// The file system and the byte of its device, or else why the way ends.
    pub end: Result<(Rc<Mounted>, u64), String>,
}

/// A block device, as it was when it was first met.
struct Device {
    /// Such as `/dev/nvme0n1p1` or `/dev/mapper/vg-root`.
    path: String,
    number: Option<Dev>,
    /// Each partition's name, first sector and length.
    partitions: Vec<(String, u64, u64)>,
    holders: Vec<String>,
    /// What it is made of, if it is device-mapper's.
    table: Option<Result<Table, String>>,
    content: Option<Result<Rc<Mounted>, String>>,
}

pub struct Stack<'a> {
    sysfs: &'a Sysfs,
    /// A copy of sysfs has none: the devices of this machine are others.
    mounts: Option<Mounts>,
    devices: HashMap<String, Rc<Device>>,
}

impl<'a> Stack<'a> {
    pub fn new(sysfs: &'a Sysfs) -> Result<Self> {
        Ok(Self {
            sysfs,
            mounts: (!sysfs.is_a_copy())
                .then(|| Mounts::read(sysfs))
                .transpose()?,
            devices: HashMap::new(),
        })
    }

    pub fn climb(&mut self, block: Block) -> Way {
        let mut device = self.device(&block.namespace.name);
        let mut sector = block.lba * (block.namespace.block_size / SECTOR);
        let (mut partition, mut mapped) = (None, Vec::new());
        // A disk that is in use as a whole may still show partitions, as a member of RAID does.
        if device.holders.is_empty() && device.content.is_none() {
            let mut partitions = device.partitions.iter();
            let holds = |(_, start, length): &&(_, u64, u64)| sector.wrapping_sub(*start) < *length;
            if let Some((name, start, _)) = partitions.find(holds).cloned() {
                (device, sector) = (self.device(&name), sector - start);
                partition = Some(device.path.clone());
            }
        }
        let end = loop {
            if let Some(content) = &device.content {
                break content.clone().map(|mounted| (mounted, sector * SECTOR));
            }
            match self.step(&device, sector) {
                Ok(above) => (device, sector) = above,
                Err(why) => break Err(why),
            }
            mapped.push(device.path.clone());
        };
        Way {
            partition,
            mapped,
            end,
        }
    }

    /// The one device that is built on this sector of `device`, and the sector there.
    fn step(&mut self, device: &Device, sector: u64) -> Result<(Rc<Device>, u64), String> {
        let path = &device.path;
        if device.holders.is_empty() && !device.partitions.is_empty() {
            return Err("it is in no partition, but in the partition table or unused".into());
        }
        let (Some(number), Some(_)) = (device.number, &self.mounts) else {
            return Err(format!(
                "what is on {path} cannot be told from a copy of sysfs"
            ));
        };
        let (mut found, mut doubts) = (Vec::new(), Vec::new());
        for name in &device.holders {
            let holder = self.device(name);
            let above = &holder.path;
            match &holder.table {
                Some(Ok(table)) => {
                    found.extend(table.sectors(number, sector).map(|at| (holder.clone(), at)));
                    doubts.extend(table.unknown_target(number).map(|target| {
                        format!("{above}, whose device-mapper target, {target}, is not followed")
                    }));
                }
                Some(Err(error)) => doubts.push(format!("{above}, whose table {error}")),
                None if name.starts_with("md") => {
                    doubts.push(format!("{above}, and RAID is not followed"));
                }
                None => doubts.push(format!("{above}, a kind of device that is not followed")),
            }
        }
        match (found.pop(), doubts.first()) {
            (Some(_), _) if !found.is_empty() => Err(format!(
                "device-mapper maps this part of {path} more than once"
            )),
            (Some(only), _) => Ok(only),
            (None, Some(doubt)) => Err(format!("{path} is part of {doubt}")),
            (None, None) if device.holders.is_empty() => {
                Err(format!("no file system is mounted from {path}"))
            }
            (None, None) => Err(format!(
                "no active volume has this part of {path}: it is metadata of LVM or LUKS, \
                 unallocated, or in an inactive volume"
            )),
        }
    }

    fn device(&mut self, name: &str) -> Rc<Device> {
        if let Some(known) = self.devices.get(name) {
            return known.clone();
        }
        let dir = self.sysfs.path("class/block").join(name);
        let text = |file| Some(fs::read_to_string(dir.join(file)).ok()?.trim().to_owned());
        let id = text("dev").and_then(|text| device_number(&text));
        let mapper_name = text("dm/name");
        let path = match &mapper_name {
            Some(name) => format!("/dev/mapper/{name}"),
            None => format!("/dev/{name}"),
        };
        let partition = |name: String| {
            let [start, size] = ["start", "size"].map(|file| number(&dir.join(&name).join(file)));
            Some((name, start?, size?))
        };
        let live = id.zip(self.mounts.as_ref());
        let device = Rc::new(Device {
            number: id,
            partitions: names_in(&dir).into_iter().filter_map(partition).collect(),
            holders: names_in(&dir.join("holders")),
            table: mapper_name.and(live).map(|(id, _)| mapper::table(id)),
            content: live.and_then(|(id, mounts)| mounts.content(name, id, &path)),
            path,
        });
        self.devices.insert(name.into(), device.clone());
        device
    }
}
