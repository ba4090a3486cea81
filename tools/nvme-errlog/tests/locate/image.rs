// SPDX-License-Identifier: GPL-2.0

//! Images that the real mkfs has filled with files whose sectors say where they belong.

use serde_json::Value;
use std::collections::BTreeMap;
use std::fmt::Write;
use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use tempfile::TempDir;

const MARK: &str = "@mark ";

pub struct Image {
    pub kind: &'static str,
    pub path: PathBuf,
    pub bytes: Vec<u8>,
    /// The path and the offset that are written in each sector of a file.
    pub marks: BTreeMap<u64, (String, u64)>,
    _folder: TempDir,
}

fn write_file(tree: &Path, path: &str, pieces: impl IntoIterator<Item = (u64, u64)>) {
    fs::create_dir_all(tree.join(path).parent().unwrap()).unwrap();
    let file = File::create(tree.join(path)).unwrap();
    for (start, length) in pieces {
        let sectors = (start..start + length).step_by(512);
        let text = sectors.map(|at| format!("{:.<512}", format!("{MARK}{at} /{path}\n")));
        (file.write_all_at(String::from_iter(text).as_bytes(), start)).unwrap();
    }
}

fn write_tree(tree: &Path) {
    write_file(tree, "large", [(0, 1 << 20)]);
    write_file(tree, "a/b/c/d/deep", [(0, 8192)]);
    // More extents than an inode can hold.
    write_file(tree, "a/sparse", (0..40).map(|n| (n << 14, 4096)));
    write_file(tree, "volume/inner/file", [(0, 16384)]);
    // A directory of several blocks, and more inodes than a chunk has.
    for number in 0..150 {
        let path = format!("many/{number}-{}", "long".repeat(20));
        write_file(tree, &path, [(0, 4096)]);
    }
}

/// What mkfs.xfs takes in place of a folder.
fn prototype(folder: &Path, text: &mut String) {
    for entry in fs::read_dir(folder).unwrap().map(Result::unwrap) {
        let (name, path) = (entry.file_name().into_string().unwrap(), entry.path());
        if path.is_dir() {
            writeln!(text, "{name} d--755 0 0").unwrap();
            prototype(&path, text);
        } else {
            writeln!(text, "{name} ---644 0 0 {}", path.display()).unwrap();
        }
    }
    text.push_str("$\n");
}

impl Image {
    pub fn new(name: &'static str) -> Self {
        let folder = TempDir::new().unwrap();
        let (tree, path) = (folder.path().join("tree"), folder.path().join("image"));
        write_tree(&tree);
        let mut words = name.split(' ');
        let kind = words.next().unwrap().strip_prefix("mkfs.").unwrap();
        let mut mkfs = Command::new(format!("mkfs.{kind}"));
        mkfs.arg("-q").args(words).current_dir(folder.path());
        let mib = match kind {
            "xfs" => {
                let mut text = String::from("none\n0 0\nd--755 0 0\n");
                prototype(&tree, &mut text);
                fs::write(folder.path().join("prototype"), text).unwrap();
                mkfs.args(["--unsupported", "-p", "prototype"]);
                48
            }
            "btrfs" => {
                mkfs.args(["--rootdir", "tree"]);
                160
            }
            _ => {
                mkfs.args(["-d", "tree"]);
                32
            }
        };
        File::create(&path).unwrap().set_len(mib << 20).unwrap();
        let done = mkfs.arg(&path).output().expect(name);
        assert!(done.status.success(), "{name}: {done:?}");

        let bytes = fs::read(&path).unwrap();
        let mark = |(sector, bytes): (u64, &[u8])| {
            let text = std::str::from_utf8(bytes.strip_prefix(MARK.as_bytes())?).ok()?;
            let (offset, path) = text.lines().next()?.split_once(' ')?;
            Some((sector, (path.to_owned(), offset.parse().ok()?)))
        };
        let marks = (0..).zip(bytes.chunks(512)).filter_map(mark).collect();
        Self {
            kind,
            path,
            bytes,
            marks,
            _folder: folder,
        }
    }

    pub fn locate(&self, sectors: &[u64]) -> Vec<Value> {
        nvme_errlog::in_image(self.kind, &self.path, sectors)
    }

    /// The sectors that have been written, but not with a file's data.
    pub fn other_sectors(&self) -> Vec<u64> {
        let sectors = (0..).zip(self.bytes.chunks(512));
        let written =
            sectors.filter(|(at, bytes)| *bytes != [0; 512] && !self.marks.contains_key(at));
        written.map(|(at, _)| at).collect()
    }

    /// The first sector that has these bytes.
    pub fn sector_with(&self, bytes: &[u8]) -> u64 {
        memchr::memmem::find(&self.bytes, bytes).unwrap() as u64 / 512
    }

    pub fn sector_of(&self, path: &str) -> u64 {
        let mut marks = self.marks.iter();
        *marks
            .find(|(_, (other, _))| other.starts_with(path))
            .unwrap()
            .0
    }

    pub fn write(&self, position: u64, bytes: &[u8]) {
        let file = File::options().write(true).open(&self.path).unwrap();
        file.write_all_at(bytes, position).unwrap();
    }
}
