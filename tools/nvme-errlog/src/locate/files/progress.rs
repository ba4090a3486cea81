// SPDX-License-Identifier: GPL-2.0

//! Telling on standard error how far a long search has come.

use crate::escape::safe;
use crate::render::warn;
use std::io::{self, IsTerminal, Write};
use std::path::Path;
use std::time::{Duration, Instant};

/// A search that is shorter says nothing.
const QUIET: Duration = Duration::from_secs(1);
const ON_A_TERMINAL: Duration = Duration::from_millis(250);
const IN_A_LOG: Duration = Duration::from_secs(10);
/// The clock is read once for so many files.
const STRIDE: u64 = 256;

pub struct Progress {
    /// None if there is no mount to name.
    point: Option<String>,
    done: u64,
    /// How many inodes are in use.
    total: u64,
    due: Instant,
    is_on_screen: bool,
}

impl Progress {
    pub fn new(point: Option<&Path>) -> Self {
        Self {
            point: point.map(|point| safe(&point.to_string_lossy())),
            done: 0,
            total: 0,
            due: Instant::now() + QUIET,
            is_on_screen: false,
        }
    }

    pub fn begin(&mut self, total: u64) {
        self.total = total;
    }

    pub fn restart(&mut self) {
        self.done = 0;
    }

    /// One more file is being looked at.
    pub fn step(&mut self) {
        self.done += 1;
        if self.done % STRIDE == 1 {
            self.show();
        }
    }

    pub fn show(&mut self) {
        let now = Instant::now();
        let Some(point) = self.point.as_ref().filter(|_| now >= self.due) else {
            return;
        };
        let (done, total) = (self.done, self.total.max(self.done));
        let message = format!("searching {point}: {done} of about {total} files");
        if io::stderr().is_terminal() {
            let _ = write!(io::stderr(), "\r{message}\x1b[K");
            (self.due, self.is_on_screen) = (now + ON_A_TERMINAL, true);
        } else {
            warn(message);
            self.due = now + IN_A_LOG;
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
