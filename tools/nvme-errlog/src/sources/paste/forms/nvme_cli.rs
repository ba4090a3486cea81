// SPDX-License-Identifier: GPL-2.0

//! The text of nvme-cli: for each slot, a line for each field.

use super::fields::Fields;
use super::shift::Printed;
use crate::model::Coverage;
use crate::sources::paste::cursor::Cursor;
use crate::sources::paste::sections::{self, Form, Sections};

/// How many words may stand between two fields: a sentence, or what a logger puts before a line.
const LONGEST_SENTENCE: usize = 120;
const LONGEST_PREFIX: usize = 12;

/// How the sentence for each transport type begins. Up to 2.10 it comes with no number.
const TRANSPORTS: [(&str, u64); 5] = [
    ("The transport type is not", 0),
    ("RDMA", 1),
    ("Fibre Channel", 2),
    ("TCP", 3),
    ("Intra-host", 254),
];

/// What it says it was doing when it fails before the log, and how the causes begin.
const STEPS: [&str; 3] = ["identify controller:", "error log:", "get error log:"];
const CAUSES: [&str; 12] = [
    "Input/output error",
    "I/O error",
    "Permission denied",
    "Operation not",
    "No such",
    "Resource temporarily",
    "Device or resource",
    "Interrupted system",
    "Connection timed",
    "Inappropriate ioctl",
    "Invalid argument",
    "Cannot allocate",
];

/// Takes the message that it could not get at a drive.
pub fn failure(at: &mut Cursor, sections: &mut Sections) -> bool {
    let message = |at: &mut Cursor| {
        at.starts_message().then_some(())?;
        let mut device = None;
        if !STEPS.iter().any(|step| at.eat(step)) {
            at.eat("Failed to open");
            at.eat("/dev/").then_some(())?;
            device = Some(sections::device_name(at.token())?.to_owned());
            at.eat(":").then_some(())?;
        }
        let is_cause = CAUSES.iter().any(|cause| at.clone().eat(cause));
        is_cause.then_some(device)
    };
    let Some(device) = at.attempt(message) else {
        return false;
    };
    if device.is_some() {
        sections.name(device.as_deref());
    }
    let cause = at.rest_of_line().trim();
    sections.unopened(format!("nvme-cli could not read it: {cause}"));
    true
}

/// The status with which the drive has answered, if a command line for the log begins here. Any
/// command can end with that message, so it says nothing by itself.
pub fn refused_log(mut at: Cursor<'_>) -> Option<&str> {
    at.word();
    at.clone().eat("error-log").then_some(())?;
    at.advance(at.rest_of_line().len());
    let is_status = at.eat("NVMe status:") || at.eat("NVMe Status:");
    is_status.then(|| at.rest_of_line().split(':').next())?
}

pub fn take(at: &mut Cursor, sections: &mut Sections) -> bool {
    if at.eat("Error Log Entries for device:") {
        sections.name(sections::device_name(at.word()));
        let slots = at.attempt(|at| at.eat("entries:").then(|| at.token().parse().ok())?);
        let section = sections.heading(Form::NvmeCli);
        section.promised_slots = slots.unwrap_or(0);
        if slots == Some(0) {
            section.log = Coverage::Whole;
        }
        return true;
    }
    let Some(printed) = at.attempt(entry) else {
        return failure(at, sections);
    };
    printed.put(sections);
    true
}

fn entry(at: &mut Cursor) -> Option<Printed> {
    let slot = at.attempt(slot_number);
    if slot.is_some() {
        at.take_while(|c| c == '.' || c == '\u{2026}');
        *at = next_field(*at, LONGEST_PREFIX * 2, true).unwrap_or(*at);
    }
    let mut printed = Printed {
        line: at.line,
        slot,
        ..Printed::default()
    };
    let mut keys: Vec<&str> = Vec::new();
    let mut next = Some(*at);
    while let Some(mut field) = next {
        let is_new = |key: &&str| keys.is_empty() || (*key != "error_count" && !keys.contains(key));
        let Some(key) = key(&mut field).filter(is_new) else {
            break;
        };
        keys.push(key);
        value(&mut field, key, &mut printed);
        *at = field;
        let reach = match key {
            "status_field" | "trtype" => LONGEST_SENTENCE,
            _ => LONGEST_PREFIX,
        };
        next = next_field(field, reach, false);
    }
    // Other output of nvme-cli has an nsid or an opcode too, and other programs count errors.
    let has = |key| keys.contains(&key);
    let is_entry = has("status_field")
        || has("parm_error_location")
        || (has("error_count") && (keys.len() > 1 || slot.is_some()))
        || (has("lba") && has("nsid") && has("vs"));
    // A paste often ends in the heading of an entry, which is no loss.
    if !is_entry && slot.is_some() && (!keys.is_empty() || is_followed(*at)) {
        printed.bad_key = Some("error_count");
    }
    (is_entry || (slot.is_some() && printed.bad_key.is_some())).then_some(printed)
}

/// Whether another entry begins soon.
fn is_followed(mut at: Cursor) -> bool {
    for _ in 0..LONGEST_SENTENCE {
        if let Some(slot) = at.attempt(slot_number) {
            return slot > 0;
        }
        at.word();
    }
    false
}

fn slot_number(at: &mut Cursor) -> Option<u64> {
    at.eat("Entry [").then_some(())?;
    at.token().parse().ok().filter(|_| at.eat("]"))
}

/// The next field within `reach` words, unless the entry ends before it.
fn next_field(mut at: Cursor, reach: usize, is_first: bool) -> Option<Cursor> {
    for _ in 0..reach {
        if key(&mut at.clone()).is_some() {
            return Some(at);
        }
        let is_rule = at.rest().starts_with("......") && !is_first;
        if is_rule || at.rest().starts_with("Entry[") || at.clone().eat("Error Log Entries") {
            break;
        }
        at.word();
    }
    None
}

/// Takes a field's key and colon. In the middle of a line it is prose, unless a value follows.
fn key(at: &mut Cursor) -> Option<&'static str> {
    let starts_line = at.starts_line();
    let key = match at.take_while(|c| c.is_ascii_lowercase() || c == '_') {
        "parm_err_loc" => "parm_error_location",
        word => Fields::keys().find(|&key| key == word)?,
    };
    at.eat(":").then_some(())?;
    let has_value = key == "trtype" || at.rest().starts_with(|c: char| c.is_ascii_digit());
    (starts_line || has_value).then_some(key)
}

fn value(at: &mut Cursor, key: &'static str, printed: &mut Printed) {
    if key == "trtype" && !at.rest().starts_with(|c: char| c.is_ascii_digit()) {
        // "Reserved" stands for many numbers, and so gives none.
        if let Some(&(_, trtype)) = TRANSPORTS.iter().find(|(words, _)| at.eat(words)) {
            printed.fields.set(key, trtype);
        }
        return;
    }
    let text = at.take_while(|c| !c.is_ascii_whitespace() && c != '(');
    printed.parse(key, text.trim_end_matches(['"', '\'', ')', '.', ',']));
    if key == "status_field" && at.eat("(") {
        let name = at.peek_while(|c| !matches!(c, ':' | ')'));
        let is_closed = at.rest()[name.len()..].starts_with([':', ')']);
        let name = if is_closed { name } else { at.rest_of_line() };
        printed.name = name.split_whitespace().collect::<Vec<_>>().join(" ");
    }
}
