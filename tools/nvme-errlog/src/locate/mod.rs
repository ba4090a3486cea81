// SPDX-License-Identifier: GPL-2.0

//! `nvme-errlog locate`: what lies in a block, and whether there is a good copy.
//!
//! A block of a namespace goes up through `layers` to a place in a mounted file system. `files`
//! finds its owner there, with the readers in `formats`. Nobody is made to read a bad block.

mod blocks;
mod device;
mod files;
mod formats;
mod image;
mod layers;
mod places;
mod recorded;
mod report;

pub use image::in_image;

use crate::cli::Locate;
use crate::render::warn;
use crate::sources::store::Store;
use crate::sources::sysfs::Sysfs;
use anyhow::Result;
use device::bad::Evidence;
use files::Owners;
use layers::Stack;
use recorded::Records;
use report::{Finding, Report};
use std::io::Write;

pub fn run(sysfs: &Sysfs, store: &Store, options: &Locate, out: &mut impl Write) -> Result<()> {
    let records = Records::read(sysfs, store);
    let suspects = match &options.device {
        Some(device) if !options.lbas.is_empty() => blocks::named(sysfs, device, &options.lbas)?,
        device => records.of(sysfs, device.as_deref())?,
    };
    if suspects.is_empty() {
        let nothing = "no media error is on record, so there is no block to look for";
        if options.json {
            warn(nothing);
        } else {
            writeln!(out, "{nothing}")?;
        }
        return Ok(());
    }
    let wanted = || suspects.iter().flat_map(|suspect| suspect.blocks());

    let mut stack = Stack::new(sysfs)?;
    for suspect in records.all() {
        let evidence = match suspect.length {
            1 if !suspect.is_first_only && !suspect.is_acknowledged => Evidence::Failed,
            _ => Evidence::InFailedCommand,
        };
        suspect
            .blocks()
            .for_each(|block| stack.mark(block, evidence));
    }
    wanted().for_each(|block| stack.mark(block, Evidence::Suspected));

    let mut owners = Owners::default();
    for arrival in wanted().filter_map(|block| stack.climb(block).end.ok()) {
        owners.want(arrival);
    }
    owners.find(&stack.known);

    for suspect in &suspects {
        let findings = suspect.blocks().map(|block| {
            let way = stack.climb(block);
            let place = way.end.as_ref().ok().and_then(|arrival| owners.at(arrival));
            Finding { block, way, place }
        });
        for report in Report::of(suspect, findings) {
            report.print(options.json, out)?;
        }
    }
    Ok(())
}
