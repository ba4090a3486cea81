// SPDX-License-Identifier: GPL-2.0

//! `nvme-errlog ack`.

use super::{drives, record, verdicts};
use crate::cli::Ack;
use crate::model::{Drive, Observation, What, When};
use crate::render::{verdict, warn};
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
    let mut batch = record::take_all(sysfs);
    let now = Timestamp::now();
    for Drive {
        identity,
        observations,
        ..
    } in &named
    {
        if identity.serial.is_none() {
            bail!(
                "{} gives no serial, so the store cannot tell it from others",
                identity.name
            );
        }
        // What only a command shows: SMART and, where the module does not have it, the log.
        let answers = observations.iter().filter(|seen| match seen.what {
            What::Smart(_) | What::Link(_) => seen.when.seen() >= Some(start),
            What::Line(_) => seen.when == When::Unknown,
            _ => false,
        });
        let ack = Observation::new(When::At(now), What::Ack(options.note.clone()));
        let dead = observations
            .iter()
            .filter(|seen| matches!(seen.what, What::Dead));
        for mut seen in answers.cloned().chain([ack]).chain(dead.cloned()) {
            if seen.when == When::Unknown {
                seen.when = When::Before(now);
            }
            batch.others.push_back((identity.clone(), seen));
        }
    }
    writer.commit(&batch, warn)?;
    verdicts::publish(sysfs, store);

    for drive in &store.gather(sysfs, &options.devices, None) {
        let judgement = drives::judge_now(drive, None);
        writeln!(out, "{}", verdict::acknowledged(drive, &judgement))?;
    }
    Ok(())
}
