// SPDX-License-Identifier: GPL-2.0

//! The open files of one controller.

use super::cursor::Cursor;
use crate::model::{Identity, Line, Source, State, Stats};
use crate::render::warn;
use crate::render::words::{self, counted, sentence};
use crate::sources::sysfs::Controller;
use std::fs::File;
use std::io::{self, Seek};
use std::os::unix::fs::MetadataExt;

const SOURCES: [Source; 2] = [Source::Drive, Source::Host];

/// How far a controller's files have been read.
#[derive(Clone, Default, PartialEq)]
pub struct Position {
    /// Those of `error_log` and of `error_log_failures`.
    pub cursors: [Cursor; 2],
    /// How many lines of each have been read, skipped or reported as missed.
    pub accounted: [u64; 2],
    pub lost: u64,
}

impl Position {
    pub fn pass(&mut self, line: &Line) {
        let index = usize::from(line.source == Source::Host);
        self.cursors[index].pass(line);
        self.accounted[index] = self.accounted[index].saturating_add(1);
    }
}

pub struct Watch {
    /// `error_log`, and then `error_log_failures` if it is there and wanted.
    pub files: Vec<File>,
    /// The inode of the first. No other attachment has it during this boot.
    pub id: u64,
    pub position: Position,
    pub label: Identity,
    /// Whether it may have unseen lines.
    pub due: bool,
    state: State,
}

impl Watch {
    pub fn open(controller: &Controller, wants_failures: bool) -> io::Result<Self> {
        let mut files = vec![controller.open_log()?];
        if wants_failures {
            files.extend(controller.open_failures()?);
        }
        Ok(Self {
            id: files[0].metadata()?.ino(),
            files,
            position: Position::default(),
            label: Identity::default(),
            due: true,
            state: State::Pending,
        })
    }

    /// Passes over all that has happened so far.
    pub fn skip(&mut self, controller: &Controller) -> io::Result<()> {
        for (index, file) in self.files.iter().enumerate() {
            self.position.cursors[index].advance(file, SOURCES[index])?;
        }
        let stats = controller.stats()?;
        (self.position.accounted, self.position.lost) = (totals(&stats), stats.lost);
        Ok(())
    }

    /// The new entries and failures, oldest first. What is missing is said on standard error.
    pub fn read(&mut self, controller: &Controller) -> io::Result<[Vec<Line>; 2]> {
        // These come first: whatever they count is then among the lines, unless it was evicted.
        let stats = controller.stats()?;
        let mut lines = [Vec::new(), Vec::new()];
        for (index, mut file) in self.files.iter().enumerate() {
            file.rewind()?;
            lines[index] = self.position.cursors[index].advance(file, SOURCES[index])?;
        }
        // Every read(2) clears POLLPRI, also one in the middle of the file, which cannot see an
        // entry that has just come. So it is safe to sleep only after a pass that found nothing.
        self.due = lines.iter().any(|lines| !lines.is_empty());
        // A controller that is still coming up has no serial yet, and one that has gone no more.
        if self.label.serial.is_none() {
            self.label = controller.identity();
        }
        self.account(&controller.name, stats, lines.each_ref().map(Vec::len));
        Ok(lines)
    }

    fn account(&mut self, name: &str, stats: Stats, read: [usize; 2]) {
        let nouns = [("entry", "entries"), ("failure", "failures")];
        for (index, (one, many)) in nouns.into_iter().enumerate().take(self.files.len()) {
            let (accounted, total) = (&mut self.position.accounted[index], totals(&stats)[index]);
            *accounted = accounted.saturating_add(read[index] as u64);
            if total > *accounted {
                let missed = counted(total - *accounted, one, many);
                warn(format_args!(
                    "{name}: {missed} evicted from the history, and not printed."
                ));
                *accounted = total;
            }
        }
        if stats.lost > self.position.lost {
            let lost = words::lost(stats.lost - self.position.lost);
            warn(format_args!("{name}: {lost}."));
            self.position.lost = stats.lost;
        }
        // Every controller starts as pending.
        if stats.state != self.state && stats.state != State::Pending {
            if let Some(meaning) = words::state(&stats.state) {
                warn(format_args!("{name}: {}", sentence(&meaning)));
            }
            if stats.state == State::Stopped {
                warn(format_args!("{name}: {}", words::how_to_resume(name)));
            }
            self.state = stats.state;
        }
    }
}

fn totals(stats: &Stats) -> [u64; 2] {
    [stats.by_class, stats.failed.unwrap_or_default()]
        .map(|counts| counts.into_iter().fold(0, u64::saturating_add))
}
