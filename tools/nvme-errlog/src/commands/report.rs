// SPDX-License-Identifier: GPL-2.0

//! `nvme-errlog report`.

use super::drives;
use crate::cli::Report;
use crate::correlate::pairing;
use crate::model::Remedy;
use crate::render::{report, warn};
use crate::sources::store::Store;
use crate::sources::sysfs::Sysfs;
use anyhow::{bail, Result};
use jiff::Timestamp;
use std::io::Write;
use std::slice;

pub fn run(sysfs: &Sysfs, store: &Store, options: &Report, out: &mut impl Write) -> Result<()> {
    let (devices, timeout) = (slice::from_ref(&options.device), options.timeout.get());
    let mut drives = drives::named(sysfs, &store.whole(), devices, Some(timeout))?;
    let [drive] = &mut drives[..] else {
        let names = Vec::from_iter(drives.iter().map(|drive| drive.identity.name.as_str()));
        bail!(
            "{} stands for several drives: {}",
            options.device.display(),
            names.join(", ")
        );
    };
    // The page only says that something was not read. The reason can name a file.
    let unread = drive
        .obstacles
        .iter()
        .filter(|it| it.remedy != Remedy::FindTheDrive);
    unread.for_each(|obstacle| warn(&obstacle.why));
    report::redact(drive);
    let (judgement, unlogged) = (drives::judge_now(drive, None), pairing::unlogged(drive));
    Ok(write!(
        out,
        "{}",
        report::page(drive, &judgement, &unlogged, Timestamp::now())
    )?)
}
