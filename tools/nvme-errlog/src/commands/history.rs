// SPDX-License-Identifier: GPL-2.0

//! `nvme-errlog history`.

use super::drives;
use crate::cli::History;
use crate::correlate::pairing;
use crate::model::Drive;
use crate::render::history;
use crate::sources::store::Store;
use crate::sources::sysfs::Sysfs;
use anyhow::{bail, Result};
use std::io::Write;

/// Prints what there is even if the store cannot be read, and then fails.
pub fn run(sysfs: &Sysfs, store: &Store, options: &History, out: &mut impl Write) -> Result<()> {
    let mut drives = drives::named(sysfs, &store.whole(), &options.devices.names, None)?;
    let trouble = drives.iter().find_map(Drive::store_obstacle).cloned();
    drives.retain(|drive| drive.is_live);
    let since = options.since.time;
    if options.json {
        for object in history::objects(&drives, since) {
            writeln!(out, "{object}")?;
        }
    } else {
        let pages = (drives.iter()).map(|it| history::page(it, &pairing::unlogged(it), since));
        write!(out, "{}", Vec::from_iter(pages).join("\n"))?;
    }
    out.flush()?;
    match trouble {
        Some(obstacle) => bail!("{}", obstacle.why),
        None if drives.is_empty() => bail!("this machine has no NVMe drive, and remembers none"),
        None => Ok(()),
    }
}
