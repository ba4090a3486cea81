// SPDX-License-Identifier: GPL-2.0

//! From text to messages: a record of `/dev/kmsg`, or lines as any logger has saved them.

mod prefix;
mod scan;
mod template;
mod wordings;

pub use prefix::{Prefix, Prefixes};
pub use scan::disk;

use crate::model::kernel::Message;
use crate::model::When;
use jiff::{SignedDuration, Timestamp};
use memchr::{memchr, memmem, memrchr};
use prefix::{is_kernels, is_stamped};
use serde::Deserialize;
use std::borrow::Cow;
use template::Fields;

/// No logger puts more before a message.
const LONGEST_PREFIX: usize = 256;

/// What one read of `/dev/kmsg` gives.
pub struct Record<'a> {
    pub sequence: u64,
    pub uptime: SignedDuration,
    priority: u32,
    text: &'a [u8],
}

impl<'a> Record<'a> {
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let head = Fields::of("#,#,#,*;", bytes)?;
        Some(Self {
            priority: head.decimal(0)?,
            sequence: head.decimal(1)?,
            uptime: SignedDuration::from_micros(head.decimal(2)?),
            text: head.rest.split(|&byte| byte == b'\n').next()?,
        })
    }

    /// A process can write any text to `/dev/kmsg`, but not with the kernel's facility.
    pub fn message(&self) -> Option<Message> {
        let message = scan::whole(self.text).filter(|_| is_kernels(Some(self.priority)))?;
        Some(Message {
            sequence: self.sequence,
            ..message
        })
    }
}

/// A message in a saved log.
pub struct Entry<'a> {
    pub message: Message,
    pub prefix: Prefix<'a>,
    /// The journal's JSON shows that a new boot has begun.
    pub is_new_boot: bool,
}

/// A line of `journalctl -o json`.
#[derive(Deserialize)]
struct Journal<'a> {
    #[serde(rename = "MESSAGE", borrow)]
    text: Cow<'a, str>,
    #[serde(rename = "_TRANSPORT")]
    transport: Option<&'a str>,
    #[serde(rename = "SYSLOG_FACILITY")]
    facility: Option<&'a str>,
    #[serde(rename = "__REALTIME_TIMESTAMP")]
    microseconds: Option<&'a str>,
    #[serde(rename = "_HOSTNAME")]
    host: Option<&'a str>,
    #[serde(rename = "_BOOT_ID")]
    boot: Option<&'a str>,
}

impl<'a> Journal<'a> {
    fn parse(line: &'a [u8]) -> Option<Self> {
        memmem::find(line, b"\"MESSAGE\"")?;
        serde_json::from_slice(line).ok()
    }
}

/// Reads a log piece by piece.
#[derive(Default)]
pub struct Reader {
    prefixes: Prefixes,
    /// How many messages there have been.
    count: u64,
    /// The machine and the boot of the last line of JSON.
    journal: Option<(String, String)>,
}

impl Reader {
    /// `take` is given the start of each line that has a cue, and its message if it is one.
    pub fn read(&mut self, text: &[u8], mut take: impl FnMut(usize, Option<Entry>)) {
        // Where the search goes on, where that line begins, and where its next prefix can.
        let (mut from, mut line, mut prefix) = (0, 0, 0);
        while let Some((cue, found)) = scan::next(text, from) {
            if let Some(end) = memrchr(b'\n', &text[from..cue]) {
                line = from + end + 1;
            }
            let is_first = from <= line;
            from = cue + 1;
            if is_first && text[line..].starts_with(b"{") {
                let end = memchr(b'\n', &text[cue..]).map_or(text.len(), |at| cue + at);
                if let Some(journal) = Journal::parse(&text[line..end]) {
                    take(line, self.entry(&journal));
                    from = end;
                    continue;
                }
            }
            let Some(scan::Found { span, mut message }) = found else {
                take(line, None);
                continue;
            };
            // White space after the known words may have been taken with them.
            let span = span.start..text[..span.end].trim_ascii_end().len();
            // A block error's first words can be on the line before its cue.
            let before = &text[span
                .start
                .saturating_sub(LONGEST_PREFIX)
                .max(prefix.min(span.start))..span.start];
            let before = &before[memrchr(b'\n', before).map_or(0, |at| at + 1)..];
            (from, prefix) = (span.end.max(from), span.end);
            if before.ends_with(b"\"") {
                // It is a string of JSON or CSV.
                let unquoted = message.text.trim_end_matches([',', '}']).strip_suffix('"');
                message.text = unquoted.map(Box::from).unwrap_or(message.text);
            }
            let Some(prefix) = self.prefixes.read(before) else {
                continue;
            };
            self.count += 1;
            message.sequence = self.count;
            let is_new_boot = false;
            take(
                line,
                Some(Entry {
                    message,
                    prefix,
                    is_new_boot,
                }),
            );
        }
    }

    fn entry<'a>(&mut self, line: &Journal<'a>) -> Option<Entry<'a>> {
        let is_kernels = line.transport.is_none_or(|it| it == "kernel")
            && line.facility.is_none_or(|it| it == "0");
        let mut message = scan::whole(line.text.as_bytes()).filter(|_| is_kernels)?;
        let (host, boot) = (line.host.unwrap_or(""), line.boot.unwrap_or(""));
        let before = self.journal.replace((host.into(), boot.into()));
        let time =
            (line.microseconds).and_then(|it| Timestamp::from_microsecond(it.parse().ok()?).ok());
        self.count += 1;
        message.sequence = self.count;
        Some(Entry {
            message,
            prefix: Prefix {
                when: time.map_or(When::Undated(None), When::At),
                uptime: None,
                host: line.host,
                file: None,
                repeats: None,
            },
            is_new_boot: before.is_some_and(|it| it.0 == host && it.1 != boot),
        })
    }
}

/// Whether most of the lines of `text` are a logger's, and not saved entries with a time.
pub fn is_log(text: &[u8]) -> bool {
    let lines = text.split(|&byte| byte == b'\n').take(1000);
    let lines = lines.filter(|line| !line.starts_with(b" ") && !line.is_empty());
    let is_logged = |line: &&[u8]| {
        let has = |word: &str| memmem::find(line, word.as_bytes()).is_some();
        let is_message = || scan::next(line, 0).is_some_and(|(_, found)| found.is_some());
        (is_stamped(line) || is_message()) && (!has("_count") || has("nvme_error_log: "))
    };
    2 * lines.clone().filter(is_logged).count() > lines.count()
}
