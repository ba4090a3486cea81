// SPDX-License-Identifier: GPL-2.0

//! What this boot's earlier runs have learnt about sending commands to a drive.
//!
//! A drive that hangs or crashes on a command does so each time, and is reset each time. So the
//! commands that a reset has ended are counted, and after two the drive is left alone.

use crate::sources::sysfs::Controller;
use std::fs;
use std::path::{Path, PathBuf};

const FOLDER: &str = "/run/nvme-errlog";
const MOST_RESETS: u8 = 2;

/// Whoever uses it holds the lock on the controller's device. Where the folder cannot be written,
/// as in some containers, nothing is remembered.
pub struct Memo {
    path: PathBuf,
    resets: u8,
    /// The logs that it has rejected. Each further read would add an entry to its error log.
    rejected: Vec<u8>,
}

impl Memo {
    /// The file is named for the drive, since a crash can give its controller another number.
    pub fn of(controller: &Controller) -> Self {
        let parts = ["serial", "subsysnqn"].map(|name| controller.attribute(name));
        let name = parts.map(Option::unwrap_or_default).join("-");
        let name = name.replace(|c: char| !c.is_ascii_alphanumeric(), "-");
        let path = Path::new(FOLDER).join(&name[..name.len().min(255)]);
        let saved = fs::read(&path).unwrap_or_default();
        let (resets, rejected) = serde_json::from_slice(&saved).unwrap_or_default();
        Self {
            path,
            resets,
            rejected,
        }
    }

    /// The file, if it bars further commands.
    pub fn bar(&self) -> Option<&Path> {
        (self.resets >= MOST_RESETS).then_some(&self.path)
    }

    /// Runs `command`, and counts it if it `was_reset`. It counts meanwhile too, in case this
    /// process is killed.
    pub fn guard<T>(&mut self, command: impl FnOnce() -> T, was_reset: fn(&T) -> bool) -> T {
        self.resets += 1;
        self.save();
        let result = command();
        if !was_reset(&result) {
            self.resets -= 1;
            self.save();
        }
        result
    }

    pub fn has_rejected(&self, log: u8) -> bool {
        self.rejected.contains(&log)
    }

    pub fn note_rejection(&mut self, log: u8) {
        self.rejected.push(log);
        self.save();
    }

    fn save(&self) {
        let text = format!("[{}, {:?}]\n", self.resets, self.rejected);
        let _ = fs::create_dir_all(FOLDER).and_then(|()| fs::write(&self.path, text));
    }
}
