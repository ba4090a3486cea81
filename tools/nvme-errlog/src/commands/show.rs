// SPDX-License-Identifier: GPL-2.0

//! `nvme-errlog show`.

use super::listing;
use crate::cli::Show;
use crate::model::{Scope, Source};
use crate::render::table::Column::{self, *};
use crate::render::{self, Printer};
use crate::sources::sysfs::{device, Sysfs};
use anyhow::{bail, Result};
use jiff::Timestamp;
use std::io::Write;

pub const COLUMNS: &[Column] = &[
    DateAndTime,
    Entry,
    Repeats,
    Class,
    Status,
    Command,
    Namespace,
    Place,
    Sender,
];

pub fn run(sysfs: &Sysfs, options: &Show, out: &mut impl Write) -> Result<()> {
    sysfs.require_module()?;
    let (devices, view) = (&options.devices.names, &options.view);
    let controllers = device::resolve(sysfs, devices)?;
    if controllers.is_empty() {
        bail!("this machine has no NVMe controller; check with `nvme list-subsys`");
    }
    let scope = Scope {
        now: Some(Timestamp::now()),
        since: options.since.time,
    };

    let mut verdicts = Vec::new();
    let mut errors = Vec::new();
    for controller in &controllers {
        let drive = match controller.drive() {
            Ok(drive) => drive,
            // It was removed after it was listed.
            Err(_) if devices.is_empty() && !controller.exists() => continue,
            Err(error) => {
                errors.push(controller.explain(error));
                continue;
            }
        };
        if view.json {
            let failures = drive
                .lines(Source::Host)
                .filter(|_| options.failures.are_wanted(view));
            let mut rows = listing::rows(&drive, failures.collect(), scope);
            rows.retain(|line| view.selects(line));
            Printer::Json.print(out, &drive.identity, &rows)?;
        } else {
            verdicts.push(listing::table(&drive, view, scope, COLUMNS, true, out)?);
        }
    }
    for sentences in verdicts {
        render::paragraph(out, &sentences)?;
    }
    out.flush()?;

    let last = errors.pop();
    errors.into_iter().for_each(render::warn);
    last.map_or(Ok(()), Err)
}
