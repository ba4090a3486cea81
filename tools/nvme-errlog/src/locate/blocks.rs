// SPDX-License-Identifier: GPL-2.0

//! Which blocks to look for.

use crate::sources::sysfs::block::{self, names_in, SECTOR};
use crate::sources::sysfs::{device, Controller, Sysfs};
use anyhow::{bail, Context, Result};
use std::collections::BTreeSet;
use std::ops::Range;
use std::path::Path;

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

    pub fn all_of(sysfs: &Sysfs, controller: &Controller) -> BTreeSet<Self> {
        Self::all_in(sysfs, &sysfs.path("class/nvme").join(&controller.name))
    }

    fn all_in(sysfs: &Sysfs, dir: &Path) -> BTreeSet<Self> {
        let folders = names_in(dir).into_iter();
        folders
            .filter_map(|name| Self::named(sysfs, &name))
            .collect()
    }

    /// The namespace that `device` is, or is a partition of.
    pub fn of(sysfs: &Sysfs, device: &Path) -> Result<Option<Self>> {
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
    /// Only the first block of the failed command is known, and not how many it had.
    pub is_first_only: bool,
    /// An operator has accepted the error, which does not say that the block is mended.
    pub is_acknowledged: bool,
    /// Why there is no place to look at.
    pub obstacle: Option<String>,
    /// When it failed, as a clause, if it is on record.
    pub when: Option<String>,
}

impl Suspect {
    pub fn new(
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
            is_first_only: false,
            is_acknowledged: false,
            obstacle,
            when: None,
        }
    }

    pub fn lbas(&self) -> Range<u64> {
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
