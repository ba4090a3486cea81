// SPDX-License-Identifier: GPL-2.0

//! The blocks of the media errors that are on record: the module's, the kernel's and the store's.

use super::blocks::{Namespace, Suspect};
use crate::model::kernel::Event;
use crate::model::{Coverage, Drive, Kind, Line, Observation, Obstacle, Source, What, When};
use crate::render::{warn, words};
use crate::sources::store::Store;
use crate::sources::sysfs::{device, Controller, Sysfs};
use anyhow::{bail, Result};
use errlog::spec::class::Class;
use std::collections::{BTreeSet, HashSet};
use std::ops::Range;
use std::path::Path;

/// The most blocks that one command can ask for.
const LONGEST_COMMAND: u64 = 1 << 16;

/// What is on record of one drive.
struct Record {
    /// A drive with several paths has several.
    controllers: Vec<Controller>,
    suspects: Vec<Suspect>,
    /// Why its log is not among that, and why anything else is not.
    unread: Option<String>,
    obstacles: Vec<Obstacle>,
}

pub struct Records(Vec<Record>);

impl Records {
    /// Reads those of every drive, since a file system may lie on several. It sends no command.
    pub fn read(sysfs: &Sysfs, store: &Store) -> Self {
        let present = sysfs.controllers().unwrap_or_default();
        let present = Vec::from_iter(present.into_iter().map(|it| (it.identity(), it)));
        let record = |drive: Drive| {
            let paths = present.iter().filter(|(identity, _)| {
                identity.name == drive.identity.name || identity.is_same_drive(&drive.identity)
            });
            let controllers = Vec::from_iter(paths.map(|(_, it)| it.clone()));
            let namespaces = controllers
                .iter()
                .flat_map(|it| Namespace::all_of(sysfs, it));
            Record {
                suspects: suspects(&drive, &namespaces.collect()),
                controllers,
                unread: match drive.log {
                    Coverage::Unread(why) => Some(why),
                    _ => None,
                },
                obstacles: drive.obstacles,
            }
        };
        // A drive that is gone has no blocks, and another may have its name by now.
        let drives = store.whole().gather(sysfs, &[], None).into_iter();
        Self(drives.filter(|drive| !drive.is_gone).map(record).collect())
    }

    pub fn all(&self) -> Vec<&Suspect> {
        distinct(self.0.iter().flat_map(|record| &record.suspects).collect())
    }

    /// Those of `device`, or of every drive, since its last `ack`.
    /// To find none in a log that is unread is an error.
    pub fn of(&self, sysfs: &Sysfs, device: Option<&Path>) -> Result<Vec<Suspect>> {
        let controllers = device::resolve(sysfs, &Vec::from_iter(device.map(Into::into)))?;
        let only = device
            .map(|device| Namespace::of(sysfs, device))
            .transpose()?
            .flatten();
        let records = Vec::from_iter(
            self.0
                .iter()
                .filter(|r| r.controllers.iter().any(|it| controllers.contains(it))),
        );
        let suspects = records.iter().flat_map(|record| &record.suspects);
        let mut suspects = distinct(suspects.filter(|it| !it.is_acknowledged).collect());
        suspects.retain(|s| only.is_none() || s.namespace.is_none() || s.namespace == only);

        let obstacles = records.iter().flat_map(|record| &record.obstacles);
        BTreeSet::from_iter(obstacles.map(|it| &it.why))
            .into_iter()
            .for_each(warn);
        if let Err(error) = sysfs.require_module() {
            if suspects.is_empty() {
                let name = device.map_or("DEVICE".into(), Path::to_string_lossy);
                bail!("{error}; or name the block: `nvme-errlog locate {name} LBA`");
            }
            warn("the nvme_error_log module is not loaded, so the drives' own logs are left out");
            return Ok(suspects.into_iter().cloned().collect());
        }
        for record in records {
            let is_expected =
                device.is_some() || record.controllers.iter().any(Controller::is_watched);
            match &record.unread {
                Some(why) if suspects.is_empty() && is_expected => bail!("{why}"),
                Some(why) => warn(why),
                None => {}
            }
        }
        Ok(suspects.into_iter().cloned().collect())
    }
}

/// The drive's entries, the host's failures and the kernel's messages, each newest first.
fn suspects(drive: &Drive, namespaces: &BTreeSet<Namespace>) -> Vec<Suspect> {
    let mut observations = Vec::from_iter(drive.observations.iter().rev());
    let ack = drive.acknowledged();
    observations.sort_by_key(|seen| match seen.line() {
        Some(line) if line.source == Source::Drive => 0,
        Some(_) => 1,
        None => 2,
    });
    let suspect = |seen: &Observation| {
        let (nsid, lbas) = match &seen.what {
            What::Line(line) if line.class() == Class::Media => (line.namespace(), lbas(line)),
            What::Kernel(message) if message.weight?.kind == Kind::Media => {
                let blocks = message.blocks?;
                let length = blocks
                    .last
                    .saturating_sub(blocks.first)
                    .min(LONGEST_COMMAND - 1)
                    + 1;
                (blocks.nsid, Some((blocks.first, length)))
            }
            _ => return None,
        };
        Some(Suspect {
            when: Some(when(seen)),
            is_acknowledged: ack
                .zip(seen.when.seen())
                .is_some_and(|(ack, time)| time <= ack),
            is_first_only: (seen.message())
                .is_some_and(|it| matches!(it.event, Event::BlockError { .. })),
            ..Suspect::new(&drive.identity.name, namespace(nsid, namespaces), lbas)
        })
    };
    observations.into_iter().filter_map(suspect).collect()
}

/// Each place once. A command's failure is explained by an error in a part of its range.
fn distinct(mut suspects: Vec<&Suspect>) -> Vec<&Suspect> {
    let ranges: BTreeSet<_> = (suspects
        .iter()
        .filter(|it| !it.is_first_only && !it.lbas().is_empty()))
    .map(|suspect| (&suspect.namespace, suspect.lbas().start, suspect.lbas().end))
    .collect();
    let is_explained = |suspect: &Suspect| {
        let (namespace, Range { start, end }) = (&suspect.namespace, suspect.lbas());
        let mut within = ranges.range((namespace, start, 0)..(namespace, end, 0));
        within.any(|&(_, first, after)| {
            suspect.is_first_only || (after <= end && after - first < end - start)
        })
    };
    let mut seen = HashSet::new();
    suspects.retain(|&suspect| {
        let device = (suspect.namespace.as_ref()).map_or(&suspect.controller, |ns| &ns.name);
        !is_explained(suspect)
            && seen.insert((device, suspect.lba, suspect.length, &suspect.obstacle))
    });
    suspects
}

fn when(seen: &Observation) -> String {
    match seen.when {
        _ if seen.line().is_some_and(|line| line.is_backlog) => "before the module attached".into(),
        When::At(time) => format!("at {}", words::utc(time)),
        When::Before(time) => format!("before {}", words::utc(time)),
        When::Undated(_) | When::Unknown => "at an unknown time".into(),
    }
}

fn namespace(nsid: Option<u32>, namespaces: &BTreeSet<Namespace>) -> Result<Namespace, String> {
    let found = match nsid.map(u64::from) {
        Some(nsid) => (namespaces.iter().find(|namespace| namespace.nsid == nsid))
            .ok_or(format!("namespace {nsid} has no block device here")),
        None => (namespaces.first().filter(|_| namespaces.len() == 1))
            .ok_or("the drive has left the namespace unset".into()),
    };
    found.cloned()
}

/// The first block and their number. Drives fill an unset LBA with zeros, or with 32 or 64 ones,
/// and such a value is believed only if the host asked for just that block.
fn lbas(line: &Line) -> Option<(u64, u64)> {
    let is_set = |lba: &u64| ![0, u32::MAX.into(), u64::MAX].contains(lba);
    let lba = line.lba.filter(is_set);
    let Some((first, length)) = line.cmd_slba.zip(line.cmd_blocks.map(u64::from)) else {
        return Some((lba?, 1));
    };
    match lba.filter(|lba| lba.wrapping_sub(first) < length) {
        Some(lba) => Some((lba, 1)),
        None => Some((first, length.clamp(1, LONGEST_COMMAND))),
    }
}
