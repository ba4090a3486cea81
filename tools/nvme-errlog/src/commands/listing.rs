// SPDX-License-Identifier: GPL-2.0

//! A drive's table and the verdict under it, as `show` and `decode` print them.

use crate::cli::View;
use crate::correlate::{self, pairing};
use crate::judge::judge;
use crate::model::{Drive, Line, Scope, Source, When};
use crate::render::table::{Column, Table};
use crate::render::{self, verdict};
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
    if !rows.is_empty() {
        let name = &drive.identity.name;
        if has_title {
            writeln!(out, "{name}")?;
        }
        Table::new(columns).print(out, name, &rows)?;
        writeln!(out)?;
    }
    let judgement = judge(whole, correlate::faults(whole), scope);
    Ok(verdict::paragraph(
        [drive, whole],
        &judgement,
        unlogged,
        all - rows.len(),
    ))
}
