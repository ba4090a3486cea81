// SPDX-License-Identifier: GPL-2.0

//! The store: one SQLite file that remembers each drive. Documentation/store.rst describes it.
//!
//! It may lie on the drive that fails, so nothing that must answer ever waits for it in person.

mod batch;
mod event;
mod file;
mod merge;
mod read;
mod write;
mod writer;

pub use batch::{Batch, Key, Sighting, Stream};
pub use file::{boot_id, VERDICTS};
pub use writer::{Failure, Loss, Writer};

use crate::model::{Obstacle, Remedy};
use crate::sources::sysfs::Sysfs;
use anyhow::{anyhow, bail, Context, Error, Result};
use jiff::Timestamp;
use read::{Contents, Detail, Wanted};
use rustix::fs::{flock, FlockOperation};
use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

const DEFAULT: &str = "/var/lib/nvme-errlog/history.db";
/// The longest that a verdict waits for the store.
const PATIENCE: Duration = Duration::from_secs(10);

/// Where the store is, if there can be one, and how much of it to read.
#[derive(Clone)]
pub struct Store {
    path: Option<PathBuf>,
    detail: Detail,
}

impl Store {
    /// A copy of sysfs may be another machine's, so the default is not for that.
    pub fn new(path: Option<PathBuf>, sysfs: &Sysfs) -> Self {
        let path = path.or_else(|| (!sysfs.is_a_copy()).then(|| DEFAULT.into()));
        let detail = Detail::Verdict(None);
        Self { path, detail }
    }

    /// The same store, to be read whole, however long that takes.
    pub fn whole(&self) -> Self {
        let (path, detail) = (self.path.clone(), Detail::All);
        Self { path, detail }
    }

    /// The same store, for a verdict that leaves out what is older than `time`.
    pub fn since(&self, time: Option<Timestamp>) -> Self {
        let detail = Detail::Verdict(time.map(Timestamp::as_microsecond));
        Self {
            detail,
            ..self.clone()
        }
    }

    pub fn path(&self) -> Result<&Path> {
        let why = "--sysfs names a copy, perhaps of another machine's; name its store with --store";
        self.path.as_deref().context(why)
    }

    /// Whether there is a file, as far as this user can tell.
    pub fn exists(&self) -> bool {
        (self.path.as_ref()).is_some_and(|path| !matches!(path.try_exists(), Ok(false)))
    }

    /// The path of a file that goes with the store.
    pub fn beside(&self, suffix: &str) -> Option<PathBuf> {
        Some(file::beside(self.path.as_deref()?, suffix))
    }

    /// What it holds, which is nothing if it does not exist. Of a whole store, only the drives that
    /// `is_wanted` need have their events.
    fn read(&self, timeout: Option<Duration>, is_wanted: Wanted) -> Result<Contents, Obstacle> {
        let Some(path) = &self.path else {
            return Ok(Contents::default());
        };
        let answer = match self.detail {
            Detail::All => answer(path, Detail::All, is_wanted),
            Detail::Verdict(since) => {
                ask_a_child(path, since, timeout.unwrap_or(PATIENCE).min(PATIENCE))
                    .unwrap_or_else(|error| Err((format!("{error:#}"), false)))
            }
        };
        answer.map_err(|(why, is_forbidden)| {
            let why = format!("the store {} was not read ({why})", path.display());
            let remedy = if is_forbidden {
                Remedy::OpenTheStoreAsRoot
            } else {
                Remedy::MendTheStore
            };
            Obstacle::new(why, remedy)
        })
    }
}

/// The contents; or why there are none, and whether that is for want of permission.
type Answer = Result<Contents, (String, bool)>;

fn answer(path: &Path, detail: Detail, is_wanted: Wanted) -> Answer {
    let read = || {
        if !file::exists(path)? {
            return Ok(Contents::default());
        }
        if file::is_emptied(path) {
            bail!("it is damaged: it is empty");
        }
        // The readers of a disk that hangs wait here, where they can be killed. This lock has
        // nothing to do with SQLite's.
        let turn = File::open(path)?;
        if detail != Detail::All {
            flock(&turn, FlockOperation::LockExclusive)?;
        }
        let Some(mut store) = file::open_to_read(path)? else {
            return Ok(Contents::default());
        };
        Ok(read::contents(
            &mut store,
            &file::boot_id(),
            detail,
            is_wanted,
        )?)
    };
    read().map_err(|error: Error| {
        let kind = error.downcast_ref().map(io::Error::kind);
        (
            file::explain(error),
            kind == Some(ErrorKind::PermissionDenied),
        )
    })
}

/// The child's side of [`ask_a_child`].
pub fn serve(store: &Store, since: Option<i64>, out: &mut impl Write) -> Result<()> {
    let answer = answer(store.path()?, Detail::Verdict(since), &|_| true);
    Ok(out.write_all(&serde_json::to_vec(&answer)?)?)
}

/// A process that has a thread waiting for a disk cannot exit, so a child does the reading.
fn ask_a_child(path: &Path, since: Option<i64>, timeout: Duration) -> Result<Answer> {
    let mut option = std::ffi::OsString::from("--store=");
    option.push(path);
    let mut child = Command::new("/proc/self/exe")
        .arg("read-store")
        .arg(option)
        .args(since.map(|time| format!("--since={time}")))
        .stdin(Stdio::null())
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .context("cannot start a process")?;
    let mut pipe = child.stdout.take().context("no pipe")?;
    let (sender, receiver) = mpsc::channel();
    thread::Builder::new().spawn(move || {
        let mut text = Vec::new();
        sender.send(pipe.read_to_end(&mut text).map(|_| text))
    })?;
    let Ok(text) = receiver.recv_timeout(timeout) else {
        child.kill()?;
        thread::Builder::new().spawn(move || child.wait())?;
        return Err(anyhow!("it did not answer in time"));
    };
    let status = child.wait()?;
    serde_json::from_slice(&text?).map_err(|_| anyhow!("its reader ended with {status}"))
}
