// SPDX-License-Identifier: GPL-2.0

//! `nvme-errlog ack`.

use super::{drives, record, verdicts};
use crate::cli::Ack;
use crate::model::{Drive, Observation, What, When};
use crate::render::verdict;
use crate::sources::store::{Store, Writer};
use crate::sources::sysfs::Sysfs;
use anyhow::{bail, Result};
use jiff::Timestamp;
use std::io::Write;

/// Acknowledges all of the drives or none, and says what still stands.
pub fn run(sysfs: &Sysfs, store: &Store, options: &Ack, out: &mut impl Write) -> Result<()> {
    let mut writer = Writer::new(store.path()?);
    let start = Timestamp::now();
    let timeout = Some(options.timeout.get());
    let named = drives::named(sysfs, store, &options.devices, timeout)?;
    if let Some(drive) = named.iter().find(|drive| drive.identity.serial.is_none()) {
        bail!(
            "{} gives no serial, so the store cannot tell it from others",
            drive.identity.name
        );
    }
    // The store is locked by then, so that `record` adds nothing between this look and the ack.
    record::commit(&mut writer, sysfs, store, || {
        let (mut batch, now) = (record::take_all(sysfs), Timestamp::now());
        for drive in &named {
            let all = observations(drive, [start, now], options.note.clone());
            batch
                .others
                .extend(all.map(|seen| (drive.identity.clone(), seen)));
        }
        batch
    })?;
    verdicts::publish(sysfs, store);

    for drive in &store.gather(sysfs, &options.devices, None) {
        let judgement = drives::judge_now(drive, None);
        writeln!(out, "{}", verdict::acknowledged(drive, &judgement))?;
    }
    Ok(())
}

/// The ack, and with it what only the look at the drive since `start` has shown.
fn observations(
    drive: &Drive,
    [start, now]: [Timestamp; 2],
    note: Option<String>,
) -> impl Iterator<Item = Observation> + '_ {
    let answers = drive
        .observations
        .iter()
        .filter_map(move |seen| match seen.what {
            What::Smart(_) | What::Link(_) if seen.when.seen() >= Some(start) => Some(seen.clone()),
            // The log, where the module does not have it.
            What::Line(_) if seen.when == When::Unknown => {
                Some(Observation::new(When::Before(now), seen.what.clone()))
            }
            _ => None,
        });
    let ack = Observation::new(When::At(now), What::Ack(note));
    let dead = (drive.observations.iter()).filter(|seen| matches!(seen.what, What::Dead));
    answers.chain([ack]).chain(dead.cloned())
}
