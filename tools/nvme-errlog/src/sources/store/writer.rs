// SPDX-License-Identifier: GPL-2.0

//! Keeping the store open for writing, through whatever happens to its file.

use super::batch::Batch;
use super::file::{self, boot_id, explain};
use super::write;
use anyhow::{Error, Result};
use rusqlite::Connection;
use rusqlite::ErrorCode::{self, DatabaseBusy, DiskFull, ReadOnly};
use std::io::{self, ErrorKind};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::{fmt, fs};

/// Writes to a store, which it opens when it has to.
pub struct Writer {
    path: PathBuf,
    boot: String,
    /// With the inode of the file.
    open: Option<(Connection, u64)>,
}

#[derive(Debug)]
pub struct Failure {
    pub why: String,
    /// It has not come from an error of the disk's, so that trying again does no harm.
    pub is_harmless: bool,
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.why)
    }
}

impl std::error::Error for Failure {}

fn code(error: &Error) -> Option<ErrorCode> {
    error.downcast_ref::<rusqlite::Error>()?.sqlite_error_code()
}

fn is_harmless(error: &Error) -> bool {
    match error.downcast_ref::<io::Error>() {
        Some(error) => matches!(
            error.kind(),
            ErrorKind::StorageFull | ErrorKind::ReadOnlyFilesystem | ErrorKind::PermissionDenied
        ),
        None => matches!(code(error), Some(DatabaseBusy | DiskFull | ReadOnly)),
    }
}

impl Writer {
    pub fn new(path: &Path) -> Self {
        Self {
            path: path.into(),
            boot: boot_id(),
            open: None,
        }
    }

    /// Adds all of `batch` or none, and returns whether any of it was new. If it finds the store
    /// damaged, it begins another, and tells `say`.
    pub fn commit(&mut self, batch: &Batch, say: impl Fn(String)) -> Result<bool, Failure> {
        let mut result = self.try_commit(batch);
        let path = self.path.clone();
        let shown = path.display();
        if let Some(damage) = result.as_ref().err().filter(|it| file::is_damage(it)) {
            result = file::set_aside(&path).and_then(|aside| {
                let aside = aside.display();
                say(format!(
                    "the store {shown} is damaged ({damage}). It is now {aside}, and the new one \
                     knows nothing of earlier boots."
                ));
                self.try_commit(batch)
            });
        }
        result.map_err(|error| Failure {
            is_harmless: is_harmless(&error),
            why: format!("cannot write the store {shown}: {}", explain(error)),
        })
    }

    /// Has the next commit open the store anew, and look it over for damage.
    pub fn close(&mut self) {
        self.open = None;
    }

    fn try_commit(&mut self, batch: &Batch) -> Result<bool> {
        let inode = || fs::metadata(&self.path).map(|file| file.ino());
        // It may have been deleted, or set aside by another process.
        let open = (self.open.take()).filter(|(_, old)| inode().is_ok_and(|now| now == *old));
        let (mut store, inode) = match open {
            Some(open) => open,
            None => (file::open_to_write(&self.path)?, inode()?),
        };
        let result = write::commit(&mut store, &self.boot, batch).map_err(Error::from);
        // A file that was read-only when it was opened stays so until it is opened again.
        let is_busy_or_full = |error| matches!(code(error), Some(DatabaseBusy | DiskFull));
        if result.as_ref().err().is_none_or(is_busy_or_full) {
            self.open = Some((store, inode));
        }
        result
    }
}
