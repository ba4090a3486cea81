// SPDX-License-Identifier: GPL-2.0

//! The module's rules for junk, applied to lines of text.

use crate::record::Record;
use errlog::spec::class::Class;
use errlog::spec::junk::{self, Numbers};
use errlog::spec::status::Status;

/// Gives the entries of each page of firmware memory the class that the module would.
pub fn mark_memory(entries: &mut [Record]) {
    for page in entries
        .chunk_by_mut(share_a_page)
        .filter(|page| is_memory(page))
    {
        let all: Vec<_> = page.iter().map(numbers).collect();
        let is_memory = junk::memory(all.len(), |slot| all.get(slot).copied());
        for (slot, entry) in page.iter_mut().enumerate() {
            if !has_cause(entry) && is_memory.as_ref().is_some_and(|is| is(slot)) {
                entry.set("class", Class::Unknown.name());
                entry.remove("parm");
            }
        }
    }
}

/// Whether any page that `entries` came from was firmware memory.
pub fn has_memory(entries: &[Record]) -> bool {
    entries.chunk_by(share_a_page).any(is_memory)
}

/// Whether `entry` tells of no error that happened.
pub fn is_junk(entry: &Record, has_memory: bool) -> bool {
    let status = entry
        .number("status_field")
        .map(|field| Status(field as u16));
    let is_odd =
        has_memory || numbers(entry).are_impossible() || status.is_some_and(Status::is_all_ones);
    entry.class() == Class::Unknown && !has_cause(entry) && is_odd
}

fn share_a_page(a: &Record, b: &Record) -> bool {
    ["time", "trigger"]
        .iter()
        .all(|key| a.text(key) == b.text(key))
}

fn has_cause(entry: &Record) -> bool {
    entry.text("cmd_opcode").is_some()
}

fn is_memory(page: &[Record]) -> bool {
    junk::memory(page.len(), |slot| page.get(slot).map(numbers)).is_some()
}

/// A number that is missing speaks against nothing.
fn numbers(entry: &Record) -> Numbers {
    Numbers {
        error_count: entry.number("error_count").unwrap_or(0),
        sqid: entry.number("sqid").unwrap_or(0) as u16,
    }
}
