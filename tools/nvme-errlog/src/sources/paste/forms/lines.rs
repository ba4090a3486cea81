// SPDX-License-Identifier: GPL-2.0

//! The module's own lines: from its files, from the kernel log and from a trace.

use super::fields::{self, Fields};
use crate::escape::printable;
use crate::model::{Line, Source};
use crate::sources::line;
use crate::sources::paste::cursor::Cursor;
use crate::sources::paste::sections::{self, Sections};
use errlog::schedule::trigger::Aen;
use errlog::spec::class::Class;
use errlog::spec::meaning::Meaning;
use jiff::Timestamp;

/// No line has as many keys.
const MOST_KEYS: usize = 64;
/// The identifiers of the command sets that have statuses of their own.
const COMMAND_SETS: [u64; 4] = [0, 1, 2, 4];

/// The keys that come before a line's class.
pub const HEAD: [&str; 3] = ["time", "error_count", "failure_count"];
pub const CUT_EARLY: &str = "it is cut off before its class";

type Pairs<'a> = Vec<(&'a str, &'a str)>;

pub fn take(at: &mut Cursor, sections: &mut Sections) -> bool {
    let (line, starts_line) = (at.line, at.starts_line());
    if at.eat("-- Boot") || at.eat("-- Reboot") {
        sections.forget_names();
    } else if let Some(host) = at.attempt(|at| Some(at.word()).filter(|_| at.eat("kernel:"))) {
        let is_name = host.starts_with(char::is_alphabetic);
        sections.host = is_name.then(|| host.into());
    } else if at.attempt(|at| notice(at, sections)).is_none() {
        let (mut ahead, prefix) = (*at, at.passed());
        let device = ahead.attempt(controller);
        let prefix = prefix.filter(|_| device.is_some());
        let (pairs, number) = pairs(&mut ahead);
        if pairs.is_empty() {
            return false;
        }
        *at = ahead;
        let has_count = pairs.iter().any(|(key, _)| key.ends_with("_count"));
        let goes_on = starts_line && sections.current().is_some_and(|it| it.is_named_by_lines());
        let is_ours = has_count && (pairs.len() > 1 || device.is_some() || number.is_some());
        let is_cut = (is_ours || goes_on) && pairs.iter().all(|(key, _)| HEAD.contains(key));
        if is_cut || is_line(&pairs) {
            let device = device
                .map(str::to_owned)
                .or(number.map(|n| format!("nvme{n}")));
            let section = sections.origin(device.as_deref(), None);
            // The kernel log has only the faults, and a trace only what came while it ran.
            if device.is_some() {
                section.lacks(None);
            }
            if is_cut {
                sections.unreadable(line, CUT_EARLY)
            } else {
                put(pairs, line, sections.date(prefix), sections)
            }
        }
    }
    true
}

pub fn is_key(word: &str) -> bool {
    let is_part = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '_';
    !word.is_empty() && word.chars().all(is_part)
}

fn get<'a>(pairs: &Pairs<'a>, key: &str) -> Option<&'a str> {
    let (_, value) = pairs.iter().find(|(name, _)| *name == key)?;
    Some(value)
}

fn is_line(pairs: &Pairs) -> bool {
    let has = |key| get(pairs, key).is_some();
    has("status_field") || ((has("error_count") || has("failure_count")) && has("class"))
}

/// Takes the `nvme0:` before a message.
fn controller<'a>(at: &mut Cursor<'a>) -> Option<&'a str> {
    sections::device_name(at.token()).filter(|_| at.eat(":"))
}

/// Takes a message about an Error event, or about entries that have no line.
fn notice(at: &mut Cursor, sections: &mut Sections) -> Option<()> {
    let prefix = at.passed();
    at.eat("nvme_error_log").then_some(())?;
    let source = at.word();
    let device = controller(at)?;
    at.eat("controller lost:");
    if at.eat("model") {
        let (model, rest) = at
            .rest_of_line()
            .strip_prefix('"')?
            .split_once("\", serial \"")?;
        sections.identify(device, model, rest.split_once('"')?.0);
        return Some(());
    }
    let mut number = |key| at.eat(key).then(|| fields::number(at.token()))?;
    let (result, missing) = match source {
        "_aen:" => (Some(number("result=")?), None),
        "_lost:" => (None, Some(number("count=")?)),
        ":" if at.eat("Error event:") => {
            at.word();
            at.eat("result=").then_some(())?;
            (Some(fields::number(at.token())?), None)
        }
        ":" => {
            let count = at.token().parse().ok()?;
            (
                None,
                Some(at.eat("entries were not logged").then_some(count)?),
            )
        }
        _ => return None,
    };
    let aen = result.and_then(|result| Aen::from_result(result.try_into().ok()?));
    let time = sections.date(prefix);
    let section = sections.origin(Some(device), None);
    section.lacks(missing);
    section.events.extend(aen.map(|aen| {
        let text = format!("class={} aen={aen}", aen.class().name());
        Line {
            time,
            ..line::parse(text.as_bytes(), Source::Host)
        }
    }));
    Some(())
}

/// Takes the words of one line, which may have been wrapped. A tracer's raw output has the line
/// last, as `text`, and its controller's number is returned too.
fn pairs<'a>(at: &mut Cursor<'a>) -> (Pairs<'a>, Option<&'a str>) {
    let (mut pairs, mut number) = (Pairs::new(), None);
    while pairs.len() < MOST_KEYS {
        if number.is_none() && get(&pairs, "ctrl_id").is_some() && at.eat("text=") {
            number = get(&pairs, "ctrl_id");
            pairs.clear();
        }
        // These fields follow `text`, which has their keys only if they are set.
        if number.is_some() && (at.eat("timed_out=0") || at.eat("backlog=0")) {
            break;
        }
        // trace-cmd pads some numbers, as in `cmd_opcode= 2`.
        if get(&pairs, "ctrl_id").is_some() && at.peek().parse::<i64>().is_ok() {
            at.word();
            continue;
        }
        let Some((key, value)) = at.peek().split_once('=').filter(|(key, _)| is_key(key)) else {
            break;
        };
        let begins_next = match (key, pairs.last()) {
            (_, None) | ("error_count" | "failure_count", Some(("time", _))) => false,
            ("time" | "error_count" | "failure_count", _) => at.starts_line(),
            _ => false,
        };
        if begins_next || get(&pairs, key).is_some() {
            break;
        }
        pairs.push((key, value.trim_end_matches(['"', '\'', ')', ','])));
        at.word();
    }
    (pairs, number)
}

/// Adds a line to the drive that was chosen last. Its class is worked out anew, because the
/// module that wrote it may have had it wrong.
pub fn put(mut pairs: Pairs, line: usize, date: Option<Timestamp>, sections: &mut Sections) {
    let has = |pairs: &Pairs, key| get(pairs, key).is_some();
    let is_failure = has(&pairs, "failure_count");
    let is_event = is_failure && has(&pairs, "aen");
    let is_cut = match pairs.last() {
        Some(("status_field", value)) => value.starts_with("0x") && value.len() < 6,
        _ => !is_event && !has(&pairs, "status_field") && !has(&pairs, "status_as_printed"),
    };
    if is_cut && pairs.last().is_some_and(|(key, _)| *key != "class") {
        pairs.pop();
    }

    let mut fields = Fields::default();
    for key in Fields::keys() {
        if get(&pairs, key).is_some_and(|text| fields.parse(key, text).is_none()) {
            return sections.unreadable(line, format_args!("its {key} is not valid"));
        }
    }
    let meaning = meaning(fields, &pairs);
    let parm = meaning.and_then(|meaning| Some(meaning.parm?.to_string()));
    let mut text = String::new();
    let mut push = |key: &str, value: &str| {
        text += &format!("{key}={} ", printable(value.as_bytes()));
    };
    for &(key, value) in &pairs {
        match (key, meaning) {
            ("class" | "status" | "parm", Some(_)) => {}
            _ => push(key, value),
        }
        let Some(meaning) = meaning else { continue };
        if key == "class" || (key == "status_field" && !has(&pairs, "class")) {
            push("class", meaning.class.name());
            push("status", meaning.status);
        }
        if let Some(parm) = parm.as_deref().filter(|_| key == "parm_error_location") {
            push("parm", parm);
        }
    }

    sections.text += text.len();
    let Some(section) = sections.current() else {
        return;
    };
    let (lines, source) = if is_failure {
        (&mut section.failures, Source::Host)
    } else {
        (&mut section.entries, Source::Drive)
    };
    let mut parsed = line::parse(text.as_bytes(), source);
    parsed.time = parsed.time.or(date);
    lines.push(parsed);
    if is_cut {
        sections.problem(line, "this line is cut off, so its class is taken as saved");
    } else if !is_event && !has(&pairs, "status_field") {
        sections.problem(line, "the status of this entry is ambiguous");
    }
}

fn meaning(mut fields: Fields, pairs: &Pairs) -> Option<Meaning> {
    let opcode = get(pairs, "cmd_opcode").and_then(fields::number);
    if opcode.is_some() {
        // The host saw its command, so it is no junk, whatever its numbers are.
        fields.set("error_count", 1);
        if fields
            .get("sqid")
            .is_some_and(|sqid| (2..0xffff).contains(&sqid))
        {
            fields.set("sqid", 1);
        }
    }
    // A line has the host's opcode, but not its command set. That shows only in the status's name.
    let as_entry = fields.meaning();
    let with_host = opcode.into_iter().flat_map(|opcode| {
        let fields = fields.with("log_page_version", 1).with("opcode", opcode);
        COMMAND_SETS.map(|csi| fields.with("csi", csi).meaning())
    });
    let mut readings = with_host.flatten();
    let named = readings.find(|meaning| Some(meaning.status) == get(pairs, "status"));
    let mut meaning = named.or(as_entry)?;
    // Only the module had the whole page, which may have shown that this is junk.
    let is_as_saved = Some(meaning.status) == get(pairs, "status");
    if is_as_saved && opcode.is_none() && get(pairs, "class") == Some(Class::Unknown.name()) {
        (meaning.class, meaning.parm) = (Class::Unknown, None);
    }
    Some(meaning)
}
