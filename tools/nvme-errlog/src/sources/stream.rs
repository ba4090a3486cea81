// SPDX-License-Identifier: GPL-2.0

//! Reading a system log of any length. Only the lines that a paste's readers want are kept.

use super::kernel::{self, Journal, Log};
use super::paste::{self, MOST_TEXT_BYTES};
use memchr::{memchr, memchr_iter, memmem, memrchr};
use std::io::{self, ErrorKind, Read};
use std::panic::resume_unwind;
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::LazyLock;
use std::thread;

/// Together they stay in the processor's cache between the read and the search.
const PIECE: usize = 512 << 10;
const PIECES: usize = 4;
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

/// Whole lines of the input.
#[derive(Default)]
struct Piece {
    buffer: Vec<u8>,
    length: usize,
    /// How many lines come before it.
    lines: usize,
    is_last: bool,
}

/// Gives `log` all that `input` holds. Reading takes as long as searching, so it has a thread.
pub fn read(
    input: impl Read + Send,
    is_coloured: bool,
    mut journal: Option<Journal>,
    log: &mut Log,
) -> io::Result<Excerpt> {
    let (to_reader, empty) = mpsc::channel();
    let (to_search, full) = mpsc::channel();
    for _ in 0..PIECES {
        let _ = to_reader.send(Piece::default());
    }
    thread::scope(|scope| {
        let reader = thread::Builder::new().spawn_scoped(scope, || cut(input, empty, to_search))?;
        let (mut excerpt, mut mentions, to_reader) = (Excerpt::default(), Vec::new(), to_reader);
        for piece in full {
            let text = &piece.buffer[..piece.length];
            let plain = is_coloured.then(|| paste::plain(text));
            let text = plain.as_ref().map_or(text, String::as_bytes);
            let flat = (journal.as_mut()).map(|it| it.flatten(text, piece.is_last));
            let text = flat.as_ref().map_or(text, String::as_bytes);
            log.read(text, |line| mentions.push(line));
            mentions.dedup();
            excerpt.lines = piece.lines;
            excerpt.pick(text, &mentions);
            mentions.clear();
            // The reader may have reached the end.
            let _ = to_reader.send(piece);
        }
        reader.join().unwrap_or_else(|panic| resume_unwind(panic))?;
        Ok(excerpt)
    })
}

/// Fills the `empty` pieces. Only a line that is longer than a piece is cut in two.
fn cut(mut input: impl Read, empty: Receiver<Piece>, full: Sender<Piece>) -> io::Result<()> {
    let (mut begun, mut lines) = (Vec::new(), 0);
    for Piece { mut buffer, .. } in empty {
        buffer.resize(PIECE, 0);
        buffer[..begun.len()].copy_from_slice(&begun);
        let mut filled = begun.len();
        while filled < PIECE {
            match input.read(&mut buffer[filled..]) {
                Ok(0) => break,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                got => filled += got?,
            }
        }
        let is_last = filled < PIECE;
        let line_end = memrchr(b'\n', &buffer).filter(|_| !is_last);
        let length = line_end.map_or(filled, |at| at + 1);
        buffer[length..filled].clone_into(&mut begun);
        let count = memchr_iter(b'\n', &buffer[..length]).count();
        if full
            .send(Piece {
                buffer,
                length,
                lines,
                is_last,
            })
            .is_err()
            || is_last
        {
            break;
        }
        lines += count;
    }
    Ok(())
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
