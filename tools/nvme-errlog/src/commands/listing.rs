// SPDX-License-Identifier: GPL-2.0

//! A drive's table and the verdict under it, as `show` and `decode` print them.

use crate::cli::View;
use crate::correlate::{self, pairing};
use crate::judge::judge;
use crate::model::kernel::Message;
use crate::model::{Drive, Line, Observation, Scope, Source, When};
use crate::render::table::{Column, Table};
use crate::render::{self, timeline, verdict};
use std::io::{self, Write};

/// The entries and `failures`, newest first, less those that `--since` leaves out.
pub fn rows<'a>(drive: &'a Drive, failures: Vec<&'a Line>, scope: Scope) -> Vec<&'a Line> {
    let mut rows = render::merge(drive.lines(Source::Drive), failures, |a, b| a >= b);
    rows.retain(|line| {
        scope
            .since
            .is_none_or(|since| When::of(line).is_since(since))
    });
    rows
}

/// The kernel's messages from the first that is news, oldest first.
pub fn messages<'a>(
    observations: &'a [Observation],
    view: &View,
    scope: Scope,
) -> Vec<(&'a Observation, &'a Message)> {
    let recent = (observations.iter())
        .filter(|seen| scope.since.is_none_or(|since| seen.when.is_since(since)));
    let messages = recent.filter_map(|seen| Some((seen, seen.message()?)));
    let messages = messages.skip_while(|(_, message)| !message.is_news());
    messages
        .filter(|(_, message)| view.selects_class(message.class()))
        .collect()
}

/// Prints the table if it has rows, and returns the sentences that go under it.
/// The verdict is on `whole`, which is `drive` with whatever else is known of it.
pub fn table(
    [drive, whole]: [&Drive; 2],
    view: &View,
    scope: Scope,
    columns: &'static [Column],
    has_title: bool,
    out: &mut impl Write,
) -> io::Result<Vec<String>> {
    let failures = pairing::unlogged(drive);
    let unlogged = failures.len();
    let mut rows = rows(drive, failures, scope);
    let all = rows.len();
    rows.retain(|line| view.selects(line));
    let (name, messages) = (
        &drive.identity.name,
        messages(&whole.observations, view, scope),
    );
    if has_title && !(rows.is_empty() && messages.is_empty()) {
        writeln!(out, "{name}")?;
    }
    if !rows.is_empty() {
        Table::new(columns).print(out, name, &rows)?;
        writeln!(out)?;
    }
    if !messages.is_empty() {
        timeline::table(out, &messages)?;
    }
    let judgement = judge(whole, correlate::faults(whole), scope);
    Ok(verdict::paragraph(
        [drive, whole],
        &judgement,
        unlogged,
        all - rows.len(),
    ))
}
