// SPDX-License-Identifier: GPL-2.0

//! Which blocks to look for.

use crate::model::Line;
use crate::sources::sysfs::{block, device, Controller};
use anyhow::{bail, Context, Result};
use errlog::spec::class::Class;
use std::collections::{BTreeSet, HashSet};
use std::ops::Range;
use std::path::{Path, PathBuf};

// What the other files here need from the rest of the crate.
pub use crate::escape::printable;
pub use crate::escape::{safe, safe_json};
pub use crate::render::warn;
pub use crate::render::words::{counted, sentence};
pub use crate::sources::sysfs::block::{device_number, names_in, number, SECTOR};
pub use crate::sources::sysfs::Sysfs;

/// The most blocks that one command can ask for.
const LONGEST_COMMAND: u64 = 1 << 16;

#[derive(Clone, Eq, Hash, Ord, PartialEq, PartialOrd)]
pub struct Namespace {
    pub nsid: u64,
    /// Its block device, such as `nvme0n1`.
    pub name: String,
    pub block_size: u64,
    blocks: u64,
}

impl Namespace {
    /// The namespace that a folder of sysfs is named for. A multipath namespace has a hidden device
    /// for each path, such as `nvme0c1n1`, but its partitions and holders are those of `nvme0n1`.
    fn named(sysfs: &Sysfs, folder: &str) -> Option<Self> {
        let (subsystem, instance) = folder.strip_prefix("nvme")?.split_once('n')?;
        let subsystem: u32 = subsystem.split('c').next()?.parse().ok()?;
        let name = format!("nvme{subsystem}n{}", instance.parse::<u32>().ok()?);
        let dir = sysfs.path("class/block").join(&name);
        let number = |file| block::number(&dir.join(file));
        let block_size = number("queue/logical_block_size")?;
        Some(Self {
            nsid: number("nsid")?,
            blocks: number("size")?
                .checked_mul(SECTOR)?
                .checked_div(block_size)?,
            name,
            block_size,
        })
    }

    fn all_of(sysfs: &Sysfs, controller: &Controller) -> BTreeSet<Self> {
        Self::all_in(sysfs, &sysfs.path("class/nvme").join(&controller.name))
    }

    fn all_in(sysfs: &Sysfs, dir: &Path) -> BTreeSet<Self> {
        let folders = names_in(dir).into_iter();
        folders
            .filter_map(|name| Self::named(sysfs, &name))
            .collect()
    }

    /// The namespace that `device` is, or is a partition of.
    fn of(sysfs: &Sysfs, device: &Path) -> Result<Option<Self>> {
        let dir = device::locate(sysfs, device)?.unwrap_or_default();
        let name = dir.file_name().unwrap_or_default().to_string_lossy();
        // ng3n1 has its controller's number, and may be nvme2n1, which has the subsystem's.
        if let Some((_, instance)) = name.strip_prefix("ng").and_then(|n| n.split_once('n')) {
            let mut siblings = Self::all_in(sysfs, &dir.join("..")).into_iter();
            let twin = siblings.find(|sibling| sibling.name.ends_with(&format!("n{instance}")));
            return Ok(Some(
                twin.with_context(|| format!("{name} has no block device"))?,
            ));
        }
        let mut folders = dir.iter().rev().take(2);
        Ok(folders.find_map(|folder| Self::named(sysfs, folder.to_str()?)))
    }
}

#[derive(Clone, Copy)]
pub struct Block<'a> {
    pub namespace: &'a Namespace,
    pub lba: u64,
}

/// A block that failed, or the blocks of a command of which at least one did.
#[derive(Clone, Eq, Hash, PartialEq)]
pub struct Suspect {
    /// The controller, which stands in for a namespace that is not known.
    pub controller: String,
    pub namespace: Option<Namespace>,
    pub lba: Option<u64>,
    pub length: u64,
    /// Why there is no place to look at.
    pub obstacle: Option<String>,
    /// When it failed, as a clause, if it is from the module's records.
    pub when: Option<String>,
}

impl Suspect {
    fn new(
        controller: &str,
        namespace: Result<Namespace, String>,
        lbas: Option<(u64, u64)>,
    ) -> Self {
        let obstacle = match (&namespace, lbas) {
            (_, None) => Some("the drive has left the LBA unset, so the block is not known".into()),
            (Err(why), _) => Some(why.clone()),
            (Ok(Namespace { blocks, .. }), Some((first, length))) => {
                let is_inside = first.checked_add(length).is_some_and(|end| end <= *blocks);
                (!is_inside).then(|| {
                    format!("the LBA is past the end of the namespace, which has {blocks} blocks")
                })
            }
        };
        Self {
            controller: controller.into(),
            namespace: namespace.ok(),
            lba: lbas.map(|(first, _)| first),
            length: lbas.map_or(0, |(_, length)| length),
            obstacle,
            when: None,
        }
    }

    fn lbas(&self) -> Range<u64> {
        match (self.lba, &self.obstacle) {
            (Some(first), None) => first..first + self.length,
            _ => 0..0,
        }
    }

    pub fn blocks(&self) -> impl Iterator<Item = Block<'_>> {
        (self.namespace.iter())
            .flat_map(|namespace| self.lbas().map(move |lba| Block { namespace, lba }))
    }
}

/// The blocks on the command line.
pub fn named(sysfs: &Sysfs, device: &Path, lbas: &[u64]) -> Result<Vec<Suspect>> {
    let controllers = device::resolve(sysfs, &[device.into()])?;
    let namespaces = match Namespace::of(sysfs, device)? {
        Some(namespace) => BTreeSet::from([namespace]),
        None => (controllers.iter())
            .flat_map(|controller| Namespace::all_of(sysfs, controller))
            .collect(),
    };
    let shown = device.display();
    let namespace = match Vec::from_iter(&namespaces)[..] {
        [only] => only,
        [] => bail!("{shown} has no namespace with a block device; see `nvme list`"),
        ref all => {
            let choice = |each: &&Namespace| format!("/dev/{} (NSID {})", each.name, each.nsid);
            let choices = Vec::from_iter(all.iter().map(choice)).join(", ");
            bail!("{shown} has several namespaces, each with its own LBAs; name one of {choices}")
        }
    };
    let suspect = |&lba| Suspect::new(&namespace.name, Ok(namespace.clone()), Some((lba, 1)));
    Ok(lbas.iter().map(suspect).collect())
}

/// The blocks of the media errors that the module has on record, each once.
pub fn logged(sysfs: &Sysfs, devices: &[PathBuf]) -> Result<Vec<Suspect>> {
    if let Err(error) = sysfs.require_module() {
        bail!("{error}; or name the block: `nvme-errlog locate /dev/nvme0n1 LBA`");
    }
    let controllers = device::resolve(sysfs, devices)?;
    let only = match devices.first() {
        Some(device) => Namespace::of(sysfs, device)?,
        None => None,
    };
    let mut suspects = Vec::new();
    for controller in controllers.iter().filter(|c| !c.is_discovery()) {
        let read = || Ok([controller.history()?, controller.failures()?].concat());
        let records = match read().map_err(|error| controller.explain(error)) {
            Err(error) if devices.is_empty() && !controller.is_watched() => {
                warn(error);
                continue;
            }
            other => other?,
        };
        let namespaces = Namespace::all_of(sysfs, controller);
        let of_media = records.iter().filter(|r| r.class() == Class::Media);
        suspects.extend(of_media.map(|record| Suspect {
            when: Some(when(record)),
            ..Suspect::new(
                &controller.name,
                namespace(record, &namespaces),
                lbas(record),
            )
        }));
    }
    suspects.retain(|s| only.is_none() || s.namespace.is_none() || s.namespace == only);

    // A command's failure is explained by an entry that names one of its blocks.
    let exact: BTreeSet<_> = (suspects.iter().filter(|suspect| suspect.length == 1))
        .filter_map(|suspect| Some((suspect.namespace.clone()?, suspect.lba?)))
        .collect();
    let is_explained = |suspect: &Suspect| {
        let (Some(namespace), lbas) = (&suspect.namespace, suspect.lbas()) else {
            return false;
        };
        let range = (namespace.clone(), lbas.start)..(namespace.clone(), lbas.end);
        suspect.length > 1 && exact.range(range).next().is_some()
    };
    let mut seen = HashSet::new();
    suspects.retain(|suspect| {
        let device = (suspect.namespace.as_ref()).map_or(&suspect.controller, |ns| &ns.name);
        let place = (suspect.lba, suspect.length, suspect.obstacle.clone());
        !is_explained(suspect) && seen.insert((device.clone(), place))
    });
    Ok(suspects)
}

fn when(line: &Line) -> String {
    match line.time {
        _ if line.is_backlog => "before the module attached".into(),
        Some(time) => format!("at {}", crate::render::words::utc(time)),
        None => "at an unknown time".into(),
    }
}

fn namespace(record: &Line, namespaces: &BTreeSet<Namespace>) -> Result<Namespace, String> {
    let found = match record.namespace().map(u64::from) {
        Some(nsid) => (namespaces.iter().find(|namespace| namespace.nsid == nsid))
            .ok_or(format!("namespace {nsid} has no block device here")),
        None => (namespaces.first().filter(|_| namespaces.len() == 1))
            .ok_or("the drive has left the namespace unset".into()),
    };
    found.cloned()
}

/// The first block and their number. Drives fill an unset LBA with zeros, or with 32 or 64 ones,
/// and such a value is believed only if the host asked for just that block.
fn lbas(record: &Line) -> Option<(u64, u64)> {
    let is_set = |lba: &u64| ![0, u32::MAX.into(), u64::MAX].contains(lba);
    let lba = record.lba.filter(is_set);
    let Some((first, length)) = record.cmd_slba.zip(record.cmd_blocks.map(u64::from)) else {
        return Some((lba?, 1));
    };
    match lba.filter(|lba| lba.wrapping_sub(first) < length) {
        Some(lba) => Some((lba, 1)),
        None => Some((first, length.clamp(1, LONGEST_COMMAND))),
    }
}
