// SPDX-License-Identifier: GPL-2.0

//! Reading a system log of any length. Only the lines that a paste's readers want are kept.

use super::kernel::{self, Log};
use super::paste::{self, MOST_TEXT_BYTES};
use memchr::{memchr, memchr_iter, memmem, memrchr};
use std::io::{self, ErrorKind, Read};
use std::sync::LazyLock;

/// Small enough to stay in the processor's cache between the read and the search.
const PIECE: usize = 128 << 10;
/// No report of smartctl or nvme-cli is longer.
const REPORT: usize = 192 << 10;

/// A line with one of these is wanted, and with one of the first `HEADINGS` what follows it too.
const WORDS: [&str; 11] = [
    "smartctl ",
    "SMART/Health",
    "Smart Log for NVME",
    "Error Log Entries for",
    "nvme_error_log",
    "error_count",
    "failure_count",
    "smartd[",
    "-- Boot ",
    "-- Reboot ",
    "Linux version ",
];
const HEADINGS: usize = 4;

static FINDERS: LazyLock<[memmem::Finder; WORDS.len()]> =
    LazyLock::new(|| WORDS.map(memmem::Finder::new));

/// The lines that were picked out of a log.
#[derive(Default)]
pub struct Excerpt {
    pub text: Vec<u8>,
    /// The number in the log of each line of the text.
    pub numbers: Vec<usize>,
    /// There were more than fit.
    pub is_cut: bool,
    /// How many more bytes may belong to a report.
    report: usize,
    /// A mark of a boot counts only between lines that are kept.
    ends_with_mark: bool,
    /// The number of the line that comes next, less 1.
    lines: usize,
}

/// Gives `log` all that `input` holds.
pub fn read(mut input: impl Read, is_coloured: bool, log: &mut Log) -> io::Result<Excerpt> {
    let (mut buffer, mut filled) = (vec![0; PIECE], 0);
    let (mut excerpt, mut mentions) = (Excerpt::default(), Vec::new());
    loop {
        let got = match input.read(&mut buffer[filled..]) {
            Err(error) if error.kind() == ErrorKind::Interrupted => continue,
            got => got?,
        };
        let line_end = memrchr(b'\n', &buffer[filled..filled + got]).map(|at| filled + at + 1);
        filled += got;
        let Some(end) = line_end.or((got == 0 || filled == PIECE).then_some(filled)) else {
            continue;
        };
        let plain = is_coloured.then(|| paste::plain(&buffer[..end]));
        let piece = plain.as_ref().map_or(&buffer[..end], String::as_bytes);
        log.read(piece, |line| mentions.push(line));
        mentions.dedup();
        excerpt.pick(piece, &mentions);
        mentions.clear();
        buffer.copy_within(end..filled, 0);
        filled -= end;
        if got == 0 {
            return Ok(excerpt);
        }
    }
}

impl Excerpt {
    fn pick(&mut self, piece: &[u8], mentions: &[usize]) {
        let mut at = self.keep_report(piece, 0);
        for &start in mentions {
            if start < at {
                continue;
            }
            let line = line_at(piece, start);
            let Some(word) = FINDERS.iter().position(|it| it.find(line).is_some()) else {
                continue;
            };
            let is_mark = WORDS[word].starts_with(['-', 'L']);
            if is_mark && (self.ends_with_mark || self.text.is_empty()) {
                continue;
            }
            self.lines += memchr_iter(b'\n', &piece[at..start]).count();
            self.keep(line);
            self.ends_with_mark = is_mark;
            self.report = if word < HEADINGS { REPORT } else { 0 };
            at = self.keep_report(piece, start + line.len());
        }
        self.lines += memchr_iter(b'\n', &piece[at..]).count();
    }

    /// Keeps the lines from `at` on, up to the next that is the kernel's. Returns where that is.
    fn keep_report(&mut self, piece: &[u8], mut at: usize) -> usize {
        while self.report > 0 && at < piece.len() {
            let line = line_at(piece, at);
            if line.starts_with(b"[") && kernel::is_log(line)
                || memmem::find(line, b" kernel: ").is_some()
            {
                self.report = 0;
                break;
            }
            self.report = self.report.saturating_sub(line.len());
            self.keep(line);
            at += line.len();
        }
        at
    }

    fn keep(&mut self, line: &[u8]) {
        self.lines += 1;
        self.is_cut |= self.text.len() + line.len() > MOST_TEXT_BYTES;
        if !self.is_cut {
            self.text.extend(line.strip_suffix(b"\n").unwrap_or(line));
            self.text.push(b'\n');
            self.numbers.push(self.lines);
        }
    }
}

/// With its line end.
fn line_at(piece: &[u8], start: usize) -> &[u8] {
    let rest = &piece[start..];
    &rest[..memchr(b'\n', rest).map_or(rest.len(), |at| at + 1)]
}
