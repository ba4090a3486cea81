// SPDX-License-Identifier: GPL-2.0

//! Applying the module's rule for junk to entries that have come as text.

use super::line;
use crate::model::Line;
use errlog::spec::class::Class;
use errlog::spec::junk::{self, Numbers};
use errlog::spec::status::Status;

/// Marks the junk among `entries`, and gives it the class that the module would.
pub fn mark(entries: &mut [Line]) {
    // The module gives the entries of one page the same time.
    for page in entries.chunk_by_mut(|a, b| a.time == b.time) {
        // A number that is missing speaks against nothing.
        let numbers = Vec::from_iter(page.iter().map(|entry| Numbers {
            error_count: entry.number.unwrap_or(0),
            sqid: entry.sqid.unwrap_or(0),
        }));
        let memory = junk::memory(page.len(), |slot| numbers.get(slot).copied());
        for (slot, entry) in page.iter_mut().enumerate() {
            let is_memory = memory.as_ref().is_some_and(|is_memory| is_memory(slot));
            if is_memory && !entry.has_command {
                *entry = without_meaning(entry);
            }
            let status = entry.status_field.unwrap_or(Status(0));
            entry.is_on_memory = memory.is_some();
            entry.is_junk = entry.class() == Class::Unknown
                && junk::is_junk(numbers[slot], status, is_memory, entry.has_command);
        }
    }
}

fn without_meaning(entry: &Line) -> Line {
    const UNKNOWN: &str = "class=unknown";
    let words = entry.text.split(' ').filter(|it| !it.starts_with("parm="));
    let class = |word| Some(word).filter(|it: &&str| !it.starts_with("class="));
    let mut words = Vec::from_iter(words.map(|word| class(word).unwrap_or(UNKNOWN)));
    if entry.class.is_none() {
        words.push(UNKNOWN);
    }
    line::parse(words.join(" ").as_bytes(), entry.source)
}
