// SPDX-License-Identifier: GPL-2.0

//! What was found, for people and as JSON.

use super::blocks::{counted, printable, safe, safe_json, sentence, Block, Suspect};
use super::places::{Holding, Owner, Part};
use super::stack::Way;
use serde_json::{Map, Value};
use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

/// How many more files that share a block are named.
const MOST_OTHERS: usize = 8;

pub struct Finding<'a> {
    pub block: Block<'a>,
    pub way: Way,
    pub owner: Option<&'a Owner>,
}

#[derive(Clone, Default, PartialEq)]
pub struct Report {
    device: String,
    nsid: Option<u64>,
    lba: Option<u64>,
    /// How many blocks from `lba` on it is about.
    blocks: u64,
    partition: Option<String>,
    mapped: Vec<String>,
    filesystem: Option<String>,
    mountpoint: Option<PathBuf>,
    content: Option<&'static str>,
    inode: Option<u64>,
    path: Option<PathBuf>,
    offset: Option<u64>,
    /// Clauses. Without a path, the first says what there is instead.
    notes: Vec<String>,
}

impl Report {
    /// One for each run of the suspect's blocks that hold the same.
    pub fn of<'a>(suspect: &Suspect, findings: impl Iterator<Item = Finding<'a>>) -> Vec<Self> {
        let namespace = suspect.namespace.as_ref();
        let bare = Self {
            device: format!(
                "/dev/{}",
                namespace.map_or(&suspect.controller, |ns| &ns.name)
            ),
            nsid: namespace.map(|namespace| namespace.nsid),
            lba: suspect.lba,
            blocks: 1,
            notes: Vec::from_iter(suspect.obstacle.clone()),
            ..Self::default()
        };
        if suspect.obstacle.is_some() {
            return vec![bare];
        }
        let mut reports: Vec<Self> = Vec::new();
        for finding in findings {
            let block_size = finding.block.namespace.block_size;
            let next = bare.clone().with(finding);
            match reports.last_mut() {
                Some(last) if last.goes_on_in(&next, block_size) => last.blocks += 1,
                _ => reports.push(next),
            }
        }
        for report in &mut reports {
            report.qualify(suspect);
        }
        reports
    }

    fn goes_on_in(&self, next: &Self, block_size: u64) -> bool {
        let expected = Self {
            lba: next.lba,
            blocks: 1,
            offset: self.offset.map(|offset| offset + self.blocks * block_size),
            ..self.clone()
        };
        expected == *next
    }

    fn with(mut self, Finding { block, way, owner }: Finding) -> Self {
        (self.lba, self.partition, self.mapped) = (Some(block.lba), way.partition, way.mapped);
        match way.end {
            Ok((mounted, _)) => {
                self.filesystem = Some(mounted.kind.clone());
                self.mountpoint = mounted.mounts.first().map(|mount| mount.point.clone());
            }
            Err(why) => self.notes.push(why),
        }
        match owner {
            None => {}
            Some(Owner::Free) => {
                self.content = Some("free");
                self.notes.push("it is free space".into());
            }
            Some(Owner::Metadata(what)) => {
                self.content = Some("metadata");
                self.notes
                    .push(format!("it is metadata of the file system: {what}"));
            }
            Some(Owner::Files(files)) => self.add_files(files),
            Some(Owner::Unknown { skipped }) => {
                let hidden = "it may be the journal or other metadata, or in a file that is \
                    deleted but open, or that no mount shows";
                self.notes
                    .push(format!("no file was found that has it: {hidden}"));
                self.notes.extend((*skipped > 0).then(|| {
                    let files = counted(*skipped, "file or directory", "files or directories");
                    format!("{files} could not be searched")
                }));
            }
            Some(Owner::Hidden) => {
                let why = "its file system is covered by another mount, or may not be read";
                self.notes.push(why.into());
            }
        }
        self
    }

    fn add_files(&mut self, files: &[Holding]) {
        let mut named = files.iter().filter(|file| file.name.is_some());
        let Some(file) = named.next().or(files.first()) else {
            return;
        };
        self.inode = Some(file.inode);
        self.offset =
            Some(file.offset).filter(|_| matches!(file.part, Part::Data | Part::Unwritten));
        match file.name.clone() {
            Some((point, path)) => (self.mountpoint, self.path) = (Some(point), Some(path)),
            None => self.notes.push(format!(
                "it belongs to inode {}, for which no path was found: that may be deleted but \
                 open, internal to the file system, or where no mount shows it",
                file.inode
            )),
        }
        let (content, note) = match file.part {
            Part::Data => ("file", None),
            Part::Unwritten => (
                "file",
                Some("it is set aside for the file, and holds no data yet"),
            ),
            Part::Directory => ("directory", Some("it holds entries of this directory")),
            Part::Metadata => (
                "metadata",
                Some("it holds the file's extents or attributes"),
            ),
        };
        self.content = Some(content);
        self.notes.extend(note.map(str::to_owned));
        if file.links > 1 && file.part != Part::Directory && self.path.is_some() {
            self.notes
                .push(format!("the file has {} hard links", file.links));
        }
        if files.len() > 1 {
            let others = named
                .take(MOST_OTHERS)
                .filter_map(|file| file.name.as_ref());
            let others = others.fold(String::new(), |all, (_, path)| all + ", " + &text(path));
            let count = counted(files.len() as u64 - 1, "other place", "other places");
            let such_as = others.replacen(',', ", such as in", 1);
            self.notes
                .push(format!("the block is shared with {count}{such_as}"));
        }
    }

    fn qualify(&mut self, suspect: &Suspect) {
        if self
            .path
            .as_ref()
            .is_some_and(|path| path.to_str().is_none())
        {
            self.notes
                .push("bytes of the path that are not UTF-8 are written \\xNN".into());
        }
        if let (Some(first), 2..) = (suspect.lba, suspect.length) {
            self.notes.push(format!(
                "a command for {} blocks from LBA {first} failed, and it is not known at which",
                suspect.length
            ));
        }
        if let Some(when) = &suspect.when {
            self.notes.push(format!(
                "the error was {when}, and the block may hold something else by now"
            ));
        }
    }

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
        let way = Vec::from_iter(
            self.partition
                .iter()
                .chain(&self.mapped)
                .chain(&mount)
                .cloned(),
        );
        let mut lines = vec![format!("{}{place}: {what}", self.device)];
        lines.extend((!way.is_empty()).then(|| format!("  Through {}.", way.join(", "))));
        lines.extend(notes.map(|note| format!("  {}", sentence(note))));
        (lines.iter()).try_for_each(|line| writeln!(out, "{}", safe(line)))
    }

    fn to_json(&self) -> Value {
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
            ("filesystem", self.filesystem.as_deref().map(Value::from)),
            ("mountpoint", path(&self.mountpoint)),
            ("content", self.content.map(Value::from)),
            ("inode", self.inode.map(Value::from)),
            ("path", path(&self.path)),
            ("path_hex", self.path.as_ref().filter(is_bytes).map(hex)),
            ("offset", self.offset.map(Value::from)),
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

/// The path, with `\xNN` for each byte that is not UTF-8.
fn text(path: &Path) -> String {
    let chunks = path.as_os_str().as_bytes().utf8_chunks();
    chunks
        .map(|chunk| chunk.valid().to_owned() + &printable(chunk.invalid()))
        .collect()
}
