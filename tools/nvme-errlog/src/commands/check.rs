// SPDX-License-Identifier: GPL-2.0

//! `nvme-errlog check`: a line for each drive whatever happens, and a monitoring plugin's status.

use super::drives;
use crate::cli::Check;
use crate::correlate;
use crate::judge::judge;
use crate::model::{Drive, Level, Remedy, Scope, NO_DRIVE};
use crate::render::{json, verdict, warn};
use crate::sources::file;
use crate::sources::store::Store;
use crate::sources::sysfs::Sysfs;
use jiff::Timestamp;
use std::io::{ErrorKind, Write};
use std::path::Path;
use std::process::ExitCode;

pub fn run(sysfs: &Sysfs, store: &Store, options: &Check, out: &mut impl Write) -> ExitCode {
    let timeout = Some(options.timeout.get());
    let drives = match &options.file {
        None => drives::listed(
            sysfs,
            store,
            &options.devices.names,
            timeout,
            options.since.time,
        ),
        Some(path) => in_file(path),
    };
    let scope = Scope {
        now: options.file.is_none().then(Timestamp::now),
        since: options.since.time,
    };
    report(&drives, scope, options.json, out)
}

fn in_file(path: &Path) -> Vec<Drive> {
    match file::read(path) {
        Ok(file) => {
            file.cautions.iter().chain(&file.problems).for_each(warn);
            file.into_drives()
        }
        Err(error) => vec![Drive::unseen(NO_DRIVE, error, Remedy::GiveALog)],
    }
}

/// Answers a wrong command line. Its usual status, 2, would call a drive critical.
pub fn refuse(error: &clap::Error, json: bool, out: &mut impl Write) -> ExitCode {
    let message = error.to_string();
    let cause = message.lines().next().unwrap_or_default();
    let cause = cause.trim_start_matches("error: ");
    let drive = Drive::unseen(NO_DRIVE, cause, Remedy::ReadTheHelp);
    report(&[drive], Scope::default(), json, out)
}

fn report(drives: &[Drive], scope: Scope, is_json: bool, out: &mut impl Write) -> ExitCode {
    let (mut worst, mut written) = (None, Ok(()));
    for drive in drives {
        let judgement = judge(drive, correlate::faults(drive), scope);
        worst = worst.max(Some(judgement.level()));
        let text = if is_json {
            json::verdict(drive, &judgement).to_string()
        } else {
            verdict::line(drive, &judgement)
        };
        written = written.and_then(|()| writeln!(out, "{text}"));
    }
    match written.and_then(|()| out.flush()) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            warn(error);
            worst = worst.max(Some(Level::Unknown));
        }
        _ => {}
    }
    worst.unwrap_or(Level::Unknown).exit_status().into()
}
