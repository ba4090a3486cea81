// SPDX-License-Identifier: GPL-2.0

//! `nvme-errlog decode`.

use super::{listing, show};
use crate::cli::View;
use crate::escape::{safe, safe_json};
use crate::model::{Coverage, Identity, Line, Scope, Source};
use crate::render::table::Column::{self, *};
use crate::render::{self, json, timeline, warn};
use crate::sources::file;
use crate::sources::paste::{Section, HOW_TO_SAVE};
use anyhow::{bail, Result};
use serde_json::Map;
use std::collections::HashSet;
use std::io::Write;
use std::path::Path;

const COLUMNS: &[Column] = &[
    Entry, Repeats, Class, Status, Command, Queue, Namespace, Place,
];

pub fn run(path: &Path, view: &View, has_messages: bool, out: &mut impl Write) -> Result<()> {
    let file = file::read(path)?;
    file.cautions.iter().for_each(warn);
    let is_unread = |section: &Section| matches!(section.log, Coverage::Unread(_));
    let has_log = !file.sections.iter().all(is_unread);
    let mut problems = file.problems.clone();
    for section in file
        .sections
        .iter()
        .filter(|it| it.mentions_log() || !has_log)
    {
        if let Coverage::Unread(reason) = &section.log {
            let name = &section.identity.name;
            problems.push(safe(&format!(
                "{name}: holds no log: {reason}; {HOW_TO_SAVE}"
            )));
        }
    }

    if view.json {
        for section in &file.sections {
            print_json(section, view, file.sections.len() > 1, out)?;
            let messages = listing::messages(&section.messages, view, Scope::default());
            if has_messages {
                let name = section
                    .device
                    .as_ref()
                    .unwrap_or(&section.identity.name)
                    .clone();
                timeline::json(
                    out,
                    &Identity {
                        name,
                        ..section.identity.clone()
                    },
                    &messages,
                )?;
            } else if !messages.is_empty() && section.has_only_messages() {
                let name = &section.identity.name;
                warn(format_args!(
                    "{name}: has only the kernel's messages, which --failures prints"
                ));
            }
        }
    } else if has_log {
        let drives = file.into_drives();
        let mut verdicts = Vec::new();
        for drive in &drives {
            let mut lines = drive.observations.iter().filter_map(|seen| seen.line());
            let has_times = lines.any(|line| line.has_trigger || line.source == Source::Host);
            let columns = if has_times { show::COLUMNS } else { COLUMNS };
            verdicts.push(listing::table(
                [drive; 2],
                view,
                Scope::default(),
                columns,
                drives.len() > 1,
                out,
            )?);
        }
        for sentences in verdicts {
            render::paragraph(out, &sentences)?;
        }
    }
    out.flush()?;

    let last = problems.pop();
    problems.iter().for_each(warn);
    last.map_or(Ok(()), |problem| bail!(problem))
}

/// An entry is the same object in every form, unless the drive is part of its line, or one of many.
fn print_json(
    section: &Section,
    view: &View,
    is_several: bool,
    out: &mut impl Write,
) -> Result<()> {
    let names = [
        ("device", &section.device),
        ("serial", &section.identity.serial),
        ("model", &section.identity.model),
    ];
    let names: Map<_, _> = (names.into_iter())
        .filter(|_| is_several || section.is_named_by_lines())
        .filter_map(|(key, name)| Some((key.to_owned(), name.as_deref()?.into())))
        .collect();
    // The notice of an event says nothing that the entry which it brought does not.
    let events: HashSet<_> = section.entries.iter().map(|entry| &entry.aen).collect();
    let is_news = |failure: &&Line| failure.number.is_some() || !events.contains(&failure.aen);
    let lines = (section.entries.iter()).chain(section.failures.iter().filter(is_news));
    for line in lines.filter(|line| view.selects(line)) {
        let mut object = names.clone();
        object.extend(json::line(Map::new(), line));
        writeln!(out, "{}", safe_json(&object.into()))?;
    }
    Ok(())
}
