// SPDX-License-Identifier: GPL-2.0

//! `nvme-errlog show`.

use super::{drives, listing};
use crate::cli::Show;
use crate::model::{Drive, Scope, Source};
use crate::render::table::Column::{self, *};
use crate::render::{self, timeline, Printer};
use crate::sources::store::Store;
use crate::sources::sysfs::{device, Sysfs};
use anyhow::{bail, Result};
use jiff::Timestamp;
use std::io::Write;
use std::path::PathBuf;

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

pub fn run(sysfs: &Sysfs, store: &Store, options: &Show, out: &mut impl Write) -> Result<()> {
    let (devices, view) = (&options.devices.names, &options.view);
    let has_messages = options.failures.are_wanted(view);
    // The JSON has no verdict, and need not wait for the store unless a drive may be gone.
    let resolved = device::resolve(sysfs, devices);
    let wholes = if !has_messages && resolved.is_ok() {
        Vec::new()
    } else {
        drives::listed(sysfs, store, devices, None, options.since.time)
    };
    // The kernel's messages need no module.
    let has_news = |drive: &Drive| has_messages && drive.messages().any(|(_, it)| it.is_news());
    let has_module = match sysfs.require_module() {
        Err(error) if !wholes.iter().any(has_news) => return Err(error),
        result => result.map_err(render::warn).is_ok(),
    };
    let gone = Vec::from_iter(wholes.iter().filter(|drive| drive.is_gone));
    let is_gone = |name: &PathBuf| {
        let is_it = |it: &&Drive| it.identity.is_or_was_called(&name.to_string_lossy());
        gone.iter().any(is_it)
    };
    let present = Vec::from_iter(devices.iter().filter(|it| !is_gone(it)).cloned());
    let controllers = match resolved {
        Ok(controllers) => controllers,
        Err(_) if present.is_empty() && !gone.is_empty() => Vec::new(),
        Err(_) => device::resolve(sysfs, &present)?,
    };
    if controllers.is_empty() && gone.is_empty() {
        bail!("this machine has no NVMe controller; check with `nvme list-subsys`");
    }
    let scope = Scope {
        now: Some(Timestamp::now()),
        since: options.since.time,
    };

    let mut verdicts = Vec::new();
    let mut errors = Vec::new();
    let mut print = |drive: &Drive| {
        // A drive that is gone is its own whole, and may share its name with another such.
        let is_it =
            |it: &&Drive| !drive.is_gone && !it.is_gone && it.identity.name == drive.identity.name;
        let whole = wholes.iter().find(is_it).unwrap_or(drive);
        if view.json {
            let failures = drive.lines(Source::Host).filter(|_| has_messages);
            let mut rows = listing::rows(drive, failures.collect(), scope);
            rows.retain(|line| view.selects(line));
            Printer::Json.print(out, &drive.identity, &rows)?;
            if has_messages {
                let messages = listing::messages(&whole.observations, view, scope);
                timeline::json(out, &drive.identity, &messages)?;
            }
        } else {
            let both = [drive, whole];
            verdicts.push(listing::table(both, view, scope, COLUMNS, true, out)?);
        }
        anyhow::Ok(())
    };
    for controller in &controllers {
        match controller.drive() {
            Ok(drive) => print(&drive)?,
            // It was removed after it was listed.
            Err(_) if devices.is_empty() && !controller.exists() => {}
            Err(_) if !has_module => print(&Drive::of_messages(controller.identity(), Vec::new()))?,
            Err(error) => errors.push(controller.explain(error)),
        }
    }
    gone.into_iter().try_for_each(print)?;
    for sentences in verdicts {
        render::paragraph(out, &sentences)?;
    }
    out.flush()?;

    let last = errors.pop();
    errors.into_iter().for_each(render::warn);
    last.map_or(Ok(()), Err)
}
