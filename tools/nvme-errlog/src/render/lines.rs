// SPDX-License-Identifier: GPL-2.0

//! Entries and failures, as a table or as JSON.

use super::json;
use super::table::{Column, Table};
use crate::model::{Identity, Line};
use jiff::Timestamp;
use serde_json::Value;
use std::io::{self, Write};

pub enum Printer {
    Table(Table),
    Json,
}

impl Printer {
    pub fn new(is_json: bool, columns: &'static [Column]) -> Self {
        if is_json {
            return Self::Json;
        }
        Self::Table(Table::new(columns))
    }

    pub fn print(
        &mut self,
        out: &mut impl Write,
        drive: &Identity,
        lines: &[&Line],
    ) -> io::Result<()> {
        match self {
            Self::Table(table) => table.print(out, &drive.name, lines),
            Self::Json => lines.iter().try_for_each(|line| {
                writeln!(out, "{}", Value::from(json::line(json::label(drive), line)))
            }),
        }
    }
}

/// Merges two lists by time, and keeps the order of each, since the clock can go back.
/// `goes_first` is given an entry's time and a failure's.
pub fn merge<'a>(
    entries: impl IntoIterator<Item = &'a Line>,
    failures: impl IntoIterator<Item = &'a Line>,
    goes_first: fn(Option<Timestamp>, Option<Timestamp>) -> bool,
) -> Vec<&'a Line> {
    let (mut merged, mut entries) = (Vec::new(), entries.into_iter().peekable());
    for failure in failures {
        let is_due = |entry: &&Line| goes_first(entry.time, failure.time);
        merged.extend(std::iter::from_fn(|| entries.next_if(is_due)));
        merged.push(failure);
    }
    merged.extend(entries);
    merged
}
