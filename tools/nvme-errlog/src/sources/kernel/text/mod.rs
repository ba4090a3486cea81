// SPDX-License-Identifier: GPL-2.0

//! From text to messages: a record of `/dev/kmsg`, or lines as any logger has saved them.

mod journal;
mod prefix;
mod scan;
mod template;
mod wordings;

pub use journal::Journal;
pub use prefix::{Prefix, Prefixes};
pub use scan::disk;

use crate::model::kernel::Message;
use jiff::SignedDuration;
use memchr::{memmem, memrchr};
use prefix::{is_kernels, is_stamped};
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
}

/// Reads a log piece by piece.
#[derive(Default)]
pub struct Reader {
    prefixes: Prefixes,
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
            from = cue + 1;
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
            take(line, Some(Entry { message, prefix }));
        }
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
