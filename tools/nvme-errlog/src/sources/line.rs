// SPDX-License-Identifier: GPL-2.0

//! Reading the `key=value` words of a line of `error_log` or `error_log_failures`.

use crate::escape::printable;
use crate::model::{Line, Source};
use errlog::history::line::Decoded;
use errlog::spec::class::Class;
use errlog::spec::entry::{self, Entry};
use errlog::spec::status::Status;

const GET_LOG_PAGE: u64 = 0x02;
const IDENTIFY: u64 = 0x06;
const CNS_CONTROLLER: u64 = 0x01;

/// Keeps the keys that it does not know in the line's text, and drops words that have none.
pub fn parse(bytes: &[u8], source: Source) -> Line {
    let words = bytes.split(u8::is_ascii_whitespace);
    let words = Vec::from_iter(words.filter(|word| word.contains(&b'=')).map(printable));
    let pairs = Vec::from_iter(words.iter().filter_map(|word| word.split_once('=')));
    let text = |key| Some(pairs.iter().find(|(name, _)| *name == key)?.1);
    let name = |key| text(key).map(Box::from);
    let value = |key| number(text(key)?);
    let is_set = |key| value(key) == Some(1);

    let has_command = text("cmd_opcode").is_some();
    let is_passthrough = is_set("passthrough") || text("pid").is_some();
    let code = || Some((value("sct")? << 8) | value("sc")?);
    // Nothing else in the kernel reads log 01h, nor SMART with Retain Asynchronous Event.
    let is_modules_log = |cdw10| cdw10 & 0xff == 0x01 || cdw10 & 0xffff == 0x8002;
    let cdw10_of = |opcode| {
        let is_it = (value("sqid"), value("cmd_opcode")) == (Some(0), Some(opcode));
        value("cmd_cdw10").filter(|_| is_it && !is_passthrough)
    };
    Line {
        source,
        time: text("time").and_then(|time| time.parse().ok()),
        number: value("error_count").or(value("failure_count")),
        class: text("class").map(class_named),
        status: name("status"),
        status_field: narrow(value("status_field").or_else(code)).map(Status),
        phase_tag: value("phase_tag").map(|tag| tag != 0),
        command: name("command"),
        opcode: narrow(value("cmd_opcode").or(value("opcode"))),
        sqid: narrow(value("sqid")),
        cmdid: narrow(value("cmdid")),
        nsid: narrow(value("nsid")),
        lba: value("lba"),
        parm: name("parm"),
        aen: name("aen"),
        has_trigger: text("trigger").is_some(),
        is_backlog: is_set("backlog") || text("trigger") == Some("attach"),
        has_command,
        cmd_nsid: narrow(value("cmd_nsid")),
        cmd_slba: value("cmd_slba"),
        cmd_blocks: narrow(value("cmd_blocks")),
        is_passthrough,
        comm: name("comm"),
        is_fetch: cdw10_of(GET_LOG_PAGE).is_some_and(is_modules_log),
        is_identify: cdw10_of(IDENTIFY) == Some(CNS_CONTROLLER),
        timed_out: is_set("timed_out"),
        is_on_memory: false,
        is_junk: false,
        text: words.join(" ").into(),
    }
}

/// The entries of a binary page, as the module would print them.
pub fn of_page(page: &[u8]) -> Vec<Line> {
    let line = |entry: Entry| parse(Decoded(&entry).to_string().as_bytes(), Source::Drive);
    entry::entries(page).map(line).collect()
}

/// A class that this program does not know is `unknown` to it.
pub fn class_named(name: &str) -> Class {
    let is_named = |class: &Class| class.name().eq_ignore_ascii_case(name);
    Class::ALL
        .into_iter()
        .find(is_named)
        .unwrap_or(Class::Unknown)
}

/// Reads a decimal or `0x` hexadecimal number.
pub fn number(text: &str) -> Option<u64> {
    match text.strip_prefix("0x") {
        Some(digits) => u64::from_str_radix(digits, 16).ok(),
        None => text.parse().ok(),
    }
}

fn narrow<T: TryFrom<u64>>(value: Option<u64>) -> Option<T> {
    value?.try_into().ok()
}
