// SPDX-License-Identifier: GPL-2.0

//! The messages of this boot, each with the drive that it is about.

use super::kmsg::Kmsg;
use super::machine::{Account, Machine};
use super::text;
use crate::model::kernel::{Event, Message, Subject};
use crate::model::pcie::Address;
use crate::model::{Blocks, Drive, Identity, Kind, Observation, When};
use crate::sources::pcie;
use crate::sources::sysfs::{block, Controller, Sysfs};
use jiff::Timestamp;
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::path::PathBuf;

/// Reads `/dev/kmsg` from its oldest record on. `poll` says when there is more.
pub struct Follower {
    kmsg: Kmsg,
    /// There is none until the first read.
    machine: Option<Machine>,
}

impl Follower {
    pub fn open() -> io::Result<Self> {
        let (kmsg, machine) = (Kmsg::open()?, None);
        Ok(Self { kmsg, machine })
    }

    /// How many records of any kind were overwritten before they could be read.
    pub fn missed(&self) -> u64 {
        self.kmsg.missed
    }

    /// What has come since the last call, oldest first. It does not wait. A port's message comes
    /// once for each drive below that port.
    pub fn read(&mut self, sysfs: &Sysfs) -> io::Result<Vec<(Identity, Observation)>> {
        let machine = self.catch_up(sysfs)?;
        let mut all = Vec::new();
        for account in machine.ended.iter_mut().chain(&mut machine.current) {
            let (identity, observations) = (
                account.identity(),
                std::mem::take(&mut account.observations),
            );
            if !account.is_discovery() {
                all.extend(observations.into_iter().map(|it| (identity.clone(), it)));
            }
        }
        machine.ended.clear();
        all.sort_by_key(|(_, seen)| seen.message().map(|message| message.sequence));
        Ok(all)
    }

    fn catch_up(&mut self, sysfs: &Sysfs) -> io::Result<&mut Machine> {
        let messages = self.kmsg.read()?;
        let machine = self.machine.get_or_insert_with(|| before(sysfs, &messages));
        if messages.is_empty() {
            return Ok(machine);
        }
        for (message, time) in messages {
            machine.note(message, When::At(time));
        }
        for account in &mut machine.current {
            if let Some(controller) = controller_of(sysfs, account) {
                identify(sysfs, account, &controller);
            }
        }
        Ok(machine)
    }
}

impl AsFd for Follower {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.kmsg.as_fd()
    }
}

/// All that the kernel's log still holds of this boot.
#[derive(Default)]
pub struct Boot {
    /// By their controllers' names.
    present: Vec<(String, Account)>,
    gone: Vec<Account>,
}

impl Boot {
    pub fn read(sysfs: &Sysfs) -> io::Result<Self> {
        let mut follower = Follower::open()?;
        let machine = std::mem::take(follower.catch_up(sysfs)?);
        let mut boot = Self {
            gone: machine.ended,
            ..Self::default()
        };
        for account in machine.current {
            match controller_of(sysfs, &account) {
                Some(controller) => boot.present.push((controller.name, account)),
                None => boot.gone.push(account),
            }
        }
        boot.gone.retain(|account| !account.is_discovery());
        Ok(boot)
    }

    /// The messages of a drive that is there, with those under its earlier names if the module has
    /// given its serial in the log.
    pub fn messages_of(&self, drive: &Identity) -> Vec<Observation> {
        let earlier = self.gone.iter().filter(|it| it.known.is_same_drive(drive));
        let now = self.present.iter().filter(|(name, _)| *name == drive.name);
        let accounts = earlier.chain(now.map(|(_, account)| account));
        accounts.flat_map(|it| it.observations.clone()).collect()
    }

    /// Whether a drive that was at `address` earlier had PCIe errors, which its ports still count.
    pub fn has_left_errors_at(&self, address: Address) -> bool {
        let mut earlier = self.gone.iter().filter(|it| it.address == Some(address));
        earlier.any(|it| has(it, Kind::Link) || has(it, Kind::CorrectedLink))
    }

    /// The drives that were lost, and are not known to be among those that are `present`.
    pub fn lost(&self, present: &[Identity]) -> Vec<Drive> {
        let mut drives = Vec::<Drive>::new();
        let is_back = |it: &Account| present.iter().any(|drive| it.known.is_same_drive(drive));
        for account in self
            .gone
            .iter()
            .filter(|it| has(it, Kind::Lost) && !is_back(it))
        {
            let mut identity = account.identity();
            if present.iter().any(|drive| drive.name == identity.name) {
                identity.name = format!("former {}", identity.name);
            }
            let observations = account.observations.clone();
            match drives
                .iter_mut()
                .find(|it| it.identity.is_same_drive(&identity))
            {
                Some(drive) => drive.observations.extend(observations),
                None => drives.push(Drive {
                    is_live: true,
                    is_gone: true,
                    ..Drive::of_messages(identity, observations)
                }),
            }
        }
        drives
    }
}

fn has(account: &Account, kind: Kind) -> bool {
    let mut messages = account.observations.iter().filter_map(Observation::message);
    messages.any(|message| message.weight.is_some_and(|it| it.kind == kind))
}

/// The machine as it was at the first of `messages`. The log may have lost the lines of the boot,
/// and then a controller whose arrival it lacks has been there all along.
fn before(sysfs: &Sysfs, messages: &[(Message, Timestamp)]) -> Machine {
    let mut machine = Machine::default();
    for (port, bus) in pcie::ports(sysfs) {
        machine.connect(port, bus, bus);
    }
    let is_arrival = |it: &&Message| matches!(it.event, Event::Probe(_) | Event::Connect(_));
    let arrivals = messages
        .iter()
        .map(|(message, _)| message)
        .filter(is_arrival);
    let arrived = Vec::from_iter(arrivals.map(|message| message.subject));
    for controller in sysfs.controllers().unwrap_or_default() {
        if !arrived.contains(&Subject::Controller(controller.instance)) {
            let subsystem = disks(sysfs, &controller).first().map(|disk| disk.subsystem);
            machine.assume(controller.instance, pcie::address(&controller), subsystem);
            if let Some(account) = machine.current.last_mut() {
                identify(sysfs, account, &controller);
            }
        }
    }
    machine
}

/// The controller that the account is of, if that is still there.
fn controller_of(sysfs: &Sysfs, account: &Account) -> Option<Controller> {
    let controller = sysfs.controller(&format!("nvme{}", account.instance?))?;
    let address = pcie::address(&controller);
    // The next one has the name for a moment before the kernel says so.
    let is_next =
        account.removal.is_some() || account.address.is_some_and(|it| address != Some(it));
    Some(controller).filter(|it| it.exists() && !is_next)
}

fn identify(sysfs: &Sysfs, account: &mut Account, controller: &Controller) {
    if account.known.serial.is_none() || account.known.firmware.is_none() {
        let identity = controller.identity();
        if identity.serial.is_some() {
            account.known = identity;
        }
    }
    if account.nqn.is_none() {
        account.nqn = controller.attribute("subsysnqn").map(Box::from);
    }
    if account.known.slot.is_none() {
        account.known.slot = account.address.and_then(|it| pcie::slot(sysfs, it));
    }
    let mut messages = account
        .observations
        .iter_mut()
        .filter_map(Observation::message_mut)
        .peekable();
    if messages.peek().is_some() {
        let disks = disks(sysfs, controller);
        messages.for_each(|message| place(message, &disks));
    }
}

/// A namespace of a controller, or a path to one.
struct Disk {
    subsystem: u32,
    number: u32,
    nsid: Option<u32>,
    sectors_a_block: Option<u64>,
}

fn disks(sysfs: &Sysfs, controller: &Controller) -> Vec<Disk> {
    let folder: PathBuf = sysfs.path("class/nvme").join(&controller.name);
    let disk = |name: String| {
        let (
            Subject::Disk {
                subsystem, number, ..
            },
            _,
        ) = text::disk(name.as_bytes())?
        else {
            return None;
        };
        let read = |file| block::number(&folder.join(&name).join(file));
        Some(Disk {
            subsystem,
            number,
            nsid: read("nsid").and_then(|nsid| nsid.try_into().ok()),
            sectors_a_block: read("queue/logical_block_size").map(|size| size / block::SECTOR),
        })
    };
    block::names_in(&folder)
        .into_iter()
        .filter_map(disk)
        .collect()
}

/// Adds what only sysfs knows of a message's blocks: their namespace, and their size.
fn place(message: &mut Message, disks: &[Disk]) {
    let Subject::Disk { number, .. } = message.subject else {
        return;
    };
    let Some(disk) = disks.iter().find(|disk| disk.number == number) else {
        return;
    };
    if let Event::BlockError { sector, .. } = message.event {
        let lba = disk
            .sectors_a_block
            .and_then(|size| sector.checked_div(size));
        message.blocks = lba.map(|lba| Blocks {
            nsid: None,
            first: lba,
            last: lba,
        });
    }
    if let Some(blocks) = &mut message.blocks {
        blocks.nsid = disk.nsid;
    }
}
