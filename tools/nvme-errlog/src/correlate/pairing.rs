// SPDX-License-Identifier: GPL-2.0

//! Finding the entry and the failure that tell of one fault.

use crate::model::{Drive, Line, Source};
use jiff::SignedDuration;
use std::collections::HashMap;

#[derive(Eq, Hash, PartialEq)]
enum Key<'a> {
    /// Queue, command id and status code, and the first block if the entry knows its command.
    Command([u16; 3], Option<u64>),
    Aen(&'a str),
}

/// How many entries with its queue, id and status are tried for a failure. It keeps the time linear.
const MOST_TRIES: usize = 64;

/// For each failure, the index of its entry. Both are newest first, and no entry is given twice.
pub fn pair(entries: &[&Line], failures: &[&Line]) -> Vec<Option<usize>> {
    if failures.is_empty() {
        return Vec::new();
    }
    let mut waiting = HashMap::<_, Vec<_>>::new();
    for (index, entry) in entries.iter().enumerate().rev() {
        for key in keys_of_entry(entry) {
            waiting.entry(key).or_default().push(index);
        }
    }
    // An entry can answer both for a command and for the event that announced it.
    let mut take = |key, failure: &Line| {
        let candidates = waiting.get_mut(&key)?;
        let mut newest = candidates.iter().rev().take(MOST_TRIES);
        let depth = newest
            .position(|&at| can_follow(entries[at], failure) && is_within(entries[at], failure))?;
        Some(candidates.remove(candidates.len() - 1 - depth))
    };
    let partner = |&failure| {
        let mut keys = keys_of_failure(failure).into_iter();
        keys.find_map(|key| take(key, failure))
    };
    failures.iter().map(partner).collect()
}

/// Whether `entry` was read late enough to be that of `failure`. Command ids come round again.
fn can_follow(entry: &Line, failure: &Line) -> bool {
    /// An entry can overtake its command's completion, but not by this much.
    const SLACK: SignedDuration = SignedDuration::from_secs(5);
    match entry.time.zip(failure.time) {
        Some((read, failed)) if entry.is_backlog => failed <= read,
        Some((read, failed)) => failed.duration_since(read) <= SLACK,
        None => !entry.is_backlog,
    }
}

/// Whether the block that `entry` names can be one that the failed command asked for.
fn is_within(entry: &Line, failure: &Line) -> bool {
    let blocks = entry.blocks().zip(failure.blocks());
    entry.cmd_slba.is_some()
        || blocks.is_none_or(|(named, asked)| (asked.first..=asked.last).contains(&named.first))
}

/// Whether `entry` tells all that the `failure` which it is paired with does.
pub fn stands_for(entry: &Line, failure: &Line) -> bool {
    entry.class().worse(failure.class()) == entry.class()
        && entry.timed_out >= failure.timed_out
        && entry.is_fabrics_command() >= failure.is_fabrics_command()
        && entry.is_ours() >= failure.is_ours()
}

/// The failures that no entry stands for, newest first.
pub fn unlogged(drive: &Drive) -> Vec<&Line> {
    let [entries, failures] =
        [Source::Drive, Source::Host].map(|it| Vec::from_iter(drive.lines(it)));
    (failures.iter().zip(pair(&entries, &failures)))
        .filter(|(failure, entry)| !entry.is_some_and(|at| stands_for(entries[at], failure)))
        .map(|(&failure, _)| failure)
        .collect()
}

fn keys_of_entry(entry: &Line) -> Vec<Key<'_>> {
    let code = entry.unshifted_status().map(|(status, _)| status.code());
    let command = command(entry, code.or(entry.code()));
    let command = command.map(|command| Key::Command(command, entry.cmd_slba));
    // A rejected command that merely came with an event does not account for it, nor an old entry.
    let aen = (entry.aen.as_deref()).filter(|_| entry.is_drive_fault() && !entry.is_backlog);
    command.into_iter().chain(aen.map(Key::Aen)).collect()
}

fn keys_of_failure(failure: &Line) -> Vec<Key<'_>> {
    match command(failure, failure.code()) {
        Some(command) => [failure.cmd_slba, None]
            .map(|block| Key::Command(command, block))
            .into(),
        None => Vec::from_iter(failure.aen.as_deref().map(Key::Aen)),
    }
}

fn command(line: &Line, code: Option<u16>) -> Option<[u16; 3]> {
    Some([line.sqid?, line.cmdid?, code?])
}
