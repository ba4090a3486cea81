// SPDX-License-Identifier: GPL-2.0

//! The JSON of smartctl, of nvme-cli and of this program.

use super::fields::Fields;
use super::json_tree::{self, Object, Value};
use super::shift::Printed;
use super::smart::FIGURES;
use super::{health, lines, nvme_cli, smartctl};
use crate::model::Coverage;
use crate::sources::paste::cursor::Cursor;
use crate::sources::paste::sections::{self, Form, Sections};

const SMARTCTL_LOG: &str = "nvme_error_information_log";
const SMARTCTL_HEALTH: &str = "nvme_smart_health_information_log";

/// The keys that this program adds to a line.
const LABELS: [&str; 4] = ["device", "serial", "model", "source"];

/// The keys of smartctl, and those of a line. It leaves out a key whose value is all ones.
const SMARTCTL_KEYS: [(&str, &str); 8] = [
    ("error_count", "error_count"),
    ("submission_queue_id", "sqid"),
    ("command_id", "cmdid"),
    ("status_field", "status_field"),
    ("phase_tag", "phase_tag"),
    ("parm_error_location", "parm_error_location"),
    ("lba", "lba"),
    ("nsid", "nsid"),
];

pub fn take(at: &mut Cursor, sections: &mut Sections) -> bool {
    let Some(object) = json_tree::take(at) else {
        return false;
    };
    visit(&object, sections);
    true
}

fn visit(object: &Object, sections: &mut Sections) {
    let is_nested = |key| !object.objects(key).is_empty();
    let has_count = object.has("error_count") || object.has("failure_count");
    let is_decoded = ["class", "sct", "status_as_printed"]
        .iter()
        .any(|key| object.has(key));
    if has_count && is_decoded {
        own_line(object, sections);
    } else if is_cut_line(object, has_count, sections) {
        if has_count || object.has("time") {
            sections.origin(object.text("device"), object.text("serial"));
        }
        sections.unreadable(object.line, lines::CUT_EARLY);
    } else if object.has("submission_queue_id") || is_nested("status_field") || is_nested("lba") {
        // The rows of a self-test log have an LBA too.
        if has_count || object.has("status_field") {
            smartctl_entry(object, sections);
        }
    } else if object.has("status_field") || (has_count && object.has("sqid")) {
        nvme_cli_entry(object, sections);
    } else if is_nested("smartctl") || object.has(SMARTCTL_LOG) || object.has(SMARTCTL_HEALTH) {
        smartctl_document(object, sections);
    } else {
        nvme_cli_document(object, sections);
    }
}

/// Whether it is the start of one of this program's objects, and ends before the class.
fn is_cut_line(object: &Object, has_count: bool, sections: &mut Sections) -> bool {
    let is_early = |(key, value): &(String, Value)| {
        let key = key.as_str();
        (LABELS.contains(&key) || lines::HEAD.contains(&key)) && !matches!(value, Value::Objects(_))
    };
    let goes_on = sections.current().is_some_and(|it| it.is_named_by_lines());
    let is_ours = match object.members.len() {
        0 => false,
        1 => goes_on,
        _ => goes_on || has_count,
    };
    !object.is_whole && is_ours && object.members.iter().all(is_early)
}

fn own_line(object: &Object, sections: &mut Sections) {
    let is_of_line = |key: &str| !LABELS.contains(&key);
    let pairs = object
        .members
        .iter()
        .filter_map(|(key, value)| match value {
            Value::Bare(text) | Value::String(text) if is_of_line(key) && lines::is_key(key) => {
                Some((key.as_str(), text.as_str()))
            }
            _ => None,
        });
    let section = sections.origin(object.text("device"), object.text("serial"));
    if let Some(model) = object.text("model") {
        section.identity.model = Some(model.into());
    }
    lines::put(pairs.collect(), object.line, None, sections);
    note_damage(object, sections);
}

fn smartctl_document(document: &Object, sections: &mut Sections) {
    sections.begin();
    if let [device] = document.objects("device") {
        let name = device
            .text("name")
            .and_then(|name| name.strip_prefix("/dev/"));
        sections.name(name.and_then(sections::device_name));
    }
    if let Some(model) = document.text("model_name") {
        let section = sections.section(|section| section.has_smart() || section.mentions_log());
        section.identity.model = Some(model.into());
        section.identity.serial = document.text("serial_number").map(str::to_owned);
        section.identity.firmware = document.text("firmware_version").map(str::to_owned);
        let most = document
            .objects("temperature")
            .first()
            .and_then(|it| it.text("op_limit_max"));
        section.smart.temperature_threshold = most.and_then(|most| most.parse().ok());
    }
    for figures in document.objects(SMARTCTL_HEALTH) {
        smart(figures, sections);
        health::in_json(figures, 273, sections);
    }
    for log in document.objects("nvme_self_test_log") {
        health::self_tests_in_json(log.objects("table"), sections);
    }
    // All that `smartctl -H` has of SMART.
    let status = document.objects("smart_status").first();
    let warning = status.and_then(|status| status.text("nvme"));
    if let Some(warning) = warning.filter(|_| !document.has(SMARTCTL_HEALTH)) {
        (FIGURES[0].0).put(warning, document.line, false, sections);
    }

    let about = document.objects("smartctl").first();
    if let [log] = document.objects(SMARTCTL_LOG) {
        smartctl_log(log, sections);
    } else if let Some(about) = about {
        let messages = about.objects("messages").iter();
        messages
            .filter_map(|message| message.text("string"))
            .any(|text| smartctl::failure(&mut Cursor::new(text), sections));
    }
}

fn smartctl_log(log: &Object, sections: &mut Sections) {
    let section = sections.heading(Form::Smartctl);
    if log.is_whole {
        section.log = Coverage::Whole;
    }
    let table = log.objects("table");
    table
        .iter()
        .for_each(|entry| smartctl_entry(entry, sections));
    let has_more = !log.is_whole || log.text("unread").is_some_and(|unread| unread != "0");
    if let Some(section) = sections.current().filter(|_| has_more && !table.is_empty()) {
        section.lacks(None);
    }
}

fn smartctl_entry(object: &Object, sections: &mut Sections) {
    let mut fields = Fields::default();
    let mut read = |&(name, key): &(&str, &str)| match object.text(name) {
        Some("true") => fields.set(key, 1),
        Some("false") => fields.set(key, 0),
        Some(text) => fields.parse(key, unrounded(text)),
        None if object.is_whole && key != "error_count" => fields.set_all_ones(key),
        None => Some(()),
    };
    let bad_key = SMARTCTL_KEYS.iter().find(|keys| read(keys).is_none());
    if let Some(text) = object.text("vendor_specific") {
        fields.parse("vs", text);
    }
    let section = sections.slot(Form::Smartctl, None);
    if let Some((name, _)) = bad_key {
        return sections.unreadable(object.line, format_args!("its {name} is not valid"));
    }
    section.entries.push(fields.to_line());
    note_damage(object, sections);
}

/// Also looks into what a script has put around the tools' documents.
fn nvme_cli_document(document: &Object, sections: &mut Sections) {
    if let Some(message) = document.text("error") {
        nvme_cli::failure(&mut Cursor::new(message), sections);
    }
    if document.has("critical_warning") && document.has("media_errors") {
        smart(document, sections);
        health::in_json(document, 0, sections);
    }
    health::self_tests_in_json(document.objects("ListofValidReports"), sections);
    for (key, value) in &document.members {
        let Value::Objects(objects) = value else {
            continue;
        };
        let is_empty = objects.is_empty() && document.is_whole && document.members.len() == 1;
        let has_entries = objects
            .first()
            .is_some_and(|first| first.has("error_count"));
        if key != "errors" || !(is_empty || has_entries) {
            objects.iter().for_each(|object| visit(object, sections));
            continue;
        }
        let section = sections.heading(Form::NvmeCli);
        section.log = Coverage::Whole;
        section.promised_slots = objects.len() as u64 + u64::from(!document.is_whole);
        objects
            .iter()
            .for_each(|entry| nvme_cli_entry(entry, sections));
    }
}

fn nvme_cli_entry(object: &Object, sections: &mut Sections) {
    let mut printed = Printed {
        line: object.line,
        ..Printed::default()
    };
    for key in Fields::keys() {
        let capitals = || object.text("NSID").filter(|_| key == "nsid");
        if let Some(text) = object.text(key).or_else(capitals) {
            printed.parse(key, unrounded(text));
        }
    }
    printed.put(sections);
    note_damage(object, sections);
}

fn smart(object: &Object, sections: &mut Sections) {
    for (figure, key, _) in FIGURES {
        if let Some(text) = object.text(key) {
            // Early versions of nvme-cli print the counters as floating point.
            let whole = text.split_once(".0").filter(|(_, zeros)| zeros.len() != 2);
            figure.put(
                whole.map_or(text, |(whole, _)| whole),
                object.line,
                false,
                sections,
            );
        }
    }
}

/// Undoes what programs such as jq 1.6 do, which keep numbers as floating point.
fn unrounded(text: &str) -> &str {
    match text {
        "18446744073709552000" | "1.8446744073709552e+19" => "18446744073709551615",
        // Up to 15 digits are exact.
        _ if text.len() <= 17 => text.strip_suffix(".0").unwrap_or(text),
        _ => text,
    }
}

fn note_damage(entry: &Object, sections: &mut Sections) {
    if !entry.is_whole {
        let what = "this entry's JSON is cut off or damaged, so fields may be missing";
        sections.problem(entry.line, what);
    }
}
