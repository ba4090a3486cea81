// SPDX-License-Identifier: GPL-2.0

//! `--cursor-file`: the positions that the next run goes on from.

use super::cursor::Cursor;
use super::watch::Position;
use crate::render::warn;
use crate::sources::store::boot_id;
use anyhow::{bail, Result};
use serde_json::{json, Value};
use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;
use std::time::Duration;

/// The first line is this and the boot's id. The second is JSON.
const HEADING: &str = "nvme-errlog cursor ";
const MOST_BYTES: u64 = 1 << 26;

type Saved = (u64, [BTreeMap<String, String>; 2], [u64; 2], u64);

/// How long a disk is waited for. It may be the one that is failing, which is no time to give up.
const PATIENCE: Duration = Duration::from_secs(3);

pub struct CursorFile {
    /// By the id of the watch.
    pub positions: BTreeMap<u64, Position>,
    heading: String,
    /// What a thread is to write next, the way to wake that, and the way in which it ends.
    text: Arc<Mutex<String>>,
    wake: Option<SyncSender<()>>,
    ended: Receiver<()>,
}

fn heading() -> String {
    format!("{HEADING}{}\n", boot_id())
}

/// A file from another boot, or one that has been torn or cut short, holds no position.
pub fn read(path: &Path) -> Result<BTreeMap<u64, Position>> {
    let (sender, receiver) = mpsc::channel();
    let own_path = path.to_owned();
    thread::Builder::new().spawn(move || {
        let mut bytes = Vec::new();
        let read = File::open(own_path).and_then(|it| it.take(MOST_BYTES).read_to_end(&mut bytes));
        sender.send(read.map(|_| bytes))
    })?;
    let shown = path.display();
    let bytes = match receiver
        .recv_timeout(PATIENCE)
        .unwrap_or(Err(ErrorKind::TimedOut.into()))
    {
        Ok(bytes) => bytes,
        Err(error) if error.kind() == ErrorKind::IsADirectory => bail!("{shown}: {error}"),
        Err(error) if error.kind() == ErrorKind::NotFound => Vec::new(),
        Err(error) => {
            warn(format_args!(
                "cannot read {shown}, so lines may repeat: {error}"
            ));
            Vec::new()
        }
    };
    // What a power cut has kept from being written reads as zeros.
    let written = bytes
        .iter()
        .rposition(|&byte| byte != 0)
        .map_or(0, |at| at + 1);
    if !HEADING
        .bytes()
        .zip(&bytes[..written])
        .all(|(ours, &byte)| ours == byte)
    {
        bail!("{shown} is no cursor file, and would be overwritten");
    }
    let saved = (bytes.strip_prefix(heading().as_bytes())).and_then(|rest| {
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
    Ok(saved.into_iter().map(position).collect())
}

impl CursorFile {
    /// `makes_folder` has the file's folder made if there is none.
    pub fn new(
        path: PathBuf,
        positions: BTreeMap<u64, Position>,
        makes_folder: bool,
    ) -> io::Result<Self> {
        let text = Arc::new(Mutex::new(String::new()));
        let ((wake, woken), (end, ended)) = (mpsc::sync_channel(1), mpsc::channel());
        let newest = text.clone();
        thread::Builder::new().spawn(move || {
            let mut has_warned = false;
            for () in woken {
                let text = newest
                    .lock()
                    .unwrap_or_else(PoisonError::into_inner)
                    .clone();
                if let Some(folder) = path.parent().filter(|_| makes_folder) {
                    let _ = fs::create_dir_all(folder);
                }
                if let (Err(error), false) = (write(&path, &text), has_warned) {
                    let path = path.display();
                    warn(format_args!(
                        "cannot write {path}, so a restart will repeat lines: {error}"
                    ));
                    has_warned = true;
                }
            }
            end.send(())
        })?;
        Ok(Self {
            positions,
            heading: heading(),
            text,
            wake: Some(wake),
            ended,
        })
    }

    /// Writes nothing unless something has changed, and never waits for the disk.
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
        let saved = self.positions.iter().map(|(id, position)| {
            let cursors = position.cursors.each_ref().map(|cursor| &cursor.0);
            json!([id, cursors, position.accounted, position.lost])
        });
        let text = format!("{}{}\n", self.heading, Value::from_iter(saved));
        *self.text.lock().unwrap_or_else(PoisonError::into_inner) = text;
        let _ = self.wake.as_ref().map(|wake| wake.try_send(()));
    }
}

impl Drop for CursorFile {
    fn drop(&mut self) {
        self.wake = None;
        let _ = self.ended.recv_timeout(PATIENCE);
    }
}

/// In place: replacing a file makes ext4 write it at once, perhaps to the drive that fails.
fn write(path: &Path, text: &str) -> io::Result<()> {
    let mut file = (File::options().write(true).create(true).truncate(false)).open(path)?;
    file.write_all(text.as_bytes())?;
    file.set_len(text.len() as u64)
}
