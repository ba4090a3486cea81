// SPDX-License-Identifier: GPL-2.0

//! From a block of a namespace, up through the devices that are built on it.

use super::header::Header;
use super::layer::{Kind, Layer, Node, Step, Stop};
use super::{mapper, md, partition};
use crate::locate::blocks::Block;
use crate::locate::device::bad::{Evidence, Known, Redundancy};
use crate::locate::device::disk::Disk;
use crate::locate::device::mounts::{block_device, Mounted, Mounts};
use crate::sources::sysfs::block::{names_in, SECTOR};
use crate::sources::sysfs::Sysfs;
use anyhow::Result;
use std::cell::OnceCell;
use std::collections::HashMap;
use std::ops::Range;
use std::path::Path;
use std::rc::Rc;

/// Each says how a device is made, if it is of its kind.
const LAYERS: [ReadLayer; 3] = [partition::read, mapper::read, md::read];
type ReadLayer = fn(&Node) -> Option<Box<dyn Layer>>;

/// How far a block could be followed.
pub struct Way {
    /// The devices that it passes through, from the lowest.
    pub through: Vec<String>,
    /// Of those: the namespace's partition, device-mapper's devices, and the lowest array.
    pub partition: Option<String>,
    pub mapped: Vec<String>,
    pub raid: Option<String>,
    pub redundancy: Vec<Redundancy>,
    pub end: Result<Arrival, Stop>,
}

/// A byte of a device of a file system.
pub struct Arrival {
    pub mounted: Rc<Mounted>,
    pub device: String,
    pub position: u64,
}

/// A block device, as it was when it was first met.
struct Device {
    node: Node,
    layer: Option<Box<dyn Layer>>,
    /// The devices that are built on it.
    above: Vec<Rc<Device>>,
    content: Option<Result<Rc<Mounted>, Stop>>,
    header: OnceCell<Option<Header>>,
}

impl Device {
    /// The device that has this sector, and what it keeps there.
    fn step(&self, sector: u64, known: &Known) -> Option<(&Rc<Device>, Step)> {
        let path = &self.node.path;
        let steps = self.above.iter().filter_map(|above| {
            let Some(layer) = &above.layer else {
                let other = &above.node.path;
                let why =
                    format!("{path} is part of {other}, a kind of device that is not followed");
                return Some((above, Err(Stop::unknown(why)).into()));
            };
            Some((above, layer.step(&self.node, sector, known)?))
        });
        let (mut certain, stops): (Vec<_>, Vec<_>) = steps.partition(|(_, step)| step.to.is_ok());
        if let [(_, first), _, ..] = &mut certain[..] {
            let why = format!("this part of {path} is mapped more than once");
            *first = Err(Stop::unknown(why)).into();
        }
        certain.into_iter().chain(stops).next()
    }

    /// What a sector is that no device above has.
    fn outside(&self, sector: u64, known: &Known) -> Stop {
        let (name, path) = (&self.node.name, &self.node.path);
        let layer = self.above.first().and_then(|above| above.layer.as_ref());
        let stop = match layer {
            Some(layer) => layer.outside(&self.node, sector),
            None => Stop::unknown(format!("no file system is mounted from {path}")),
        };
        if stop.content.is_some() || layer.is_some_and(|layer| layer.kind() != Kind::Mapper) {
            return stop;
        }
        let read = || {
            let disk = Disk::open(&Path::new("/dev").join(name), known.on(name).clone(), false);
            Header::read(&disk.ok()?)
        };
        match self.header.get_or_init(read) {
            Some(header) => header.explain(path, sector),
            None => stop,
        }
    }
}

pub struct Stack<'a> {
    sysfs: &'a Sysfs,
    /// A copy of sysfs has none: the devices of this machine are others.
    mounts: Option<Mounts>,
    devices: HashMap<String, Rc<Device>>,
    pub known: Known,
}

impl<'a> Stack<'a> {
    pub fn new(sysfs: &'a Sysfs) -> Result<Self> {
        Ok(Self {
            sysfs,
            mounts: (!sysfs.is_a_copy())
                .then(|| Mounts::read(sysfs))
                .transpose()?,
            devices: HashMap::new(),
            known: Known::default(),
        })
    }

    /// Notes that a block is bad, on each device that has it. All are noted before the first climb,
    /// which may read a device.
    pub fn mark(&mut self, block: Block, evidence: Evidence) {
        let device = self.device(&block.namespace.name);
        let count = block.namespace.block_size / SECTOR;
        self.mark_from(
            &device,
            block.lba * count..(block.lba + 1) * count,
            evidence,
        );
    }

    fn mark_from(&mut self, device: &Device, sectors: Range<u64>, evidence: Evidence) {
        (self.known).insert(&device.node.name, sectors.clone(), evidence);
        let Some((above, step)) = device.step(sectors.start, &self.known) else {
            return;
        };
        if let Ok(first) = step.to {
            self.mark_from(above, first..first + sectors.end - sectors.start, evidence);
        }
        for first in step.dependents {
            self.mark_from(above, first..first + 8, evidence);
        }
    }

    pub fn climb(&mut self, block: Block) -> Way {
        let mut device = &self.device(&block.namespace.name);
        let mut sector = block.lba * (block.namespace.block_size / SECTOR);
        let (mut through, mut redundancy) = (Vec::new(), Vec::new());
        let end = loop {
            if let Some(content) = &device.content {
                break content.clone().map(|mounted| Arrival {
                    mounted,
                    device: device.node.name.clone(),
                    position: sector * SECTOR,
                });
            }
            let step = device.step(sector, &self.known);
            let above = step.as_ref().map(|(above, _)| *above);
            let kind = |device: &Device| Some(device.layer.as_ref()?.kind());
            // An array is named even if the way ends at it.
            if let Some(above) = above.or(device.above.first()) {
                if step.as_ref().is_some_and(|(_, step)| step.to.is_ok())
                    || kind(above) == Some(Kind::Raid)
                {
                    through.push((kind(above), above.node.path.clone()));
                }
            }
            let Some((above, step)) = step else {
                let mut stop = device.outside(sector, &self.known);
                // An array with nothing on it has said all that there is to say of copies.
                stop.may_have_copy &= redundancy.is_empty() || !device.above.is_empty();
                break Err(stop);
            };
            redundancy.extend(step.redundancy);
            match step.to {
                Ok(to) => (device, sector) = (above, to),
                Err(stop) => break Err(stop),
            }
        };
        let of_kind = |wanted, devices: &[(Option<Kind>, String)]| {
            let matching = devices.iter().filter(|(kind, _)| *kind == Some(wanted));
            Vec::from_iter(matching.map(|(_, path)| path.clone()))
        };
        Way {
            partition: of_kind(Kind::Partition, through.get(..1).unwrap_or_default()).pop(),
            mapped: of_kind(Kind::Mapper, &through),
            raid: of_kind(Kind::Raid, &through).into_iter().next(),
            through: through.into_iter().map(|(_, path)| path).collect(),
            redundancy,
            end,
        }
    }

    fn device(&mut self, name: &str) -> Rc<Device> {
        match self.devices.get(name) {
            Some(known) => known.clone(),
            None => self.read(Node::new(self.sysfs, name)),
        }
    }

    fn read(&mut self, node: Node) -> Rc<Device> {
        let mut content = self.content(&node);
        let mut above = Vec::new();
        if content.is_none() && self.mounts.is_some() {
            let holders = names_in(&node.dir.join("holders"));
            above.extend(holders.iter().map(|name| self.device(name)));
        }
        // A disk that is in use as a whole may still show partitions, as a member of RAID does.
        if content.is_none() && names_in(&node.dir.join("holders")).is_empty() {
            let is_partition = |name: &String| {
                name.starts_with(&node.name) && node.dir.join(name).join("start").exists()
            };
            let names = names_in(&node.dir).into_iter().filter(is_partition);
            above.extend(names.map(|name| self.device(&name)));
        }
        if self.mounts.is_none() && above.is_empty() {
            let why = format!(
                "what is on {} cannot be told from a copy of sysfs",
                node.path
            );
            content = Some(Err(Stop::unknown(why)));
        }
        let device = Rc::new(Device {
            layer: LAYERS.iter().find_map(|read| read(&node)),
            node,
            above,
            content,
            header: OnceCell::new(),
        });
        (self.devices).insert(device.node.name.clone(), device.clone());
        device
    }

    fn content(&self, node: &Node) -> Option<Result<Rc<Mounted>, Stop>> {
        let (mounts, id) = (self.mounts.as_ref()?, node.id?);
        if mounts.is_swap(id) {
            return Some(Err(Stop::end(format!("{} holds swap space", node.path))));
        }
        let (mounted, file) = (mounts.on(&node.name, id)?, format!("/dev/{}", node.name));
        // As in a container that has been given another device under this name.
        if block_device(Path::new(&file)) != Some(id) {
            return Some(Err(Stop::unknown(format!(
                "{file} is missing here, or is another device"
            ))));
        }
        Some(Ok(Rc::new(mounted)))
    }
}
