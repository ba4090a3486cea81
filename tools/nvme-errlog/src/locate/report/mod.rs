// SPDX-License-Identifier: GPL-2.0

//! What was found, in words.

mod print;

use super::blocks::{Block, Suspect};
use super::device::bad::{any, Redundancy};
use super::layers::{Arrival, Way};
use super::places::{Holding, Link, Name, Owner, Part, Place};
use crate::escape::printable;
use crate::render::words::counted;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

/// How many more files that share a block are named.
const MOST_OTHERS: usize = 8;

pub struct Finding<'a> {
    pub block: Block<'a>,
    pub way: Way,
    pub place: Option<&'a Place>,
}

#[derive(Clone, Default, PartialEq)]
pub struct Report {
    device: String,
    nsid: Option<u64>,
    lba: Option<u64>,
    /// How many blocks from `lba` on it is about.
    blocks: u64,
    through: Vec<String>,
    partition: Option<String>,
    mapped: Vec<String>,
    raid: Option<String>,
    filesystem: Option<String>,
    mountpoint: Option<PathBuf>,
    /// A process of the mount's namespace, if that is not ours.
    process: Option<u32>,
    content: Option<&'static str>,
    inode: Option<u64>,
    path: Option<PathBuf>,
    offset: Option<u64>,
    redundant: Option<bool>,
    repair: Option<String>,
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

    pub fn in_image(image: &Path, sector: u64, place: &Place) -> Self {
        let mut report = Self {
            device: text(image),
            lba: Some(sector),
            blocks: 1,
            ..Self::default()
        };
        report.add_place(place);
        report.add_redundancy(place.redundancy.iter(), place.redundancy.is_none());
        report
    }

    fn with(mut self, Finding { block, way, place }: Finding) -> Self {
        (self.lba, self.through) = (Some(block.lba), way.through);
        (self.partition, self.mapped, self.raid) = (way.partition, way.mapped, way.raid);
        let own = place.and_then(|place| place.redundancy.as_ref());
        let may_have_copy = match way.end {
            Ok(Arrival { mounted, .. }) => {
                self.filesystem = Some(mounted.kind.clone());
                self.set_mount(
                    mounted
                        .mounts
                        .first()
                        .map(|mount| (&mount.point, mount.process)),
                );
                // Those that are known to keep none.
                own.is_none() && !["ext2", "ext3", "ext4", "xfs", "vfat"].contains(&&*mounted.kind)
            }
            Err(stop) => {
                self.content = stop.content;
                self.notes.push(stop.why);
                stop.may_have_copy
            }
        };
        place.inspect(|place| self.add_place(place));
        if let Some(process) = self.process {
            (self.notes).push(format!(
                "it is mounted in another mount namespace, that of process {process}"
            ));
        }
        self.add_redundancy(way.redundancy.iter().chain(own), may_have_copy);
        self
    }

    fn set_mount(&mut self, mount: Option<(&PathBuf, Option<u32>)>) {
        self.mountpoint = mount.map(|(point, _)| point.clone());
        self.process = mount.and_then(|(_, process)| process);
    }

    /// `may_have_copy` says whether a layer that was not followed may keep one.
    fn add_redundancy<'a>(
        &mut self,
        layers: impl Iterator<Item = &'a Redundancy> + Clone,
        may_have_copy: bool,
    ) {
        let beyond = if may_have_copy { None } else { Some(false) };
        self.redundant = any(layers
            .clone()
            .map(|layer| layer.is_redundant)
            .chain([beyond]));
        // That one layer has no copy is of no account if another has.
        let is_telling =
            |layer: &&Redundancy| self.redundant != Some(true) || layer.is_redundant == Some(true);
        let notes = layers
            .clone()
            .filter(is_telling)
            .map(|layer| layer.note.clone());
        self.notes.extend(notes);
        self.repair = layers.into_iter().find_map(|layer| layer.repair.clone());
    }

    fn add_place(&mut self, place: &Place) {
        match &place.owner {
            Owner::Free => {
                self.content = Some("free");
                self.notes.push("it is free space".into());
            }
            Owner::Beyond => self
                .notes
                .push("it is unused: the file system ends before it".into()),
            Owner::Metadata(what) => {
                self.content = Some("metadata");
                self.notes
                    .push(format!("it is metadata of the file system: {what}"));
            }
            Owner::Files(files) => self.add_files(files),
            Owner::Unknown if place.notes.is_empty() => {
                let why =
                    "it may be in a file that is being written or deleted, or be set aside for one";
                self.notes
                    .push(format!("no file was found that has it: {why}"));
            }
            Owner::Unknown => self.notes.push("no file is named".into()),
        }
        self.notes.extend(place.notes.iter().cloned());
    }

    fn add_files(&mut self, files: &[Holding]) {
        let mut named = files.iter().filter(|file| file.name.path().is_some());
        let Some(file) = named.next().or(files.first()) else {
            return;
        };
        self.inode = Some(file.inode);
        self.offset =
            Some(file.offset).filter(|_| matches!(file.part, Part::Data | Part::Unwritten));
        self.add_name(file);
        let (content, note) = match file.part {
            Part::Data => ("file", None),
            Part::Unwritten => (
                "file",
                Some("it is set aside for the file, and holds no data yet".into()),
            ),
            Part::Compressed(length) => {
                let bytes = format!("{length} bytes of the file from byte {}", file.offset);
                (
                    "file",
                    Some(format!("it is compressed, and the {bytes} depend on it")),
                )
            }
            Part::Directory => (
                "directory",
                Some("it holds entries of this directory".into()),
            ),
            Part::Metadata => (
                "metadata",
                Some("it holds the file's extents or attributes".into()),
            ),
        };
        self.content = Some(content);
        self.notes.extend(note);
        if file.links > 1 && file.part != Part::Directory && self.path.is_some() {
            self.notes
                .push(format!("the file has {} hard links", file.links));
        }
        if files.len() > 1 {
            let others = named.take(MOST_OTHERS).filter_map(|file| file.name.path());
            let others = others.fold(String::new(), |all, path| all + ", " + &text(path));
            let count = counted(files.len() as u64 - 1, "other place", "other places");
            let such_as = others.replacen(',', ", such as in", 1);
            self.notes
                .push(format!("the block is shared with {count}{such_as}"));
        }
    }

    fn add_name(&mut self, file: &Holding) {
        let owner = format!("it belongs to inode {}", file.inode);
        let note = match &file.name {
            Name::Mounted {
                point,
                path,
                process,
                doubt,
            } => {
                self.set_mount(Some((point, *process)));
                self.path = Some(path.clone());
                let Some(why) = doubt else {
                    return;
                };
                format!("the name was read from the device, and is not confirmed: {why}")
            }
            Name::Internal(links) => format!(
                "no file was found that a mount shows: {owner}, which the file system itself \
                 calls {}",
                text(&Link::path(links))
            ),
            Name::Unknown if file.links == 0 => format!("{owner}, a file that is deleted but open"),
            Name::Unknown => format!("{owner}, for which no path was found"),
        };
        self.notes.push(note);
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
        if suspect.is_first_only {
            let doubt = "a command that began at this block failed, perhaps at a later one";
            self.notes.push(doubt.into());
        }
        if let Some(when) = &suspect.when {
            self.notes.push(format!(
                "the error was {when}, and the block may hold something else by now"
            ));
        }
    }
}

/// The path, with `\xNN` for each byte that is not UTF-8.
fn text(path: &Path) -> String {
    let chunks = path.as_os_str().as_bytes().utf8_chunks();
    chunks
        .map(|chunk| chunk.valid().to_owned() + &printable(chunk.invalid()))
        .collect()
}
