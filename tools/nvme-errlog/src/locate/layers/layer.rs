// SPDX-License-Identifier: GPL-2.0

//! What every layer is given, and what it answers.

use crate::locate::device::bad::{Known, Redundancy};
use crate::sources::sysfs::block::{device_number, number};
use crate::sources::sysfs::Sysfs;
use rustix::fs::Dev;
use std::fs;
use std::path::PathBuf;

/// A block device, as sysfs has it.
pub struct Node {
    /// The kernel's name, such as `dm-0`.
    pub name: String,
    /// Such as `/dev/nvme0n1p1` or `/dev/mapper/vg-root`.
    pub path: String,
    pub id: Option<Dev>,
    pub dir: PathBuf,
}

impl Node {
    pub fn new(sysfs: &Sysfs, name: &str) -> Self {
        let mut node = Self {
            name: name.into(),
            path: format!("/dev/{name}"),
            id: None,
            dir: sysfs.path("class/block").join(name),
        };
        node.id = node.text("dev").and_then(|text| device_number(&text));
        if let Some(name) = node.text("dm/name") {
            node.path = format!("/dev/mapper/{name}");
        }
        node
    }

    pub fn text(&self, file: &str) -> Option<String> {
        Some(fs::read_to_string(self.dir.join(file)).ok()?.trim().into())
    }

    pub fn number(&self, file: &str) -> Option<u64> {
        number(&self.dir.join(file))
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Partition,
    Mapper,
    Raid,
}

/// How a device is made of those below it.
pub trait Layer {
    fn kind(&self) -> Kind;

    /// What the device keeps in `sector` of the device `below`, if it has or may have that sector.
    fn step(&self, below: &Node, sector: u64, known: &Known) -> Option<Step>;

    /// What to say of a sector of `below` that no device above it has.
    fn outside(&self, below: &Node, sector: u64) -> Stop;
}

pub struct Step {
    /// The sector of the device above.
    pub to: Result<u64, Stop>,
    pub redundancy: Option<Redundancy>,
    /// The first sectors of the other 4 KiB of the device above that it reads this one for.
    pub dependents: Vec<u64>,
}

impl From<Result<u64, Stop>> for Step {
    fn from(to: Result<u64, Stop>) -> Self {
        Self {
            to,
            redundancy: None,
            dependents: Vec::new(),
        }
    }
}

/// The end of the way, short of a file system.
#[derive(Clone)]
pub struct Stop {
    /// A clause.
    pub why: String,
    pub content: Option<&'static str>,
    /// Whether something that is not followed may keep a copy.
    pub may_have_copy: bool,
}

impl Stop {
    /// The way goes on, but is not followed.
    pub fn unknown(why: impl Into<String>) -> Self {
        Self {
            may_have_copy: true,
            ..Self::end(why)
        }
    }

    pub fn end(why: impl Into<String>) -> Self {
        Self {
            why: why.into(),
            content: None,
            may_have_copy: false,
        }
    }

    pub fn holding(self, content: &'static str) -> Self {
        Self {
            content: Some(content),
            ..self
        }
    }
}
