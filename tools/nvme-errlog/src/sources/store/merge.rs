// SPDX-License-Identifier: GPL-2.0

//! Joining what the store remembers to what the machine shows now, so that each thing counts once.

use super::batch::{Key, Stream};
use super::event::{self, Event};
use super::read::{Contents, Remembered};
use super::{Detail, Store};
use crate::model::kernel::Message;
use crate::model::{Drive, Identity, Kind, Observation, Obstacle, Remedy, Source, What, When};
use crate::sources::sysfs::{device, Sysfs};
use crate::sources::{live, pcie};
use jiff::Timestamp;
use std::path::PathBuf;
use std::time::{Duration, Instant};
use std::{mem, slice};

impl Store {
    /// As [`live::gather`], with each drive's past. The remembered drives that are gone come last.
    pub fn gather(
        &self,
        sysfs: &Sysfs,
        devices: &[PathBuf],
        timeout: Option<Duration>,
    ) -> Vec<Drive> {
        // The store comes first, so that it cannot be ahead of the lines.
        let start = Instant::now();
        let contents = self.read(timeout.map(|it| it / 2), &|it| {
            may_stand_for(sysfs, devices, it)
        });
        let left = timeout.map(|it| it.saturating_sub(start.elapsed()));
        let mut drives = live::gather(sysfs, devices, left);

        let controllers = sysfs.controllers().unwrap_or_default();
        let present = Vec::from_iter(controllers.iter().map(|it| pcie::identity(sysfs, it)));
        let contents = contents.unwrap_or_else(|obstacle| {
            for drive in &mut drives {
                drive.obstacles.push(obstacle.clone());
            }
            Contents::default()
        });
        for drive in drives.iter_mut().filter(|drive| drive.is_live) {
            let is_it = |it: &Identity| {
                (&it.name, &it.serial) == (&drive.identity.name, &drive.identity.serial)
            };
            match present.iter().position(is_it).map(|at| &controllers[at]) {
                Some(it) => {
                    contents.leave_unrecorded(&Key::of(sysfs, it), Stream::inode(sysfs, it), drive)
                }
                None => drive.is_gone = true,
            }
        }
        if self.detail == Detail::All {
            join_paths(&mut drives);
        }
        for gone in contents.add_past(sysfs, &present, &mut drives) {
            let is_named = |it: &PathBuf| gone.identity.is_called(&it.to_string_lossy());
            if devices.is_empty() || devices.iter().any(is_named) {
                drives.retain(|it| it.is_live || !gone.identity.is_called(&it.identity.name));
                drives.push(gone);
            }
        }
        drives
    }
}

/// Whether one of `devices` can be a name of `drive`, now or when it was last there.
fn may_stand_for(sysfs: &Sysfs, devices: &[PathBuf], drive: &Identity) -> bool {
    let is_it = |device: &PathBuf| match device::resolve(sysfs, slice::from_ref(device)) {
        Ok(found) => (found.iter().map(|it| it.identity()))
            .any(|it| it.serial.is_none() || it.is_same_drive(drive)),
        Err(_) => {
            let name = device.to_string_lossy();
            drive.is_called(&name)
                || name.contains(&drive.name)
                || drive.address.as_deref() == Some(&name)
        }
    };
    devices.is_empty() || devices.iter().any(is_it)
}

/// Makes one drive of the controllers that lead to it.
fn join_paths(drives: &mut Vec<Drive>) {
    for mut drive in mem::take(drives) {
        match drives
            .iter_mut()
            .find(|it| it.identity.is_same_drive(&drive.identity))
        {
            Some(first) => first.observations.append(&mut drive.observations),
            None => drives.push(drive),
        }
    }
}

impl Contents {
    /// Takes from one controller's `drive` the lines that the store has. `inode` is that of the
    /// module's files.
    fn leave_unrecorded(&self, key: &Key, inode: Option<i64>, drive: &mut Drive) {
        let Some(known) = self.drives.iter().find(|it| it.is(&drive.identity)) else {
            return;
        };
        if let Some((inode, stats)) = inode.zip(drive.stats.as_ref()) {
            let (mut entries, mut failures) = (Vec::new(), Vec::new());
            for seen in mem::take(&mut drive.observations) {
                match seen.what {
                    What::Line(line) if line.source == Source::Drive => entries.push(*line),
                    What::Line(line) => failures.push(*line),
                    _ => drive.observations.push(seen),
                }
            }
            let streams = Stream::split(inode, Source::Drive, stats, entries)
                .into_iter()
                .chain(Stream::split(inode, Source::Host, stats, failures));
            let mut new = Vec::from_iter(streams.flat_map(|it| known.unrecorded(key, it)));
            new.sort_by_key(|seen| (seen.when.seen(), seen.line().map(|line| line.number)));
            drive.observations.extend(new);
        }
        drive.observations.retain(|seen| {
            let old = seen.line().filter(|_| !seen.when.is_new());
            !old.is_some_and(|entry| known.fingerprints.contains(&event::fingerprint(entry)))
        });
    }

    /// Gives each of `drives` its past, and returns the remembered drives that are gone.
    fn add_past(self, sysfs: &Sysfs, present: &[Identity], drives: &mut Vec<Drive>) -> Vec<Drive> {
        let mut gone = Vec::new();
        for known in &self.drives {
            let is_present = present.iter().any(|identity| known.is(identity));
            let later = (self.drives.iter()).filter(|other| other.arrival > known.arrival);
            let mut others = present.iter().chain(later.map(|other| &other.identity));
            let has_its_place = !is_present && !others.any(|other| known.is_replaced_by(other));
            let (mut past, obstacle) = known.observations();
            // The kernel's log may not have the serial of a drive that was lost, or is dead at boot.
            for drive in drives.iter_mut().filter(|it| it.identity.serial.is_none()) {
                if (has_its_place && known.is_at(&drive.identity)) || has_loss_of(&past, drive) {
                    let name = mem::take(&mut drive.identity.name);
                    drive.identity = Identity {
                        name,
                        ..known.identity.clone()
                    };
                    drive.is_gone = true;
                }
            }
            // It has come back.
            drives.retain(|it| !(is_present && it.is_gone && known.is(&it.identity)));
            let is_it = |drive: &&mut Drive| known.is(&drive.identity);
            let is_dead = |seen: &Observation| matches!(seen.what, What::Dead);
            if known.is_dismissed {
                for drive in drives.iter_mut().filter(is_it) {
                    drive.is_gone |= drive.observations.iter().any(is_dead);
                    drive.observations.retain(|seen| !is_dead(seen));
                }
                // What SMART last said no longer stands.
                if !self.is_whole && drives.iter_mut().filter(is_it).all(|it| it.is_gone) {
                    past.retain(|seen| !matches!(seen.what, What::Smart(_)));
                }
            }
            let is_missing = has_its_place && known.is_expected(sysfs);
            if is_missing {
                past.push(Observation::new(When::Undated(None), What::Missing));
            }
            let mut paths = Vec::from_iter(drives.iter_mut().filter(is_it));
            if let Some(last) = paths.pop() {
                for drive in paths {
                    known.join(drive, past.clone(), self.next_message);
                }
                known.join(last, past, self.next_message);
                last.obstacles.extend(obstacle);
            } else if !is_present {
                let mut drive = known.as_gone(past, is_missing);
                drive.obstacles.extend(obstacle);
                gone.push(drive);
            }
        }
        gone
    }
}

/// Whether `past` has the very message that tells of the loss of `drive`.
fn has_loss_of(past: &[Observation], drive: &Drive) -> bool {
    let is_loss = |it: &&Message| it.weight.is_some_and(|weight| weight.kind == Kind::Lost);
    let mut stored = past.iter().filter_map(Observation::message).filter(is_loss);
    stored.any(|stored| {
        let mut live = drive.messages();
        live.any(|(_, it)| (it.sequence, &it.text) == (stored.sequence, &stored.text))
    })
}

impl Remembered {
    fn is(&self, other: &Identity) -> bool {
        self.identity.is_same_drive(other)
    }

    fn is_at(&self, other: &Identity) -> bool {
        let address = self.identity.address.as_ref().filter(|_| self.is_fixed);
        address.is_some_and(|it| other.address.as_ref() == Some(it) || other.name == *it)
    }

    /// Addresses can shift when a device is gone, so the slot has the last word.
    fn is_replaced_by(&self, other: &Identity) -> bool {
        other.serial.is_some()
            && match (&self.identity.slot, &other.slot) {
                (Some(slot), Some(other)) => slot == other,
                _ => self.is_at(other),
            }
    }

    /// Whether it should have been found in this boot, and was not.
    fn is_expected(&self, sysfs: &Sysfs) -> bool {
        let address = self.identity.address.as_deref().unwrap_or_default();
        let driver = sysfs.path("bus/pci/devices").join(address).join("driver");
        // As when it has been given to a virtual machine.
        let has_other_driver = driver.read_link().is_ok_and(|to| !to.ends_with("nvme"));
        self.is_fixed
            && !(self.is_of_this_boot || self.has_left || self.is_dismissed || has_other_driver)
    }

    fn unrecorded(&self, key: &Key, stream: Stream) -> impl Iterator<Item = Observation> {
        let source = event::name_of(stream.source);
        let name = (
            key.clone(),
            stream.inode,
            source.into(),
            stream.class.name().into(),
        );
        let position = self.positions.iter().find(|(other, _)| *other == name);
        let mut position = position.map(|(_, it)| it.clone()).unwrap_or_default();
        let (known, evicted) = position.advance(&stream);
        let lines = stream.lines.into_iter().skip(known);
        let name = key.name.clone();
        let lines = lines.map(move |line| event::from_controller(&name, line));
        evicted.into_iter().chain(lines)
    }

    /// With them, an obstacle if some rows make no sense.
    fn observations(&self) -> (Vec<Observation>, Option<Obstacle>) {
        let mut observations = Vec::with_capacity(self.events.len());
        let is_bad = |event: &&Event| {
            event.decode(&mut observations).is_none() && Some(event.time) > self.ack
        };
        let bad = self.events.iter().filter(is_bad).count();
        let why = format!("{bad} of the drive's rows in the store could not be read");
        let obstacle = (bad > 0).then(|| Obstacle::new(why, Remedy::MendTheStore));
        (observations, obstacle)
    }

    fn join(&self, drive: &mut Drive, mut past: Vec<Observation>, next_message: u64) {
        let is_new = |it: &Message| it.sequence >= next_message;
        drive
            .observations
            .retain(|seen| seen.message().is_none_or(is_new));
        drive.is_live = true;
        // An ack first stores all that there is. So what the store lacks has come later, even if
        // the clock has been set back.
        let ack = self
            .ack
            .and_then(|it| Timestamp::from_microsecond(it.checked_add(1)?).ok());
        for seen in &mut drive.observations {
            if let (When::At(time) | When::Before(time), Some(ack)) = (&mut seen.when, ack) {
                *time = ack.max(*time);
            }
        }
        past.append(&mut drive.observations);
        drive.observations = past;
    }

    /// Its last name may be another's by now, so it goes by its serial.
    fn as_gone(&self, observations: Vec<Observation>, is_missing: bool) -> Drive {
        let why = format!("the drive, last known as {}, is gone", self.identity.name);
        let gone = (!is_missing).then(|| Obstacle::new(why, Remedy::FindTheDrive));
        Drive {
            identity: Identity {
                name: self.identity.serial.clone().unwrap_or_default(),
                ..self.identity.clone()
            },
            observations,
            is_live: true,
            is_gone: true,
            obstacles: Vec::from_iter(gone),
            ..Drive::default()
        }
    }
}
