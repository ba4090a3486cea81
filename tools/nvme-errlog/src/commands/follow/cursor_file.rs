// SPDX-License-Identifier: GPL-2.0

//! `--cursor-file`: the positions that the next run goes on from.

use super::cursor::Cursor;
use super::watch::Position;
use crate::render::warn;
use anyhow::{bail, Result};
use serde_json::{json, Value};
use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};

/// The first line is this and the boot's id. The second is JSON.
const HEADING: &str = "nvme-errlog cursor ";
const MOST_BYTES: u64 = 1 << 26;

type Saved = (u64, [BTreeMap<String, String>; 2], [u64; 2], u64);

pub struct CursorFile {
    path: PathBuf,
    heading: String,
    /// By the id of the watch.
    pub positions: BTreeMap<u64, Position>,
    has_warned: bool,
}

impl CursorFile {
    /// A file from another boot, or one that a power cut has torn, holds no position.
    pub fn open(path: &Path) -> Result<Self> {
        let mut bytes = Vec::new();
        match File::open(path).and_then(|file| file.take(MOST_BYTES).read_to_end(&mut bytes)) {
            Err(error) if error.kind() == ErrorKind::IsADirectory => {
                bail!("{}: {error}", path.display())
            }
            // The disk that holds it may be the one that is failing, which is no time to give up.
            Err(error) if error.kind() != ErrorKind::NotFound => {
                warn(format_args!(
                    "cannot read {}, so lines may repeat: {error}",
                    path.display()
                ));
            }
            _ => {}
        }
        if !bytes.starts_with(HEADING.as_bytes()) && bytes.iter().any(|&byte| byte != 0) {
            bail!(
                "{} is no cursor file, and would be overwritten",
                path.display()
            );
        }
        let boot = fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_default();
        let heading = format!("{HEADING}{}\n", boot.trim());
        let saved = (bytes.strip_prefix(heading.as_bytes())).and_then(|rest| {
            serde_json::Deserializer::from_slice(rest)
                .into_iter()
                .next()?
                .ok()
        });
        let position = |(id, cursors, accounted, lost): Saved| {
            let cursors = cursors.map(Cursor);
            (
                id,
                Position {
                    cursors,
                    accounted,
                    lost,
                },
            )
        };
        let saved: Vec<Saved> = saved.unwrap_or_default();
        Ok(Self {
            path: path.into(),
            heading,
            positions: saved.into_iter().map(position).collect(),
            has_warned: false,
        })
    }

    /// Writes nothing unless something has changed.
    pub fn save<'a>(&mut self, watches: impl Iterator<Item = (u64, &'a Position)>) {
        let is_news = |(_, position): &(u64, &Position)| **position != Position::default();
        let positions = watches
            .filter(is_news)
            .map(|(id, position)| (id, position.clone()));
        let positions: BTreeMap<_, _> = positions.collect();
        if positions == self.positions {
            return;
        }
        self.positions = positions;
        match self.write() {
            Err(error) if !self.has_warned => {
                let path = self.path.display();
                warn(format_args!(
                    "cannot write {path}, so a restart will repeat lines: {error}"
                ));
                self.has_warned = true;
            }
            _ => {}
        }
    }

    /// In place: replacing a file makes ext4 write it at once, perhaps to the drive that fails.
    fn write(&self) -> io::Result<()> {
        let saved = self.positions.iter().map(|(id, position)| {
            let cursors = position.cursors.each_ref().map(|cursor| &cursor.0);
            json!([id, cursors, position.accounted, position.lost])
        });
        let text = format!("{}{}\n", self.heading, Value::from_iter(saved));
        let mut file =
            (File::options().write(true).create(true).truncate(false)).open(&self.path)?;
        file.write_all(text.as_bytes())?;
        file.set_len(text.len() as u64)
    }
}

/// Keeps SIGTERM waiting while it lasts, so that what is printed is also saved.
pub struct Uninterrupted(());

impl Uninterrupted {
    pub fn begin() -> Self {
        mask_sigterm(libc::SIG_BLOCK);
        Self(())
    }
}

impl Drop for Uninterrupted {
    fn drop(&mut self) {
        mask_sigterm(libc::SIG_UNBLOCK);
    }
}

fn mask_sigterm(how: libc::c_int) {
    let mut set = std::mem::MaybeUninit::uninit();
    // SAFETY: The first call initialises `set` for the others, and the old mask may be null.
    unsafe {
        libc::sigemptyset(set.as_mut_ptr());
        libc::sigaddset(set.as_mut_ptr(), libc::SIGTERM);
        libc::sigprocmask(how, set.as_ptr(), std::ptr::null_mut());
    }
}
