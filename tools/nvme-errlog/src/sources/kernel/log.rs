// SPDX-License-Identifier: GPL-2.0

//! The drives in a saved log, which may be of many boots and machines, and of any length.

use super::fold::fold;
use super::machine::{Account, Machine};
use super::overlap::{self, Held};
use super::text::{Prefix, Reader};
use crate::model::kernel::{Event, Message};
use crate::model::pcie::Address;
use crate::model::{Identity, Observation, When};
use jiff::SignedDuration;
use std::collections::HashMap;
use std::hash::BuildHasher;

/// These bound the memory.
const MOST_MESSAGES: usize = 16_384;
const MOST_COPIES: usize = 100_000;
const MOST_HELD: usize = 10_000;
const MOST_HOSTS: usize = 256;
const MOST_DRIVES: usize = 1024;
/// A line that stands for more counts as so many, which bounds the time.
const MOST_REPEATS: u64 = 1000;
/// With more drives than these, those that have had one name are no longer kept apart.
const MANY_DRIVES: usize = 64;

/// One drive in a log.
pub struct Logged {
    /// Its name is the last that it had.
    pub identity: Identity,
    pub host: Option<String>,
    /// Oldest first.
    pub observations: Vec<Observation>,
}

impl Logged {
    /// Whether the log holds more of it than its coming and going.
    pub fn has_news(&self) -> bool {
        has_news(&self.observations)
    }
}

#[derive(Default)]
struct Host {
    name: Option<Box<str>>,
    machine: Machine,
    boot: u64,
    uptime: Option<SignedDuration>,
}

/// An account that has ended.
struct Past {
    account: Account,
    host: usize,
    boot: u64,
}

#[derive(Default)]
struct Hosts {
    hosts: Vec<Host>,
    past: Vec<Past>,
    /// The first messages wait here, since later ones may be copies of them.
    held: Vec<Held>,
    has_copies: bool,
    /// How many messages have been noted.
    count: u64,
    /// How many messages have come since they were last folded.
    added: usize,
    /// A port in trouble that may or may not be above one of the drives.
    stranger: Option<Address>,
    /// The time of the latest message, and by how often time has gone back more than forward.
    order: (Option<SignedDuration>, i64),
    has_merged: bool,
    has_left_out: bool,
}

/// What a log says.
#[derive(Default)]
pub struct Summary {
    pub drives: Vec<Logged>,
    /// What is in doubt.
    pub cautions: Vec<String>,
    /// There were too many machines or drives, and some are left out.
    pub is_incomplete: bool,
}

/// Reads a log piece by piece.
#[derive(Default)]
pub struct Log {
    reader: Reader,
    hosts: Hosts,
    copies: Copies,
}

/// syslog writes a message to several files, and `grep nvme /var/log/*` finds it in each.
#[derive(Default)]
struct Copies {
    /// The hash of each of the first messages, and that of the name of the file that had it first.
    files: HashMap<u64, u64>,
}

impl Copies {
    fn is_one(&mut self, message: &Message, prefix: &Prefix) -> bool {
        let Some(file) = prefix.file else {
            return false;
        };
        let hasher = self.files.hasher();
        let file = hasher.hash_one(file);
        let line = hasher.hash_one((
            prefix.when.time(),
            prefix.uptime,
            prefix.host,
            &message.text,
        ));
        if self.files.len() < MOST_COPIES {
            self.files.entry(line).or_insert(file);
        }
        self.files.get(&line).is_some_and(|&first| first != file)
    }
}

impl Log {
    /// `text` ends where a line does. `mention` is given the start of each line that holds no
    /// message but may be of use to another reader, and of each that marks a boot.
    pub fn read(&mut self, text: &[u8], mut mention: impl FnMut(usize)) {
        self.reader.read(text, |line, entry| {
            let Some(entry) = entry else {
                return mention(line);
            };
            if matches!(entry.message.event, Event::Boot | Event::Identity { .. }) {
                mention(line);
            }
            if self.copies.is_one(&entry.message, &entry.prefix) {
                return;
            }
            for _ in 1..entry.prefix.repeats.unwrap_or(1).min(MOST_REPEATS) {
                self.hosts.add(entry.message.clone(), entry.prefix);
            }
            self.hosts.add(entry.message, entry.prefix);
        });
    }

    pub fn finish(self) -> Summary {
        self.hosts.finish()
    }
}

impl Hosts {
    fn add(&mut self, message: Message, prefix: Prefix) {
        if self.count > 0 {
            return self.note(message, prefix.when, prefix.uptime, prefix.host);
        }
        self.held.push(Held {
            message,
            when: prefix.when,
            uptime: prefix.uptime,
            host: prefix.host.map(Box::from),
            names_kernel: prefix.names_kernel,
        });
        if self.held.len() == MOST_HELD {
            self.release();
        }
    }

    fn release(&mut self) {
        let (messages, has_copies) = overlap::merge(std::mem::take(&mut self.held));
        self.has_copies |= has_copies;
        for it in messages {
            self.note(it.message, it.when, it.uptime, it.host.as_deref());
        }
    }

    fn note(
        &mut self,
        mut message: Message,
        when: When,
        uptime: Option<SignedDuration>,
        host: Option<&str>,
    ) {
        self.count += 1;
        message.sequence = self.count;
        // The journal's mark between two boots names no machine.
        if message.event == Event::Boot && host.is_none() {
            return (0..self.hosts.len()).for_each(|at| self.end_boot(at));
        }
        let Some(at) = self.host(host) else {
            self.has_left_out = true;
            return;
        };
        if let Some(now) = when.clock() {
            self.order.1 += self
                .order
                .0
                .replace(now)
                .map_or(0, |then| then.cmp(&now) as i64);
        }
        let is_earlier = uptime.is_some() && uptime < self.hosts[at].uptime;
        if message.event == Event::Boot || (is_earlier && self.is_arrival_again(at, &message)) {
            self.end_boot(at);
        }
        let host = &mut self.hosts[at];
        host.uptime = host.uptime.max(uptime);
        host.machine.note(message, when);
        while let Some(account) = self.hosts[at].machine.ended.pop() {
            self.keep(account, at);
        }
        self.added += 1;
        if self.added == MOST_MESSAGES {
            self.make_room();
        }
    }

    fn finish(mut self) -> Summary {
        if overlap::is_newest_first(&self.held) {
            self.held.reverse();
        }
        self.release();
        (0..self.hosts.len()).for_each(|at| self.end_boot(at));
        let sequence = |seen: &Observation| seen.message().map(|message| message.sequence);
        let mut drives = Vec::from_iter(self.past.into_iter().map(|mut past| {
            past.account.observations.sort_by_key(sequence);
            Logged {
                identity: past.account.identity(),
                host: self.hosts[past.host].name.as_deref().map(str::to_owned),
                observations: past.account.observations,
            }
        }));
        drives.sort_by_key(|drive| drive.observations.first().and_then(sequence));
        let stranger = self.stranger.map(|address| {
            format!(
                "the trouble of the PCI device {address} is not counted, since the lines do not \
                 show whether it is a drive or a drive's port (give the whole log, from the boot on)"
            )
        });
        let merged = "so many drives come and go that those with one name are taken together";
        let merged = self.has_merged.then(|| merged.into());
        let reversed = "the newest line seems to come first, which gives a false story (pipe it through `tac`)";
        let reversed = (self.order.1 > 1).then(|| reversed.into());
        let repeated = "some of the kernel's messages are given twice, and count once";
        let repeated = self.has_copies.then(|| repeated.into());
        Summary {
            drives,
            cautions: Vec::from_iter([stranger, merged, reversed, repeated].into_iter().flatten()),
            is_incomplete: self.has_left_out,
        }
    }

    fn host(&mut self, name: Option<&str>) -> Option<usize> {
        // People cut the host's name from some lines, and leave it on others.
        if let [only] = &mut self.hosts[..] {
            if name.is_none() || only.name.is_none() {
                only.name = only.name.take().or(name.map(Box::from));
                return Some(0);
            }
        }
        let known = self.hosts.iter().position(|it| it.name.as_deref() == name);
        if known.is_some() || self.hosts.len() == MOST_HOSTS {
            return known;
        }
        self.hosts.push(Host {
            name: name.map(Box::from),
            ..Host::default()
        });
        Some(self.hosts.len() - 1)
    }

    /// With a time since boot that has gone back, this shows a restart in a log that was filtered.
    fn is_arrival_again(&self, host: usize, message: &Message) -> bool {
        let Event::Probe(address) = message.event else {
            return false;
        };
        let mut accounts = self.hosts[host].machine.current.iter();
        accounts.any(|it| it.address == Some(address) && it.arrival.is_some())
    }

    fn end_boot(&mut self, host: usize) {
        let mut machine = std::mem::take(&mut self.hosts[host].machine);
        let may_be_below = |it: &Account| !it.is_fabrics() && !machine.knows_port_of(it);
        if machine.current.is_empty() || machine.current.iter().any(may_be_below) {
            self.stranger = self.stranger.or(machine.stranger);
        }
        join_halves(&mut machine.current);
        for account in machine.current {
            self.keep(account, host);
        }
        self.hosts[host].boot += 1;
        self.hosts[host].uptime = None;
    }

    fn keep(&mut self, account: Account, host: usize) {
        let has_news = has_news(&account.observations);
        if account.is_discovery() || (!has_news && self.past.len() >= MANY_DRIVES) {
            return;
        }
        let boot = self.hosts[host].boot;
        let new = Past {
            account,
            host,
            boot,
        };
        let mut same = self.past.iter().rposition(|old| old.is_same_drive(&new));
        if same.is_none() && self.past.len() >= MANY_DRIVES {
            same = self.past.iter().rposition(|old| old.has_name_of(&new));
            self.has_merged |= same.is_some();
        }
        match same {
            Some(at) => self.past[at].absorb(new),
            None if self.past.len() == MOST_DRIVES => self.has_left_out = true,
            None => self.past.push(new),
        }
    }

    /// Gives each drive an equal share.
    fn make_room(&mut self) {
        self.added = 0;
        let current = self
            .hosts
            .iter_mut()
            .flat_map(|host| &mut host.machine.current);
        let accounts = current.chain(self.past.iter_mut().map(|past| &mut past.account));
        let accounts = Vec::from_iter(accounts.map(|account| &mut account.observations));
        let most = (MOST_MESSAGES / accounts.len().max(1)).clamp(8, MOST_MESSAGES / 8);
        for observations in accounts {
            fold(observations, most);
        }
    }
}

impl Past {
    /// With no serial, a drive is taken to stay in its place from boot to boot. Within a boot a new
    /// arrival may be any drive, unless it is one more path to a subsystem.
    fn is_same_drive(&self, new: &Self) -> bool {
        let (a, b) = (&self.account, &new.account);
        if a.known.serial.is_some() && b.known.serial.is_some() {
            return (&a.known.serial, &a.known.model) == (&b.known.serial, &b.known.model);
        }
        if self.host != new.host {
            return false;
        }
        let is_same_subsystem = a.nqn.is_some() && a.nqn == b.nqn;
        if self.boot != new.boot {
            return is_same_subsystem || (a.address.is_some() && a.address == b.address);
        }
        let shares_disks = a.subsystem.or(b.subsystem).is_some()
            && a.subsystem.or(a.instance) == b.subsystem.or(b.instance);
        let came_after = |a: &Account, b: &Account| b.removal.is_some() && a.arrival > b.removal;
        let are_both_there = a.instance != b.instance && !came_after(a, b) && !came_after(b, a);
        are_both_there && (is_same_subsystem || shares_disks)
    }

    fn has_name_of(&self, new: &Self) -> bool {
        let name = |it: &Self| (it.host, it.account.instance, it.account.address);
        name(self) == name(new) && self.account.known.serial == new.account.known.serial
    }

    fn absorb(&mut self, new: Self) {
        let (own, mut other) = (&mut self.account, new.account);
        own.observations.append(&mut other.observations);
        if other.known.serial.is_some() {
            own.known = other.known;
        }
        if new.boot != self.boot {
            (own.instance, own.address) = (other.instance, other.address.or(own.address));
            (own.arrival, own.removal, own.subsystem) =
                (other.arrival, other.removal, other.subsystem);
        }
        (self.host, self.boot) = (new.host, new.boot);
    }
}

/// A paste that names one controller and one address, and does not say more, is of one drive.
/// That is a guess, so the address is not given as the controller's.
fn join_halves(accounts: &mut Vec<Account>) {
    let [a, b] = &accounts[..] else { return };
    let is_name = |it: &Account| it.address.is_none() && !it.is_fabrics();
    if is_name(b) && a.instance.is_none() {
        accounts.swap(0, 1);
    }
    if is_name(&accounts[0]) && accounts[1].instance.is_none() && fit(&accounts[0], &accounts[1]) {
        let mut function = accounts.remove(1);
        accounts[0].observations.append(&mut function.observations);
    }
}

/// Whether trouble under an address goes with trouble under a name at about the same time.
fn fit(named: &Account, function: &Account) -> bool {
    const NEAR: SignedDuration = SignedDuration::from_mins(15);
    let span = |it: &Account| {
        let times = it.observations.iter().filter_map(|seen| seen.when.clock());
        times.clone().min().zip(times.max())
    };
    let is_near = span(named)
        .zip(span(function))
        .is_none_or(|(a, b)| a.0.max(b.0).saturating_sub(a.1.min(b.1)) <= NEAR);
    !has_news(&function.observations) || (has_news(&named.observations) && is_near)
}

fn has_news(observations: &[Observation]) -> bool {
    observations
        .iter()
        .filter_map(Observation::message)
        .any(Message::is_news)
}
