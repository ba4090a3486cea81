// SPDX-License-Identifier: GPL-2.0

//! Finding the kernel's messages in a text, by the names of the devices that they are about.

use super::template::{number, one_line, starts_with, Fields};
use super::wordings::{self, Table, BLOCK_LAYER, DISK, DRIVER, MODULE, PCI};
use crate::model::kernel::{Event, Message, Subject};
use crate::model::pcie::Address;
use aho_corasick::{AhoCorasick, MatchKind};
use memchr::{memchr, memmem};
use std::ops::Range;
use std::sync::LazyLock;

/// No message that is read here is longer.
const LONGEST: usize = 400;

/// Reads the message around a place in a text.
type Reader = fn(&[u8], usize) -> Option<Found>;

/// Every message has one of these. The rest of a log is passed over at the speed of a search.
const CUES: [(&str, Reader); 12] = [
    ("nvme", of_drive),
    ("pcieport ", of_port),
    ("pciehp 0", of_port),
    ("PCI bridge to", of_bridge),
    ("Request device [", |text, at| {
        of_iommu(text, at, "Request device [%]")
    }),
    ("IO_PAGE_FAULT device", |text, at| {
        of_iommu(text, at, "IO_PAGE_FAULT device=%")
    }),
    ("Linux version ", of_boot),
    ("-- Boot ", of_boot),
    ("-- Reboot ", of_boot),
    // What the readers of pastes may want.
    ("_count", |_, _| None),
    ("smartctl ", |_, _| None),
    ("SMART/Health", |_, _| None),
];

static SEARCH: LazyLock<AhoCorasick> = LazyLock::new(|| {
    let mut builder = AhoCorasick::builder();
    let search = builder.match_kind(MatchKind::LeftmostFirst);
    (search.build(CUES.map(|(cue, _)| cue))).expect("a few short words make an automaton")
});

pub struct Found {
    /// Where its known words stand.
    pub span: Range<usize>,
    pub message: Message,
}

/// The place of the next cue from `from` on, and the message that it belongs to, if any.
pub fn next(text: &[u8], from: usize) -> Option<(usize, Option<Found>)> {
    let cue = SEARCH.find(text.get(from..)?)?;
    let at = from + cue.start();
    Some((at, CUES[cue.pattern()].1(text, at)))
}

/// The message that `text` is. One that only stands within it is somebody's quotation.
pub fn whole(text: &[u8]) -> Option<Message> {
    let Found { span, message } = next(text, 0)?.1?;
    let lead = &text[..span.start];
    let is_lead = lead.is_empty() || lead == b"block " || message.event == Event::DmaFault;
    Some(message).filter(|_| is_lead)
}

fn of_drive(text: &[u8], at: usize) -> Option<Found> {
    if text[..at].last().is_some_and(u8::is_ascii_alphanumeric) {
        return None;
    }
    let here = &text[at..];
    match here.get(4)? {
        b'0'..=b'9' => of_disk(text, at),
        b'_' => {
            let name = Fields::of("nvme_error_log: nvme#: ", here)?;
            let subject = Subject::Controller(name.decimal(0)?);
            by_rows(text, at, subject, &MODULE, name.rest)
        }
        b':' => {
            let it = Fields::of("nvme: probe of % failed", here)?;
            Some(found(
                text,
                at,
                it.rest,
                Subject::Function(it.address(0)?),
                Event::GivenUp,
            ))
        }
        _ => of_driver(text, at),
    }
}

fn of_driver(text: &[u8], at: usize) -> Option<Found> {
    let (subject, words) = if let Some(name) = Fields::of("nvme nvme#: ", &text[at..]) {
        (Subject::Controller(name.decimal(0)?), name.rest)
    } else {
        let name = Fields::of("nvme %: ", &text[at..])?;
        (Subject::Function(name.address(0)?), name.rest)
    };
    let known = by_rows(text, at, subject, &DRIVER, words);
    known
        .or_else(|| by_rows(text, at, subject, &PCI, without_service(words)))
        .or_else(|| {
            let line = first_line(words).to_ascii_lowercase();
            let alarms = ["fail", "error", "timeout", "unable", "invalid", "mismatch"];
            let is_alarming =
                (alarms.iter()).any(|word| memmem::find(&line, word.as_bytes()).is_some());
            let event = if is_alarming {
                Event::Unknown
            } else {
                Event::Other
            };
            Some(found(text, at, words, subject, event))
        })
}

fn of_disk(text: &[u8], at: usize) -> Option<Found> {
    let (subject, rest) = disk(&text[at..])?;
    if let Some(words) = rest.strip_prefix(b":") {
        let (event, fields) = DISK.look_up(words.trim_ascii_start())?;
        let mut found = found(text, at, fields.rest, subject, event);
        found.message.blocks = wordings::blocks(&fields);
        return Some(found);
    }
    let Some(lead) = strip_words(&text[..at], "error, dev") else {
        return of_upper_layer(text, at, subject, rest);
    };
    let known =
        (BLOCK_LAYER.iter()).find_map(|&(words, error)| Some((strip_words(lead, words)?, error)));
    let Some(((lead, error), place)) = known.zip(Fields::of(", sector #", rest)) else {
        let start = known.map_or(lead, |it| it.0).len();
        return Some(found(text, start, rest, subject, Event::Unknown));
    };
    let functions = ["blk_update_request:", "print_req_error:", "end_request:"];
    let lead = (functions.iter().find_map(|name| strip_words(lead, name))).unwrap_or(lead);
    let sector = place.decimal(0)?;
    let event = Event::BlockError { error, sector };
    Some(found(text, lead.len(), place.rest, subject, event))
}

/// `rest` follows the disk's name, and may begin with a partition's.
fn of_upper_layer(text: &[u8], at: usize, subject: Subject, rest: &[u8]) -> Option<Found> {
    let lead = |names: [&str; 2]| names.iter().find_map(|it| strip_words(&text[..at], it));
    let of_file_system =
        || lead(["EXT4-fs (", "XFS ("]).filter(|_| starts_with(rest, "*): *I/O error"));
    let lead =
        lead(["Buffer I/O error on dev", "Buffer I/O error on device"]).or_else(of_file_system)?;
    Some(found(text, lead.len(), rest, subject, Event::Consequence))
}

/// Takes `nvme0`, `nvme0n1` or `nvme0c2n1` off the start of `text`.
pub fn disk(text: &[u8]) -> Option<(Subject, &[u8])> {
    let mut rest = text;
    let mut take = |letters: &[u8]| {
        let digits = rest.strip_prefix(letters)?;
        let length = digits.iter().take_while(|it| it.is_ascii_digit()).count();
        rest = &digits[length..];
        number(&digits[..length], 10)
    };
    let (subsystem, path) = (take(b"nvme")?, take(b"c"));
    let subject = take(b"n").map_or(Subject::Controller(subsystem), |number| Subject::Disk {
        subsystem,
        path,
        number,
    });
    Some((subject, rest))
}

fn of_port(text: &[u8], at: usize) -> Option<Found> {
    let name = (["pcieport %: ", "pciehp %:pcie#: "].iter())
        .find_map(|template| Fields::of(template, &text[at..]))?;
    by_rows(
        text,
        at,
        Subject::Pci(name.address(0)?),
        &PCI,
        without_service(name.rest),
    )
}

fn of_bridge(text: &[u8], at: usize) -> Option<Found> {
    let name = strip_words(&text[..at], ":")?;
    let length = name.iter().rev().take(LONGEST).position(|&it| it == b' ')?;
    let (lead, address) = name.split_at(name.len() - length);
    let port = Address::parse(std::str::from_utf8(address).ok()?)?;
    let start = strip_words(lead, "pci")?.len();
    by_rows(text, start, Subject::Pci(port), &PCI, &text[at..])
}

fn of_iommu(text: &[u8], at: usize, template: &str) -> Option<Found> {
    let it = Fields::of(template, &text[at..])?;
    let near = at.saturating_sub(40);
    let names = [&b"DMAR:"[..], b"AMD-Vi:"];
    let start = names
        .iter()
        .find_map(|name| memmem::find(&text[near..at], name))?;
    Some(found(
        text,
        near + start,
        it.rest,
        Subject::Pci(it.address(0)?),
        Event::DmaFault,
    ))
}

fn of_boot(text: &[u8], at: usize) -> Option<Found> {
    let marks = ["Linux version #.#", "-- Boot # --", "-- Reboot --"];
    let it = marks
        .iter()
        .find_map(|mark| Fields::of(mark, &text[at..]))?;
    Some(found(text, at, it.rest, Subject::Machine, Event::Boot))
}

/// Takes off the name of the port's service that speaks, and the word `Multiple`.
fn without_service(words: &[u8]) -> &[u8] {
    let services = ["AER:", "DPC:", "EDR:", "pciehp:", "Multiple"];
    services.iter().fold(words, |words, name| {
        let rest = words.strip_prefix(name.as_bytes());
        rest.map_or(words, <[u8]>::trim_ascii_start)
    })
}

fn by_rows(text: &[u8], at: usize, subject: Subject, table: &Table, words: &[u8]) -> Option<Found> {
    let (event, fields) = table.look_up(words)?;
    Some(found(text, at, fields.rest, subject, event))
}

/// The message that starts at `start`. Its known words end where `rest` begins.
fn found(text: &[u8], start: usize, rest: &[u8], subject: Subject, event: Event) -> Found {
    let span = start..text.len() - rest.len();
    let mut words = Box::default();
    if event != Event::Other {
        words = one_line(&text[start..span.end + first_line(rest).len()]);
    }
    let message = Message {
        text: words,
        subject,
        event,
        sequence: 0,
        blocks: None,
        weight: None,
    };
    Found { span, message }
}

/// Up to the line's end, or to the next time since boot if a forum has joined the lines.
fn first_line(text: &[u8]) -> &[u8] {
    let text = &text[..text.len().min(LONGEST)];
    let line = &text[..memchr(b'\n', text).unwrap_or(text.len())];
    let stamp = memchr::memchr_iter(b'[', line).find(|&at| starts_with(&line[at..], "[ #.#]"));
    &line[..stamp.unwrap_or(line.len())]
}

/// Takes `words` off the end of `text`, with any white space between and after them.
fn strip_words<'a>(text: &'a [u8], words: &str) -> Option<&'a [u8]> {
    words
        .as_bytes()
        .rsplit(|&it| it == b' ')
        .try_fold(text, |text, word| text.trim_ascii_end().strip_suffix(word))
}
