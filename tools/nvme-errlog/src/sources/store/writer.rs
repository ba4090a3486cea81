// SPDX-License-Identifier: GPL-2.0

//! Keeping the store open for writing, through whatever happens to its file.

use super::batch::Batch;
use super::file::{self, boot_id, explain};
use super::write;
use anyhow::{Error, Result};
use rusqlite::ErrorCode::{self, DatabaseBusy, DiskFull, ReadOnly};
use rusqlite::{Connection, TransactionBehavior};
use std::borrow::Borrow;
use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::{fmt, fs};

/// After so many tries an error in reading the file is a bad block, and no longer a passing one.
const MOST_READ_ERRORS: u32 = 8;

/// Writes to a store, which it opens when it has to.
pub struct Writer {
    path: PathBuf,
    boot: String,
    /// With the inode of the file.
    open: Option<(Connection, u64)>,
    has_committed: bool,
    /// Why the file lacks what it once had, until that has been made up for.
    loss: Option<Loss>,
    /// How often in a row the file could not be read through.
    read_errors: u32,
}

/// What has become of an earlier store.
#[derive(Clone, Copy, PartialEq)]
pub enum Loss {
    Deleted,
    Damaged,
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
            has_committed: false,
            loss: None,
            read_errors: 0,
        }
    }

    /// Adds all of a batch or none, and returns whether any of it was new. `batch` is called once
    /// no other process can write. A damaged store is set aside, which `say` is told, and the store
    /// that follows a lost one begins with `remains`.
    pub fn commit<B: Borrow<Batch>>(
        &mut self,
        batch: impl Fn() -> B,
        remains: impl Fn(Loss) -> Batch,
        say: impl Fn(String),
    ) -> Result<bool, Failure> {
        let path = self.path.clone();
        let shown = path.display();
        let mut result = self.try_commit(&batch, &remains);
        // SQLite takes an error of the disk's for damage too, and that may pass.
        if result.as_ref().is_err_and(file::is_damage) {
            result = (self.read_through()).and_then(|()| self.try_commit(&batch, &remains));
        }
        if let Some(damage) = result.as_ref().err().filter(|it| file::is_damage(it)) {
            result = file::set_aside(&path).and_then(|aside| {
                let aside = aside.display();
                say(format!(
                    "the store {shown} is damaged ({damage}), and is now {aside}."
                ));
                self.loss = Some(Loss::Damaged);
                self.try_commit(&batch, &remains)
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

    fn read_through(&mut self) -> Result<()> {
        self.read_errors += 1;
        match File::open(&self.path).and_then(|mut it| io::copy(&mut it, &mut io::sink())) {
            Err(error) if self.read_errors < MOST_READ_ERRORS => Err(error.into()),
            _ => Ok(()),
        }
    }

    fn open(&mut self) -> Result<(Connection, u64)> {
        let inode = || fs::metadata(&self.path).map(|file| file.ino());
        // It may have been deleted, or set aside by another process.
        let open = (self.open.take()).filter(|(_, old)| inode().is_ok_and(|now| now == *old));
        if let Some(open) = open {
            return Ok(open);
        }
        if self.loss.is_none() && file::is_emptied(&self.path) {
            self.loss = Some(Loss::Damaged);
        } else if self.loss.is_none() && self.has_committed && !file::exists(&self.path)? {
            self.loss = Some(Loss::Deleted);
        }
        Ok((file::open_to_write(&self.path)?, inode()?))
    }

    fn try_commit<B: Borrow<Batch>>(
        &mut self,
        batch: impl Fn() -> B,
        remains: impl Fn(Loss) -> Batch,
    ) -> Result<bool> {
        let (mut store, inode) = self.open()?;
        let changes = store.total_changes();
        let mut add = || {
            let transaction = store.transaction_with_behavior(TransactionBehavior::Immediate)?;
            if let Some(loss) = self.loss {
                write::add(&transaction, &self.boot, &remains(loss))?;
            }
            write::add(&transaction, &self.boot, batch().borrow())?;
            transaction.commit()
        };
        let result = add().map_err(Error::from);
        let is_news = store.total_changes() != changes;
        // A file that was read-only when it was opened stays so until it is opened again.
        let is_busy_or_full = |error| matches!(code(error), Some(DatabaseBusy | DiskFull));
        if result.as_ref().err().is_none_or(is_busy_or_full) {
            self.open = Some((store, inode));
        }
        result?;
        (self.has_committed, self.loss, self.read_errors) = (true, None, 0);
        Ok(is_news)
    }
}
