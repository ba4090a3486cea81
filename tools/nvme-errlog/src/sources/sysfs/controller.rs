// SPDX-License-Identifier: GPL-2.0

//! One controller's files: the module's, and those of the NVMe core.

use super::files::{is_gone, lines, optional};
use super::stats;
use crate::escape::printable;
use crate::model::{Drive, Identity, Line, Observation, Source, Stats};
use crate::sources::junk;
use anyhow::{anyhow, Error};
use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

#[derive(Clone, Eq, Ord, PartialEq, PartialOrd)]
pub struct Controller {
    pub instance: u32,
    pub name: String,
    pub(super) dir: PathBuf,
}

impl Controller {
    pub fn exists(&self) -> bool {
        self.dir.exists()
    }

    pub fn is_watched(&self) -> bool {
        self.dir.join("error_log_stats").exists()
    }

    /// Such a controller is no drive, and has neither an error log nor SMART.
    pub fn is_discovery(&self) -> bool {
        self.attribute("cntrltype").as_deref() == Some("discovery")
            || self.attribute("subsysnqn").as_deref()
                == Some("nqn.2014-08.org.nvmexpress.discovery")
    }

    /// One of the core's files, in printable ASCII and without its padding.
    pub fn attribute(&self, name: &str) -> Option<String> {
        let bytes = fs::read(self.dir.join(name)).ok()?;
        let words = bytes.trim_ascii().split(|&byte| byte == b' ');
        let text = Vec::from_iter(words.map(printable)).join(" ");
        // The core says "(efault)" until the controller has been identified.
        Some(text).filter(|text| !["", "(efault)"].contains(&text.as_str()))
    }

    pub fn identity(&self) -> Identity {
        Identity {
            name: self.name.clone(),
            serial: self.attribute("serial"),
            model: self.attribute("model"),
            firmware: self.attribute("firmware_rev"),
            address: self.attribute("address"),
            slot: None,
        }
    }

    /// The inode of one of its files, or of its folder. No other has that during this boot.
    pub fn inode(&self, file: &str) -> Option<u64> {
        Some(fs::metadata(self.dir.join(file)).ok()?.ino())
    }

    pub fn open_log(&self) -> io::Result<File> {
        File::open(self.dir.join("error_log"))
    }

    /// The module's first release has no such file.
    pub fn open_failures(&self) -> io::Result<Option<File>> {
        optional(File::open(self.dir.join("error_log_failures")))
    }

    /// The whole history, newest first.
    pub fn history(&self) -> io::Result<Vec<Line>> {
        let mut entries: Vec<_> =
            lines(self.open_log()?, Source::Drive).collect::<io::Result<_>>()?;
        junk::mark(&mut entries);
        Ok(entries)
    }

    /// The host's own record, newest first.
    pub fn failures(&self) -> io::Result<Vec<Line>> {
        let file = self.open_failures()?.into_iter();
        file.flat_map(|file| lines(file, Source::Host)).collect()
    }

    pub fn stats(&self) -> io::Result<Stats> {
        stats::read(&self.dir.join("error_log_stats"))
    }

    /// Has the module fetch the log, and waits for that.
    pub fn refresh(&self) -> io::Result<()> {
        match fs::write(self.dir.join("error_log_refresh"), "1") {
            // As in a container. The module still fetches whenever it has cause.
            Err(error) if error.kind() == ErrorKind::ReadOnlyFilesystem => Ok(()),
            other => other,
        }
    }

    /// What there is to say of it without reading any log.
    pub fn bare_drive(&self) -> Drive {
        Drive {
            identity: self.identity(),
            is_live: true,
            ..Drive::default()
        }
    }

    /// All that the module knows of it.
    pub fn drive(&self) -> io::Result<Drive> {
        // In this order a failure's entry is there if it can be, and the counters cover both.
        let (failures, entries, stats) = (self.failures(), self.history()?, self.stats()?);
        let lines = entries.into_iter().chain(failures?).rev();
        Ok(Drive {
            observations: lines.map(Observation::from).collect(),
            stats: Some(stats),
            ..self.bare_drive()
        })
    }

    /// Turns a failure to read this controller's files into advice.
    pub fn explain(&self, error: io::Error) -> Error {
        let (name, dir) = (&self.name, self.dir.display());
        if error.kind() == ErrorKind::PermissionDenied {
            anyhow!(
                "no permission to read {dir}/error_log or error_log_failures; run as root, or \
                 let a group read them with the udev rule in nvme-errlog(1)"
            )
        } else if is_gone(&error) {
            anyhow!("nvme_error_log is not watching {name}; look for the reason in `dmesg`")
        } else {
            anyhow!("cannot read the error log in {dir}: {error}")
        }
    }
}
