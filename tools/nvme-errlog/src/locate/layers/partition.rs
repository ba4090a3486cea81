// SPDX-License-Identifier: GPL-2.0

//! A partition, of a namespace or of an array.

use super::layer::{Kind, Layer, Node, Step, Stop};
use crate::locate::device::bad::Known;

struct Partition {
    start: u64,
    size: u64,
}

pub fn read(node: &Node) -> Option<Box<dyn Layer>> {
    Some(Box::new(Partition {
        start: node.number("start")?,
        size: node.number("size")?,
    }))
}

impl Layer for Partition {
    fn kind(&self) -> Kind {
        Kind::Partition
    }

    fn step(&self, _: &Node, sector: u64, _: &Known) -> Option<Step> {
        let distance = sector.checked_sub(self.start)?;
        (distance < self.size).then(|| Ok(distance).into())
    }

    fn outside(&self, _: &Node, _: u64) -> Stop {
        Stop::end("it is in no partition, but in the partition table or unused")
    }
}
