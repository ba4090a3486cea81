// SPDX-License-Identifier: GPL-2.0

//! The kernel's messages, one by one: as a table, and as JSON.

use super::json::{known, label, time};
use super::table::WIDTH;
use super::words;
use crate::model::kernel::{Event, Message};
use crate::model::{Identity, Observation, When};
use serde::Serialize;
use serde_json::{Map, Value};
use std::io::{self, Write};

#[derive(Serialize)]
struct Object<'a> {
    source: &'static str,
    time: Option<String>,
    uptime: Option<f64>,
    event: &'static str,
    count: Option<u64>,
    class: Option<&'static str>,
    status: Option<&'static str>,
    sqid: Option<u16>,
    cmd_nsid: Option<u32>,
    cmd_slba: Option<u64>,
    cmd_blocks: Option<u64>,
    sector: Option<u64>,
    message: &'a str,
}

/// One object a line.
pub fn json(
    out: &mut impl Write,
    drive: &Identity,
    messages: &[(&Observation, &Message)],
) -> io::Result<()> {
    messages.iter().try_for_each(|(seen, message)| {
        writeln!(out, "{}", Value::from(keys(label(drive), seen, message)))
    })
}

/// `object`, followed by the keys of a message.
pub fn keys(
    mut object: Map<String, Value>,
    seen: &Observation,
    message: &Message,
) -> Map<String, Value> {
    let is_command = matches!(message.event, Event::Failed { .. });
    object.extend(known(Object {
        source: "kernel",
        time: seen.when.time().map(time),
        uptime: match seen.when {
            When::Undated(uptime) => uptime.map(|it| it.as_micros() as f64 / 1e6),
            _ => None,
        },
        event: message.name(),
        count: Some(seen.count).filter(|&count| count > 1),
        class: message.class().map(|class| class.name()),
        status: message.status().map(|(name, _)| name),
        sqid: match message.event {
            Event::Timeout { sqid, .. } => Some(sqid),
            _ => None,
        },
        cmd_nsid: message.blocks.and_then(|it| it.nsid),
        cmd_slba: message.blocks.map(|it| it.first),
        cmd_blocks: message
            .blocks
            .filter(|_| is_command)
            .map(|it| it.last - it.first + 1),
        sector: match message.event {
            Event::BlockError { sector, .. } => Some(sector),
            _ => None,
        },
        message: &message.text,
    }));
    object
}

/// Oldest first. A run of messages of one kind has one row, with the text of the first.
pub fn table(out: &mut impl Write, messages: &[(&Observation, &Message)]) -> io::Result<()> {
    let runs = messages.chunk_by(|(_, a), (_, b)| {
        let is_alike = (a.name(), a.status(), a.weight) == (b.name(), b.status(), b.weight);
        is_alike
            && (a.text == b.text || a.weight.is_none() && a.is_news() && a.event != Event::Unknown)
    });
    let rows = Vec::from_iter(runs.map(|run| {
        let count = run
            .iter()
            .map(|(seen, _)| seen.count)
            .fold(0, u64::saturating_add);
        let time = match run[0].0.when {
            When::Undated(Some(uptime)) => format!("[{:.3}]", uptime.as_secs_f64()),
            when => when.time().map_or("-".into(), words::local),
        };
        (time, count.to_string(), &*run[0].1.text)
    }));
    let heading = ("TIME".to_owned(), "N".to_owned(), "KERNEL MESSAGE");
    let rows = || [&heading].into_iter().chain(&rows);
    let times = rows().map(|row| row.0.len()).max().unwrap_or(0);
    let counts = rows().map(|row| row.1.len()).max().unwrap_or(0);
    for (time, count, text) in rows() {
        let start = format!("{time:times$}  {count:>counts$}  ");
        let indent = " ".repeat(start.len() + 2);
        let options = textwrap::Options::new(WIDTH)
            .word_splitter(textwrap::WordSplitter::NoHyphenation)
            .initial_indent(&start)
            .subsequent_indent(&indent);
        writeln!(out, "{}", textwrap::fill(text, options))?;
    }
    writeln!(out)
}
