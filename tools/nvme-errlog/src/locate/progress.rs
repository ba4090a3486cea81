// SPDX-License-Identifier: GPL-2.0

//! Telling on standard error how far a long search has come.

use super::blocks::{safe, warn};
use std::io::{self, IsTerminal, Write};
use std::os::fd::BorrowedFd;
use std::path::Path;
use std::time::{Duration, Instant};

/// A search that is shorter says nothing.
const QUIET: Duration = Duration::from_secs(1);
const ON_A_TERMINAL: Duration = Duration::from_millis(250);
const IN_A_LOG: Duration = Duration::from_secs(10);

#[derive(Default)]
pub struct Progress {
    point: String,
    done: u64,
    /// How many inodes are in use.
    total: u64,
    due: Option<Instant>,
    is_on_screen: bool,
}

impl Progress {
    pub fn begin(&mut self, point: &Path, root: BorrowedFd) {
        let usage = rustix::fs::fstatvfs(root);
        self.total = usage.map_or(0, |usage| usage.f_files.saturating_sub(usage.f_ffree));
        self.point = safe(&point.to_string_lossy());
        self.due.get_or_insert_with(|| Instant::now() + QUIET);
    }

    /// One more file is being looked at.
    pub fn step(&mut self) {
        self.done += 1;
        let now = Instant::now();
        if self.due.is_none_or(|due| now < due) {
            return;
        }
        let (point, done, total) = (&self.point, self.done, self.total.max(self.done));
        let message = format!("searching {point}: {done} of about {total} files");
        if io::stderr().is_terminal() {
            let _ = write!(io::stderr(), "\r{message}\x1b[K");
            (self.due, self.is_on_screen) = (Some(now + ON_A_TERMINAL), true);
        } else {
            warn(message);
            self.due = Some(now + IN_A_LOG);
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if self.is_on_screen {
            let _ = write!(io::stderr(), "\r\x1b[K");
        }
    }
}
