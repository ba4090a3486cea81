// SPDX-License-Identifier: GPL-2.0

//! The faults that the kernel's messages tell of, less those that a line has told of already.

use crate::model::kernel::{settle, Event, Message, TAG};
use crate::model::{Drive, Fault, Kind, Line, What, When};
use jiff::{SignedDuration, Timestamp};
use std::collections::HashMap;

/// A message and a line of one fault are no further apart. Their clocks drift.
const SLACK: SignedDuration = SignedDuration::from_mins(10);

/// What a message and a line have in common if they tell of the same fault.
#[derive(Clone, Copy, Eq, Hash, PartialEq)]
enum Key {
    /// The status code, and the command's first block.
    Command(u16, u64),
    /// An entry without its command has only the status code, and perhaps a block.
    Status(u16),
    /// A block error without its status has only a kind.
    Kind(Kind),
    /// The queue and the tag.
    Timeout(u16, u16),
    InternalError,
}

/// Adds the kernel's faults to those of the lines, newest first.
pub fn add<'a>(drive: &'a Drive, faults: &mut Vec<Fault<'a>>) {
    let of_messages = of_messages(drive);
    if !of_messages.is_empty() {
        let mut lines = Lines::new(drive, faults);
        // The messages that name their command have the first pick.
        let is_timeout = |it: &Fault| {
            it.message()
                .is_some_and(|it| matches!(it.event, Event::Timeout { .. }))
        };
        let (timeouts, others): (Vec<_>, Vec<_>) =
            of_messages.into_iter().rev().partition(is_timeout);
        let rest = Vec::from_iter(
            timeouts
                .into_iter()
                .chain(others)
                .filter_map(|it| lines.absorb(it, drive)),
        );
        take_off_counters(faults, &rest);
        faults.extend(rest);
    }
    // The log may have lost the lines of its death.
    let dead = drive
        .observations
        .iter()
        .find(|it| matches!(it.what, What::Dead));
    let mut messages = drive.messages().rev().map(|(_, message)| message);
    let is_last_word = |it: &&Message| {
        it.event == Event::Ready || it.weight.is_some_and(|it| it.kind == Kind::Lost)
    };
    if messages
        .find(is_last_word)
        .is_none_or(|it| it.event == Event::Ready)
    {
        faults.extend(dead.map(|dead| Fault::of(Kind::Lost, dead)));
    }
}

/// The module still counts the lines that it has evicted, and a message may be of one of those.
fn take_off_counters(faults: &mut Vec<Fault>, told: &[Fault]) {
    let mut by_kind = HashMap::<_, u64>::new();
    for fault in told {
        let count = by_kind.entry(fault.kind).or_default();
        *count = count.saturating_add(fault.count);
    }
    faults.retain_mut(|fault| {
        if let (None, Some(told)) = (fault.evidence, by_kind.get_mut(&fault.kind)) {
            let both = fault.count.min(*told);
            (fault.count, *told) = (fault.count - both, *told - both);
        }
        fault.count > 0
    });
}

fn of_messages(drive: &Drive) -> Vec<Fault<'_>> {
    let messages = drive.messages();
    let mut weights = Vec::from_iter(messages.clone().map(|(seen, it)| (it.weight, seen.count)));
    settle(&mut weights);
    let faults = messages
        .zip(weights)
        .filter_map(|((seen, message), (weight, count))| {
            Some(Fault {
                resets: if weight?.is_reset { count } else { 0 },
                blocks: message.blocks,
                ..Fault::of(weight?.kind, seen)
            })
        });
    faults.collect()
}

/// The faults of the lines, to be found by what a message says.
struct Lines<'a, 'b> {
    faults: &'b mut [Fault<'a>],
    /// Oldest first.
    by_key: HashMap<Key, Vec<usize>>,
    /// How many of each fault's count no message has been matched with.
    unmatched: Vec<u64>,
    /// When this boot began, if a reading of the link says.
    boot: Option<Timestamp>,
}

impl<'a, 'b> Lines<'a, 'b> {
    fn new(drive: &Drive, faults: &'b mut [Fault<'a>]) -> Self {
        let mut by_key = HashMap::<_, Vec<_>>::new();
        for (at, fault) in faults.iter().enumerate().rev() {
            for key in fault
                .line()
                .into_iter()
                .flat_map(|line| keys_of_line(line, fault.kind))
                .flatten()
            {
                by_key.entry(key).or_default().push(at);
            }
        }
        let unmatched = faults.iter().map(|fault| fault.count).collect();
        let boots = drive
            .observations
            .iter()
            .filter_map(|seen| match seen.what {
                What::Link(link) => Some(link.since),
                _ => None,
            });
        Self {
            boot: boots.max(),
            faults,
            by_key,
            unmatched,
        }
    }

    /// Returns what is left of a message's fault when the lines that tell of it are taken off.
    fn absorb(&mut self, mut told: Fault<'a>, drive: &Drive) -> Option<Fault<'a>> {
        /// A storm must not make the search quadratic.
        const REACH: usize = 256;
        for key in keys_of_message(told.message()?, &told)
            .into_iter()
            .flatten()
        {
            let Some(places) = self.by_key.get_mut(&key) else {
                continue;
            };
            while places.last().is_some_and(|&at| self.unmatched[at] == 0) {
                places.pop();
            }
            for &at in places.iter().rev().take(REACH) {
                let (line, count) = (&mut self.faults[at], self.unmatched[at].min(told.count));
                // In a file the two times may be of different zones.
                if count == 0
                    || !fits(line, &told)
                    || (drive.is_live && !is_near(line.when, told.when, self.boot))
                {
                    continue;
                }
                let resets = told.resets.min(count);
                self.unmatched[at] -= count;
                (told.count, told.resets) = (told.count - count, told.resets - resets);
                line.resets += resets;
                line.blocks = line.blocks.or(told.blocks);
                if line.when.time().is_none() {
                    line.when = told.when;
                }
                // Only the kernel's message shows why the command was not answered.
                if line.kind == Kind::Hang && told.kind != Kind::Hang {
                    (line.kind, line.evidence) = (told.kind, told.evidence);
                }
                if told.count == 0 {
                    return None;
                }
            }
        }
        Some(told)
    }
}

fn keys_of_line(line: &Line, kind: Kind) -> [Option<Key>; 2] {
    if line.timed_out {
        let command = line.sqid.zip(line.cmdid);
        return [
            command.map(|(sqid, id)| Key::Timeout(sqid, id & TAG)),
            Some(Key::Kind(Kind::Hang)),
        ];
    }
    let Some(code) = line.code() else {
        let is_it = line.aen.as_deref() == Some("persistent_internal_error");
        return [is_it.then_some(Key::InternalError), None];
    };
    let key = line
        .cmd_slba
        .map_or(Key::Status(code), |lba| Key::Command(code, lba));
    [Some(key), Some(Key::Kind(kind))]
}

fn keys_of_message(message: &Message, fault: &Fault) -> [Option<Key>; 2] {
    let kind = Some(Key::Kind(fault.kind));
    match message.event {
        Event::Timeout { sqid, tag, .. } if fault.kind != Kind::Platform => [
            Some(Key::Timeout(sqid, tag)),
            kind.filter(|_| fault.count > 1),
        ],
        // It is a timeout that makes the driver look at CSTS, and it does not say whose.
        Event::Down { .. } | Event::GivenUp | Event::Identity { .. } => {
            [Some(Key::Kind(Kind::Hang)), None]
        }
        Event::Failed { status, .. } => match message.blocks {
            Some(blocks) => [
                Some(Key::Command(status, blocks.first)),
                Some(Key::Status(status)),
            ],
            None => [Some(Key::Status(status)), kind],
        },
        Event::BlockError { .. } => [kind, None],
        Event::InternalError => [Some(Key::InternalError), None],
        _ => [None, None],
    }
}

/// Whether nothing that both know of the blocks differs.
fn fits(line: &Fault, told: &Fault) -> bool {
    let Some(own) = line.blocks else { return true };
    match (told.message().map(|it| &it.event), told.blocks) {
        _ if told.count > 1 => true,
        (Some(Event::BlockError { sector, .. }), _) => {
            let first = line.line().and_then(|it| it.cmd_slba);
            first.is_none_or(|lba| (0..8).any(|shift| lba << shift == *sector))
        }
        (_, Some(blocks)) => {
            let is_same_namespace = own.nsid.zip(blocks.nsid).is_none_or(|(a, b)| a == b);
            is_same_namespace && own.first <= blocks.last && blocks.first <= own.last
        }
        _ => true,
    }
}

fn is_near(line: When, message: When, boot: Option<Timestamp>) -> bool {
    match (line, message.time()) {
        // A message from before a suspend has too late a time, by as long as the machine slept.
        (When::At(line), Some(message))
            if boot.is_some_and(|boot| (boot..message).contains(&line)) =>
        {
            true
        }
        (When::At(line), Some(message)) => message.duration_since(line).abs() <= SLACK,
        (When::Before(line), Some(message)) => message.duration_since(line) <= SLACK,
        _ => true,
    }
}
