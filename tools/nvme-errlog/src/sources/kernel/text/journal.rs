// SPDX-License-Identifier: GPL-2.0

//! The forms of journalctl that give an entry as fields: `-o verbose`, `export` and those of JSON.
//! Each entry is rewritten as the one line that syslog would have, in the place of its message.

use super::scan;
use super::template::number;
use jiff::Timestamp;
use memchr::memmem;
use serde_json::{Map, Value};
use std::mem::take;

#[derive(Default)]
struct Entry {
    message: Option<String>,
    /// Where in the rewritten text its message belongs.
    place: usize,
    time: Option<Timestamp>,
    /// In microseconds.
    uptime: Option<u64>,
    host: String,
    boot: String,
    program: Option<String>,
    is_users: bool,
}

/// Rewrites a text piece by piece.
#[derive(Default)]
pub struct Journal {
    entry: Entry,
    /// The machine and the boot of the entry before.
    last: Option<(String, String)>,
}

impl Journal {
    pub fn is_in(text: &[u8]) -> bool {
        (["\"MESSAGE\"", "MESSAGE="].iter()).any(|key| memmem::find(text, key.as_bytes()).is_some())
    }

    /// `text` ends where a line does. Other lines stay as they are, and each keeps its number.
    pub fn flatten(&mut self, text: &[u8], is_last: bool) -> String {
        let mut flat = String::new();
        self.entry.place = 0;
        for line in String::from_utf8_lossy(text).split_terminator('\n') {
            if !self.take(line.trim_ascii(), &mut flat) {
                self.end_entry(&mut flat);
                flat += line;
            }
            flat.push('\n');
        }
        if is_last {
            self.end_entry(&mut flat);
        }
        flat
    }

    /// Whether the line is part of an entry.
    fn take(&mut self, line: &str, flat: &mut String) -> bool {
        if let Some(object) = object(line) {
            for (key, value) in &object {
                self.set(key, value.as_str().unwrap_or_default(), flat);
            }
            self.end_entry(flat);
        } else if let Some((key, value)) = line.split_once('=').filter(|it| is_key(it.0)) {
            self.set(key, value, flat);
        } else if let Some((key, value)) = member(line) {
            self.set(key, &value, flat);
        } else if let Some((_, cursor)) = line.split_once(" [s=") {
            // The heading of `-o verbose` ends with a cursor, whose time needs no zone.
            self.end_entry(flat);
            let digits = cursor.split(';').find_map(|it| it.strip_prefix("t="));
            self.entry.time = digits.and_then(|it| time(it, 16));
            return digits.is_some();
        } else {
            return false;
        }
        true
    }

    fn set(&mut self, key: &str, value: &str, flat: &mut String) {
        // grep leaves nothing between two entries.
        if key == "MESSAGE" && self.entry.message.is_some() {
            self.end_entry(flat);
        }
        let entry = &mut self.entry;
        match key {
            "MESSAGE" => (entry.message, entry.place) = (Some(value.into()), flat.len()),
            "__REALTIME_TIMESTAMP" => entry.time = time(value, 10),
            "_SOURCE_MONOTONIC_TIMESTAMP" => entry.uptime = value.parse().ok(),
            "_HOSTNAME" => entry.host = value.into(),
            "_BOOT_ID" => entry.boot = value.into(),
            "SYSLOG_IDENTIFIER" => entry.program = Some(value.into()),
            "_TRANSPORT" => entry.is_users |= value != "kernel",
            "SYSLOG_FACILITY" => entry.is_users |= value != "0",
            _ => {}
        }
    }

    fn end_entry(&mut self, flat: &mut String) {
        let entry = take(&mut self.entry);
        let Some(message) = entry.message else { return };
        let time = entry.time.map(|it| it.to_string()).unwrap_or_default();
        let head = format!("{time} {}", entry.host);
        let mut line = String::new();
        let before = self.last.replace((entry.host.clone(), entry.boot.clone()));
        if before.is_some_and(|(host, boot)| host == entry.host && boot != entry.boot) {
            line += &format!("{head} kernel: -- Reboot -- ");
        }
        if !entry.is_users {
            let uptime =
                (entry.uptime).map(|it| format!("[{}.{:06}] ", it / 1000000, it % 1000000));
            line += &format!("{head} kernel: {}{message}", uptime.unwrap_or_default());
        } else if let Some(program @ ("smartd" | "nvme-errlog")) = entry.program.as_deref() {
            line += &format!("{head} {program}[0]: {message}");
        }
        flat.insert_str(entry.place, &line.replace('\n', " "));
    }
}

/// A whole entry of `-o json`, `json-sse` or `json-seq`, if it may be of use.
fn object(line: &str) -> Option<Map<String, Value>> {
    let line = line.trim_start_matches("data: ").trim_start_matches('\x1e');
    if !line.starts_with('{') || scan::next(line.as_bytes(), 0).is_none() {
        return None;
    }
    let object: Map<_, _> = serde_json::from_str(line).ok()?;
    Some(object).filter(|it| it.get("MESSAGE").is_some_and(Value::is_string))
}

/// A line of `-o json-pretty`.
fn member(line: &str) -> Option<(&str, String)> {
    let (key, value) = line.strip_prefix('"')?.split_once('"')?;
    let value = value.trim_start_matches([' ', ':']).trim_end_matches(',');
    Some((key, serde_json::from_str(value).ok()?)).filter(|_| is_key(key))
}

fn is_key(word: &str) -> bool {
    let is_part = |it: u8| it.is_ascii_uppercase() || it.is_ascii_digit() || it == b'_';
    !word.is_empty() && word.bytes().all(is_part)
}

fn time(microseconds: &str, radix: u32) -> Option<Timestamp> {
    Timestamp::from_microsecond(number(microseconds.as_bytes(), radix)?).ok()
}
