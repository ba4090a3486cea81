// SPDX-License-Identifier: GPL-2.0

//! A drive's life, oldest first.

use super::json;
use super::words::{self, counted};
use crate::escape::safe;
use crate::model::pcie::Link;
use crate::model::{Drive, Identity, Line, Observation, Smart, Source, What, When};
use jiff::Timestamp;
use serde_json::{json, Map, Value};
use std::collections::HashSet;

const HEADING: &str = "TIME (UTC)           SOURCE    WHAT";

/// The heading and the timeline. Of the failures it has the `unlogged`, since entries tell the rest.
pub fn page(drive: &Drive, unlogged: &[&Line], since: Option<Timestamp>) -> String {
    let Identity {
        name,
        serial,
        model,
        ..
    } = &drive.identity;
    let serial = serial.as_ref().map(|it| format!("serial {it}"));
    let now = Some(if drive.is_gone {
        "gone".into()
    } else {
        format!("now {name}")
    });
    let title = Vec::from_iter([model.clone(), serial, now].into_iter().flatten());
    let mut lines = timeline(drive, unlogged, since);
    if lines.is_empty() {
        lines.push("Nothing is on record.".into());
    }
    format!("{}\n{}\n", safe(&title.join(", ")), lines.join("\n"))
}

/// Lines of text, the first of them a heading. Events in a row that read the same share one.
pub fn timeline(drive: &Drive, unlogged: &[&Line], since: Option<Timestamp>) -> Vec<String> {
    let unlogged = HashSet::<_>::from_iter(unlogged.iter().map(|&line| line as *const Line));
    let (mut rows, mut readings) = (Vec::new(), [String::new(), String::new()]);
    for (seen, source) in in_order(drive, since) {
        let text = describe(&seen.what);
        let is_told = match &seen.what {
            What::Line(line) => {
                line.source == Source::Host && !unlogged.contains(&&raw const **line)
            }
            What::Smart(_) => std::mem::replace(&mut readings[0], text.clone()) == text,
            What::Link(_) => std::mem::replace(&mut readings[1], text.clone()) == text,
            _ => false,
        };
        if !is_told {
            rows.push((seen, source, text));
        }
    }
    let runs =
        rows.chunk_by(|a, b| (a.1, &a.2, a.0.when.is_new()) == (b.1, &b.2, b.0.when.is_new()));
    let lines = runs.map(|run| {
        let ((first, source, text), (last, ..)) = (&run[0], &run[run.len() - 1]);
        let stamp = |it: &Observation| Some(it.when.seen()?.strftime("%F %T").to_string());
        let time = stamp(first).unwrap_or_else(|| "-".into());
        let mut line = format!("{time:19}  {source:8}  {text}");
        let count = run.iter().map(|it| u128::from(it.0.count)).sum::<u128>();
        if count > 1 {
            line += &format!("; {count} times");
        }
        if let Some(end) = stamp(last).filter(|end| *end != time) {
            line += &format!(", until {end}");
        }
        if !first.when.is_new() {
            line += "; happened earlier";
        }
        safe(&line)
    });
    let heading = (!rows.is_empty()).then(|| HEADING.to_owned());
    heading.into_iter().chain(lines).collect()
}

/// An object for each event of `drives`.
pub fn objects(drives: &[Drive], since: Option<Timestamp>) -> impl Iterator<Item = Value> + '_ {
    let mut all = Vec::new();
    for drive in drives {
        all.extend(in_order(drive, since).into_iter().map(|it| (drive, it)));
    }
    all.sort_by_key(|(_, (seen, _))| seen.when.seen());
    (all.into_iter()).map(|(drive, (seen, source))| object(drive, seen, source).into())
}

fn object(drive: &Drive, seen: &Observation, source: &str) -> Map<String, Value> {
    let mut object = json::label(&drive.identity);
    // It may have had another name then.
    let name = object.shift_remove("device");
    object.extend(json::known(json!({
        "time": seen.when.seen().map(json::time),
        "source": source,
        "count": seen.count,
    })));
    let more = match &seen.what {
        What::Line(line) => {
            object = json::line(object, line);
            json!({ "device": object.get("device").or(name.as_ref()) })
        }
        What::Unkept(unkept) => json!({
            "event": "not_kept",
            "class": unkept.class.name(),
        }),
        What::Forgotten(it) => {
            json!({ "event": "store_damaged", "verdict": it.level, "cause": it.cause })
        }
        What::Gap => json!({ "event": "lost" }),
        What::Smart(smart) => smart_object(smart),
        What::Kernel(message) => return super::timeline::keys(object, seen, message),
        What::Link(link) => json!({
            "event": "link",
            "width": link.width,
            "corrected": link.corrected,
            "uncorrected": link.uncorrected,
        }),
        What::Ack(note) => json!({ "event": "ack", "note": note }),
        What::Arrival(arrival) => json!({
            "event": "arrival",
            "device": arrival.identity.name,
            "firmware": arrival.identity.firmware,
            "address": arrival.identity.address,
            "slot": arrival.identity.slot,
            "boot": arrival.boot,
        }),
        What::Departure(name) => json!({ "event": "departure", "device": name }),
        What::Missing | What::Dead => Value::Null,
    };
    object.extend(json::known(more));
    object
}

fn smart_object(smart: &Smart) -> Value {
    json!({
        "critical_warning": smart.critical_warning,
        "media_errors": smart.media_errors.map(json::exact),
        "num_err_log_entries": smart.num_err_log_entries.map(json::exact),
        "percentage_used": smart.percentage_used,
        "available_spare": smart.available_spare,
        "temperature": smart.temperature,
        "self_test_failed": smart.self_test.map(|test| test.has_failed),
    })
}

/// The events, each with its source.
fn in_order(drive: &Drive, since: Option<Timestamp>) -> Vec<(&Observation, &'static str)> {
    let of_line = |source| match source {
        Source::Drive => "drive",
        Source::Host => "host",
    };
    let source = |seen: &Observation| match &seen.what {
        What::Line(line) => Some(of_line(line.source)),
        What::Unkept(unkept) => Some(of_line(unkept.source)),
        What::Gap => Some("drive"),
        What::Kernel(_) => Some("kernel"),
        What::Smart(_) => Some("smart"),
        What::Ack(_) => Some("operator"),
        What::Arrival(_) | What::Departure(_) | What::Forgotten(_) | What::Link(_) => Some("host"),
        // These are states, and have no time.
        What::Missing | What::Dead => None,
    };
    let is_wanted =
        |seen: &&Observation| since.is_none_or(|since| When::is_since(seen.when, since));
    let wanted = drive.observations.iter().filter(is_wanted);
    let mut events = Vec::from_iter(wanted.filter_map(|seen| Some((seen, source(seen)?))));
    events.sort_by_key(|(seen, _)| seen.when.seen());
    events
}

fn describe(what: &What) -> String {
    match what {
        What::Line(line) => error(line),
        What::Unkept(unkept) => format!("{}: counted, but not kept", unkept.class.name()),
        What::Forgotten(it) => format!(
            "the store was found damaged; the verdict was {}, {}",
            it.level.name(),
            it.cause.name()
        ),
        What::Gap => "lost: numbered by the drive, but never seen".into(),
        What::Smart(smart) => health(smart),
        What::Kernel(message) => message.text.to_string(),
        What::Link(link) => pcie(link),
        What::Ack(None) => "acknowledged".into(),
        What::Ack(Some(note)) => format!("acknowledged: {note}"),
        What::Arrival(arrival) => {
            let identity = &arrival.identity;
            list([
                Some(format!("found as {}", identity.name)),
                identity.slot.as_ref().map(|it| format!("in slot {it}")),
                identity.address.as_ref().map(|it| format!("at {it}")),
                identity
                    .firmware
                    .as_ref()
                    .map(|it| format!("firmware {it}")),
                arrival.boot.get(..8).map(|it| format!("boot {it}")),
            ])
        }
        What::Departure(name) => format!("{name} has gone"),
        What::Missing | What::Dead => String::new(),
    }
}

fn error(line: &Line) -> String {
    let status = words::status(line).unwrap_or_else(|| "no status".into());
    let place = line.blocks().map(|blocks| match blocks.nsid {
        None | Some(1) => format!("LBA {}", blocks.first),
        Some(nsid) => format!("LBA {} of namespace {nsid}", blocks.first),
    });
    list([
        Some(format!("{}: {status}", line.class().name())),
        line.timed_out.then(|| "timed out".into()),
        words::with_code(&line.command, line.opcode.map(u16::from)),
        place.or(line.parm.as_deref().map(Into::into)),
        words::sender(line).map(|sender| format!("from {sender}")),
    ])
}

/// The figures that do not move on a healthy drive.
fn health(smart: &Smart) -> String {
    if smart.is_blank() {
        return "all zeros".into();
    }
    let warning = smart.critical_warning.filter(|&bits| bits != 0);
    let is_hot = |now: &i32| smart.temperature_threshold.is_some_and(|most| *now > most);
    list([
        warning.map(|bits| format!("critical warning {bits:#04x}")),
        (smart.media_errors).map(|it| counted(it, "media error", "media errors")),
        smart.percentage_used.map(|it| format!("{it}% used")),
        smart.available_spare.map(|it| format!("{it}% spare")),
        smart.temperature.filter(is_hot).map(|it| format!("{it} C")),
        (smart.self_test.filter(|it| it.has_failed)).map(|_| "the newest self-test failed".into()),
    ])
}

fn pcie(link: &Link) -> String {
    let Link {
        corrected,
        uncorrected,
        ..
    } = link;
    let errors = format!("{corrected} corrected and {uncorrected} uncorrected errors in this boot");
    format!(
        "PCIe: {}",
        list([
            link.width.map(|it| counted(it, "lane", "lanes")),
            Some(errors)
        ])
    )
}

fn list<const N: usize>(parts: [Option<String>; N]) -> String {
    Vec::from_iter(parts.into_iter().flatten()).join(", ")
}
