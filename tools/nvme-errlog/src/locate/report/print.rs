// SPDX-License-Identifier: GPL-2.0

//! A report for people, and as JSON.

use super::{text, Report};
use crate::escape::{safe, safe_json};
use crate::render::words::sentence;
use serde_json::{Map, Value};
use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

impl Report {
    pub fn print(&self, json: bool, out: &mut impl Write) -> io::Result<()> {
        if json {
            return writeln!(out, "{}", safe_json(&self.to_json()));
        }
        let mut notes = self.notes.iter();
        let place = match (self.lba, self.blocks) {
            (None, _) => String::new(),
            (Some(lba), 1) => format!(" LBA {lba}"),
            (Some(lba), blocks) => format!(" LBA {lba}-{}", lba + blocks - 1),
        };
        let what = match (&self.path, self.offset) {
            (Some(path), Some(offset)) => format!("{}, at byte {offset}", text(path)),
            (Some(path), None) => text(path),
            (None, _) => notes.next().cloned().unwrap_or_default(),
        };
        let mount = (self.filesystem.as_ref().zip(self.mountpoint.as_ref()))
            .map(|(kind, point)| format!("{kind} on {}", text(point)));
        let way = Vec::from_iter(self.through.iter().cloned().chain(mount));
        let mut lines = vec![format!("{}{place}: {what}", self.device)];
        lines.extend((!way.is_empty()).then(|| format!("  Through {}.", way.join(", "))));
        lines.extend(notes.map(|note| format!("  {}", sentence(note))));
        if let Some(command) = &self.repair {
            lines.extend([
                "  To repair it, run as root:".into(),
                format!("    {command}"),
            ]);
        }
        (lines.iter()).try_for_each(|line| writeln!(out, "{}", safe(line)))
    }

    pub fn to_json(&self) -> Value {
        let path = |path: &Option<PathBuf>| path.as_deref().map(text).map(Value::from);
        let hex = |path: &PathBuf| {
            let bytes = path.as_os_str().as_bytes().iter();
            String::from_iter(bytes.map(|byte| format!("{byte:02x}"))).into()
        };
        let is_bytes = |path: &&PathBuf| path.to_str().is_none();
        let members = [
            ("device", Some(self.device.as_str().into())),
            ("nsid", self.nsid.map(Value::from)),
            ("lba", self.lba.map(Value::from)),
            ("blocks", (self.blocks > 1).then(|| self.blocks.into())),
            ("partition", self.partition.as_deref().map(Value::from)),
            (
                "mapped",
                (!self.mapped.is_empty()).then(|| self.mapped.clone().into()),
            ),
            ("raid", self.raid.as_deref().map(Value::from)),
            ("filesystem", self.filesystem.as_deref().map(Value::from)),
            ("mountpoint", path(&self.mountpoint)),
            ("content", self.content.map(Value::from)),
            ("inode", self.inode.map(Value::from)),
            ("path", path(&self.path)),
            ("path_hex", self.path.as_ref().filter(is_bytes).map(hex)),
            ("offset", self.offset.map(Value::from)),
            ("redundant", self.redundant.map(Value::from)),
            ("repair", self.repair.as_deref().map(Value::from)),
            (
                "note",
                (!self.notes.is_empty()).then(|| self.notes.join("; ").into()),
            ),
        ];
        let known = members
            .into_iter()
            .filter_map(|(key, value)| Some((key.into(), value?)));
        Map::from_iter(known).into()
    }
}
