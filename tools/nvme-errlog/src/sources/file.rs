// SPDX-License-Identifier: GPL-2.0

//! The drives in a file, or on standard input.

use super::mixed;
use super::paste::{Reading, Section};
use crate::escape::safe;
use crate::model::{Coverage, Drive, Line};
use anyhow::{Context, Result};
use jiff::SignedDuration;
use std::collections::{HashMap, HashSet};
use std::path::Path;

pub struct File {
    pub name: String,
    /// What it says under each device's name, in its order.
    pub sections: Vec<Section>,
    /// What could not be read, or is in doubt.
    pub problems: Vec<String>,
    /// Doubts about the whole.
    pub cautions: Vec<String>,
}

/// `-` is standard input.
pub fn read(path: &Path) -> Result<File> {
    let path = Some(path).filter(|&path| path != Path::new("-"));
    let name = safe(&path.map_or("standard input".into(), Path::to_string_lossy));
    let Reading {
        mut sections,
        problems,
        cautions,
    } = mixed::read(path).context(name.clone())?;
    name_sections(&name, &mut sections);
    let named = |text: &str| safe(&format!("{name}: {text}"));
    Ok(File {
        problems: problems.iter().map(|problem| named(problem)).collect(),
        cautions: cautions.iter().map(|caution| named(caution)).collect(),
        sections,
        name,
    })
}

/// Gives each section a name of its own.
fn name_sections(file: &str, sections: &mut [Section]) {
    // Nothing else in its verdict would say which controller the kernel's messages are about.
    if let [only] = sections {
        if !only.has_only_messages() {
            only.identity.name = file.into();
            return;
        }
    }
    let has_hosts = sections.len() > 1;
    let mut taken = HashSet::new();
    for (section, number) in sections.iter_mut().zip(1..) {
        let serial = section.identity.serial.clone();
        let device = match section.device.take() {
            Some(device) if taken.insert((device.clone(), serial)) => device,
            Some(device) => format!("{device}, drive {number}"),
            None => format!("drive {number}"),
        };
        let host = section
            .host
            .as_ref()
            .filter(|_| has_hosts)
            .map(|host| format!("{host}: "));
        section.identity.name = safe(&format!("{file} ({}{device})", host.unwrap_or_default()));
        section.device = Some(device);
    }
}

impl File {
    /// The module's lines with one model and serial are one drive's, whatever their controller
    /// was called at the time.
    pub fn into_drives(self) -> Vec<Drive> {
        let is_named = self.sections.iter().any(Section::has_only_messages);
        let (mut drives, mut places) = (Vec::<Drive>::new(), HashMap::new());
        for section in self.sections {
            let identity = &section.identity;
            let serial = identity.serial.clone();
            let place = match serial.filter(|_| section.is_named_by_lines()) {
                Some(serial) => {
                    *(places.entry((serial, identity.model.clone()))).or_insert(drives.len())
                }
                None => drives.len(),
            };
            let drive = section.into_drive();
            match drives.get_mut(place) {
                Some(known) => absorb(known, drive),
                None => drives.push(drive),
            }
        }
        for drive in &mut drives {
            drop_copies(drive);
            if !self.problems.is_empty() && drive.log == Coverage::Whole {
                drive.log = Coverage::Part { missing: None };
            }
        }
        if let ([only], false) = (&mut drives[..], is_named) {
            only.identity.name = self.name;
        }
        drives
    }
}

/// Two saved copies of a history overlap. A line's time and number make it unique.
fn drop_copies(drive: &mut Drive) {
    let mut known = HashSet::new();
    drive.observations.retain(|seen| {
        let line = seen
            .line()
            .filter(|it| it.time.is_some() && it.number.is_some());
        line.is_none_or(|it| {
            known.insert((it.source, it.time, it.number, it.sqid, it.cmdid, it.lba))
        })
    });
    // In the kernel log a line has only the logger's time, if any, and two loggers' times differ.
    const DRIFT: SignedDuration = SignedDuration::from_mins(10);
    let is_logged = |it: &&Line| it.number.is_some() && !it.text.starts_with("time=");
    let mut lines = Vec::from_iter(drive.observations.iter().enumerate().filter_map(
        |(at, seen)| {
            let line = seen
                .line()
                .filter(is_logged)
                .filter(|_| seen.when.is_new())?;
            Some((&line.text, line.time.is_none(), line.time, at))
        },
    ));
    lines.sort_unstable();
    let mut copies = HashSet::new();
    lines.dedup_by(|next, first| {
        let is_near = (next.2.zip(first.2)).is_none_or(|(a, b)| a.duration_since(b) <= DRIFT);
        next.0 == first.0 && is_near && copies.insert(next.3)
    });
    let mut places = 0..;
    (drive.observations).retain(|_| places.next().is_some_and(|at| !copies.contains(&at)));
}

fn absorb(known: &mut Drive, other: Drive) {
    let latest = |drive: &Drive| drive.observations.iter().map(|it| it.when.seen()).max();
    if latest(&other) > latest(known) {
        known.identity = other.identity;
    }
    known.observations.extend(other.observations);
    known.observations.sort_by_key(|it| it.when.seen());
    known.obstacles.extend(other.obstacles);
    if known.log == Coverage::Whole {
        known.log = other.log;
    }
}
