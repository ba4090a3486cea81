// SPDX-License-Identifier: GPL-2.0

//! `nvme-errlog locate`: what lies in a block.
//!
//! A block of a namespace goes up through the partition and device-mapper to a place in a mounted
//! file system, which is asked who owns it. No disk is opened, and no file is read.

mod blocks;
mod ioctl;
mod mapper;
mod mounts;
mod owners;
mod places;
mod progress;
mod report;
mod search;
mod stack;

use crate::cli::Locate;
use anyhow::Result;
use blocks::{warn, Sysfs};
use owners::Owners;
use report::{Finding, Report};
use stack::Stack;
use std::io::Write;

pub fn run(sysfs: &Sysfs, options: &Locate, out: &mut impl Write) -> Result<()> {
    let suspects = match &options.device {
        Some(device) if !options.lbas.is_empty() => blocks::named(sysfs, device, &options.lbas)?,
        device => blocks::logged(sysfs, device.as_slice())?,
    };
    if suspects.is_empty() {
        let nothing = "no media error is on record, so there is no block to look for";
        match options.json {
            true => warn(nothing),
            false => writeln!(out, "{nothing}")?,
        }
    }

    // One search of a file system serves all its blocks.
    let mut stack = Stack::new(sysfs)?;
    let mut owners = Owners::default();
    for block in suspects.iter().flat_map(|suspect| suspect.blocks()) {
        if let Ok((mounted, position)) = stack.climb(block).end {
            owners.want(&mounted, position);
        }
    }
    owners.find();

    for suspect in &suspects {
        let findings = suspect.blocks().map(|block| {
            let way = stack.climb(block);
            let owner = way
                .end
                .as_ref()
                .ok()
                .map(|(at, position)| owners.of(at, *position));
            Finding { block, way, owner }
        });
        for report in Report::of(suspect, findings) {
            report.print(options.json, out)?;
        }
    }
    Ok(())
}
