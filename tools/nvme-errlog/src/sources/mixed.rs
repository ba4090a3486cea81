// SPDX-License-Identifier: GPL-2.0

//! An input may hold both the kernel's messages and other programs' reports. This reads each with
//! its own reader, and puts together what they say of one drive.

use super::dump::{self, Dump};
use super::kernel::{Journal, Log, Logged};
use super::paste::{self, Reading, Section};
use super::stream;
use anyhow::{bail, Result};
use std::path::Path;

/// What is in `file`, or on standard input if there is no file.
pub fn read(file: Option<&Path>) -> Result<Reading> {
    let mut log = Log::default();
    let (text, numbers, is_cut) = match dump::read(file)? {
        Dump::Bytes(bytes) => {
            let Some(mut text) = paste::text(&bytes)? else {
                return paste::page(&bytes);
            };
            drop(bytes);
            if Journal::is_in(text.as_bytes()) {
                text = Journal::default().flatten(text.as_bytes(), true);
            }
            read_mail(&text, &mut log);
            (text, Vec::new(), false)
        }
        Dump::Log {
            input,
            is_coloured,
            has_fields,
        } => {
            let journal = has_fields.then(Journal::default);
            let excerpt = stream::read(input, is_coloured, journal, &mut log)?;
            (paste::plain(&excerpt.text), excerpt.numbers, excerpt.is_cut)
        }
    };
    let summary = log.finish();
    let mut reading = paste::read_text(&text, numbers)?;
    if summary.drives.is_empty() && reading.is_empty() {
        let why = summary
            .cautions
            .first()
            .map(|why| format!("is a kernel log that names no NVMe drive; {why}"));
        bail!(why.unwrap_or_else(|| paste::refusal(&text)));
    }
    join(&mut reading.sections, summary.drives);
    for section in &mut reading.sections {
        section.doubts.clone_from(&summary.cautions);
    }
    reading.cautions.extend(summary.cautions);
    if is_cut || summary.is_incomplete {
        let why = "holds more than can be judged at once, so part is left out; split it";
        reading.problems.push(why.into());
        reading.sections.iter_mut().for_each(|it| it.is_cut = true);
    }
    Ok(reading)
}

/// A mail's source has `=3D` for `=`, and `=` where it has broken a line.
fn read_mail(text: &str, log: &mut Log) {
    if !text.contains("=3D") {
        return log.read(text.as_bytes(), |_| {});
    }
    let text = text.replace("=\n", "").replace("=20", " ");
    log.read(text.replace("=3D", "=").as_bytes(), |_| {});
}

/// Messages go with the report that has their serial, or else their controller's name. One drive's
/// messages beside one report that names nothing else are taken to be of that report's drive.
fn join(sections: &mut Vec<Section>, drives: Vec<Logged>) {
    let (reports, is_only) = (sections.len(), drives.len() == 1);
    let mut others = Vec::new();
    // A report is of the last drive that had its name.
    for drive in drives.into_iter().rev() {
        // Beside a report, a drive of which the kernel has nothing to say is not what is asked about.
        if reports > 0 && !drive.has_news() {
            continue;
        }
        let serial = &drive.identity.serial;
        let may_be = |it: &Section| {
            it.messages.is_empty()
                && (serial.is_none() || it.identity.serial.is_none())
                && (it.host.is_none() || drive.host.is_none() || it.host == drive.host)
        };
        let has_no_name =
            |it: &Section| it.device.is_none() || !drive.identity.name.starts_with("nvme");
        let place = (sections
            .iter()
            .rposition(|it| serial.is_some() && it.identity.serial == *serial))
        .or_else(|| {
            sections
                .iter()
                .rposition(|it| may_be(it) && it.is_of(&drive.identity.name))
        })
        .or_else(|| {
            (is_only && reports == 1 && may_be(&sections[0]) && has_no_name(&sections[0]))
                .then_some(0)
        });
        match place {
            Some(at) => sections[at].add_messages(drive.identity, drive.observations),
            None => others.push(Section::of_messages(
                drive.identity,
                drive.host,
                drive.observations,
            )),
        }
    }
    sections.extend(others.into_iter().rev());
}
