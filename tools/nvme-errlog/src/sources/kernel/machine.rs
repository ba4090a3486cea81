// SPDX-License-Identifier: GPL-2.0

//! Which drive a message is about.
//!
//! The kernel names a drive by its PCI address, its controller, a namespace, a path, or a port
//! above it. It gives the same names to the next drive, so each arrival begins a new account.

use super::weigh::{Weigher, MOMENT};
use crate::model::kernel::{Event, Message, Subject};
use crate::model::pcie::Address;
use crate::model::{Identity, Observation, What, When};
use std::collections::HashMap;
use std::ops::RangeInclusive;

/// No machine has more controllers, or more ports that lead somewhere.
const MOST_CONTROLLERS: usize = 1024;
const MOST_PORTS: usize = 1024;

/// What the kernel has said of one controller, from its arrival to its departure.
#[derive(Default)]
pub struct Account {
    /// The N of `nvmeN`.
    pub instance: Option<u32>,
    pub address: Option<Address>,
    pub nqn: Option<Box<str>>,
    /// The number in its namespaces' names, if a path's name has shown that.
    pub subsystem: Option<u32>,
    /// The name and the address are not in it. [`Account::identity`] adds those.
    pub known: Identity,
    /// Oldest first. The harmless messages that say nothing of its life are left out.
    pub observations: Vec<Observation>,
    /// The `sequence` of the message of its arrival.
    pub arrival: Option<u64>,
    /// That of the message of its deletion.
    pub removal: Option<u64>,
    has_fault: bool,
    weigher: Weigher,
}

impl Account {
    pub fn identity(&self) -> Identity {
        let address = self.address.map(|address| address.to_string());
        let name = self.instance.map(|instance| format!("nvme{instance}"));
        Identity {
            name: name.or(address.clone()).unwrap_or_default(),
            address: address.or(self.known.address.clone()),
            ..self.known.clone()
        }
    }

    pub fn is_discovery(&self) -> bool {
        self.nqn.as_deref() == Some("nqn.2014-08.org.nvmexpress.discovery")
    }

    pub fn is_fabrics(&self) -> bool {
        self.weigher.is_fabrics
    }

    /// `buses` are those below `device`, if it is a port.
    fn is_at_or_below(&self, device: Address, buses: Option<&RangeInclusive<u8>>) -> bool {
        self.address.is_some_and(|own| {
            let is_below = buses.is_some_and(|buses| buses.contains(&own.bus));
            own == device || (own.domain == device.domain && is_below)
        })
    }

    fn add(&mut self, mut message: Message, when: When) {
        match &message.event {
            Event::Other => return,
            Event::Emptied | Event::Consequence if self.weigher.is_asked_for() => return,
            Event::Removed => self.removal = Some(message.sequence),
            Event::Identity { model, serial, .. } => {
                let text = |text: &str| Some(text.to_owned()).filter(|text| !text.is_empty());
                (self.known.model, self.known.serial) = (text(model), text(serial));
            }
            Event::SlotDown { slot } | Event::Button { slot, .. } => {
                self.known.slot = Some(slot.to_string());
            }
            Event::Connect(_) | Event::Disconnected | Event::ConnectFailed => {
                self.weigher.is_fabrics = true;
            }
            _ => {}
        }
        self.weigher.is_pcie = self.address.is_some();
        message.weight = self.weigher.weigh(&message, when);
        self.has_fault |= message.weight.is_some();
        let what = What::Kernel(message.into());
        self.observations.push(Observation::new(when, what));
    }

    /// Whether this message under its name must be of the next controller.
    fn is_ended_by(&self, event: &Event) -> bool {
        match event {
            Event::Probe(_) => true,
            // The queues are made before this is printed.
            Event::Connect(_) => {
                self.has_fault || self.address.is_some() || self.arrival.or(self.removal).is_some()
            }
            Event::Ready | Event::ConnectFailed => self.removal.is_some(),
            Event::Identity {
                serial, is_lost, ..
            } => {
                let is_other = (self.known.serial.as_deref()).is_some_and(|it| it != &**serial);
                is_other || (self.removal.is_some() && !is_lost && !self.has_fault)
            }
            _ => false,
        }
    }
}

/// One machine in one boot.
#[derive(Default)]
pub struct Machine {
    /// Those that hold a name or an address, although their drives may be gone.
    pub current: Vec<Account>,
    /// Those whose name or address another has taken.
    pub ended: Vec<Account>,
    /// The buses below each port.
    ports: HashMap<Address, RangeInclusive<u8>>,
    /// The controller that I/O to each subsystem's namespaces went to last.
    paths: HashMap<u32, u32>,
    /// The first port or device in trouble of which the log does not show what it is or leads to.
    pub stranger: Option<Address>,
    /// The latest message that such a port's slot is down.
    empty_slot: Option<(Message, When)>,
}

impl Machine {
    /// Tells of a controller that was there before the first message.
    pub fn assume(&mut self, instance: u32, address: Option<Address>, subsystem: Option<u32>) {
        let at = self.begin();
        let account = &mut self.current[at];
        (account.instance, account.address) = (Some(instance), address);
        account.weigher.is_fabrics = address.is_none();
        if let Some(subsystem) = subsystem {
            self.paths.entry(subsystem).or_insert(instance);
        }
    }

    /// Tells that `port` leads to these buses, among others perhaps.
    pub fn connect(&mut self, port: Address, first: u8, last: u8) {
        // A port's buses have higher numbers than its own. One that is not set up yet has bus 0.
        if self.ports.len() < MOST_PORTS && first > port.bus {
            let buses = self.ports.entry(port).or_insert(first..=last);
            *buses = first.min(*buses.start())..=last.max(*buses.end());
        }
    }

    /// Whether it is known which port the drive is on.
    pub fn knows_port_of(&self, account: &Account) -> bool {
        let mut ports = self.ports.iter();
        ports.any(|(&port, buses)| account.is_at_or_below(port, Some(buses)))
    }

    /// Gives the message to each drive that it is about.
    pub fn note(&mut self, message: Message, when: When) {
        let at = match (message.subject, &message.event) {
            (Subject::Machine, _) | (Subject::Pci(_), Event::Other) => return,
            (Subject::Pci(port), &Event::Bridge { first, last }) => {
                self.ports.remove(&port);
                return self.connect(port, first, last);
            }
            (Subject::Pci(port), &Event::PcieNotice { source, .. }) => {
                self.connect(port, source.bus, source.bus);
                return self.note_below(source, message, when);
            }
            (Subject::Pci(address), _) => return self.note_below(address, message, when),
            (Subject::Function(address), event) => self.by_address(address, event),
            (Subject::Controller(instance), _) => self.by_name(instance, &message),
            (
                Subject::Disk {
                    subsystem, path, ..
                },
                _,
            ) => {
                if let Some(path) = path.filter(|_| self.paths.len() < MOST_CONTROLLERS) {
                    self.paths.insert(subsystem, path);
                }
                // A subsystem has the number of its first controller.
                let instance = self.paths.get(&subsystem).copied().unwrap_or(subsystem);
                let at = self.by_name(instance, &message);
                self.current[at].subsystem = Some(subsystem);
                at
            }
        };
        if message.event == Event::Emptied && !self.current[at].is_fabrics() {
            self.claim_slot(at, when);
        }
        self.current[at].add(message, when);
    }

    /// A disk that goes a moment after a slot has lost its card was in that slot.
    fn claim_slot(&mut self, at: usize, when: When) {
        let Some((slot_down, then)) = self.empty_slot.take() else {
            return;
        };
        let times = when.clock().zip(then.clock());
        if times.is_none_or(|(now, then)| now.saturating_sub(then).abs() <= MOMENT) {
            self.stranger
                .take_if(|port| slot_down.subject == Subject::Pci(*port));
            self.current[at].add(slot_down, then);
        }
    }

    fn note_below(&mut self, device: Address, message: Message, when: When) {
        let buses = self.ports.get(&device);
        let is_it = |it: &&mut Account| it.is_at_or_below(device, buses);
        let mut drives = self.current.iter_mut().filter(is_it);
        if let Some(first) = drives.next() {
            drives.for_each(|drive| drive.add(message.clone(), when));
            first.add(message, when);
        } else if buses.is_none() && !matches!(message.event, Event::Button { .. }) {
            self.stranger.get_or_insert(device);
            if matches!(message.event, Event::SlotDown { .. }) {
                self.empty_slot = Some((message, when));
            }
        }
    }

    fn by_name(&mut self, instance: u32, message: &Message) -> usize {
        let event = &message.event;
        let has_name = |it: &Account| it.instance == Some(instance);
        let mut holder = self.current.iter().position(has_name);
        if let Some(at) = holder.take_if(|at| self.current[*at].is_ended_by(event)) {
            self.ended.push(self.current.remove(at));
            self.paths
                .retain(|&subsystem, &mut path| subsystem != instance && path != instance);
        }
        if let &Event::Probe(address) = event {
            return self.probe(instance, address, message.sequence);
        }
        let is_of_reset = matches!(
            event,
            Event::Frozen | Event::GivenUp | Event::NotReady | Event::Fatal
        );
        let at = holder
            .or_else(|| self.only_in_trouble(|it| is_of_reset && it.instance.is_none()))
            .unwrap_or_else(|| self.begin());
        let account = &mut self.current[at];
        account.instance = Some(instance);
        if let Event::Connect(nqn) = event {
            (account.nqn, account.arrival) = (Some(nqn.clone()), Some(message.sequence));
        }
        at
    }

    fn probe(&mut self, instance: u32, address: Address, sequence: u64) -> usize {
        let has_address = |it: &Account| it.address == Some(address);
        let holder = self.current.iter().position(has_address);
        // The function can speak before the driver has named it.
        let unnamed = holder.filter(|&at| self.current[at].instance.is_none());
        if let (Some(at), None) = (holder, unnamed) {
            self.ended.push(self.current.remove(at));
        }
        let at = unnamed.unwrap_or_else(|| self.begin());
        let account = &mut self.current[at];
        (account.instance, account.address) = (Some(instance), Some(address));
        account.arrival = Some(sequence);
        at
    }

    fn by_address(&mut self, address: Address, event: &Event) -> usize {
        let is_of_reset = matches!(event, Event::Inaccessible | Event::GivenUp | Event::Other);
        let may_be_it = |it: &Account| is_of_reset && it.address.is_none() && !it.is_fabrics();
        let at = (self
            .current
            .iter()
            .position(|it| it.address == Some(address)))
        .or_else(|| self.only_in_trouble(may_be_it))
        .unwrap_or_else(|| self.begin());
        self.current[at].address = Some(address);
        // A port's notice comes before the report that shows its source to be a drive.
        self.stranger.take_if(|stranger| *stranger == address);
        at
    }

    /// Where the lines of the boot are missing, a reset is told under both of a drive's names.
    fn only_in_trouble(&self, may_be_it: impl Fn(&Account) -> bool) -> Option<usize> {
        let is_it = |it: &Account| may_be_it(it) && it.weigher.is_in_trouble();
        let first = self.current.iter().position(is_it);
        first.filter(|_| first == self.current.iter().rposition(is_it))
    }

    fn begin(&mut self) -> usize {
        if self.current.len() == MOST_CONTROLLERS {
            self.ended.push(self.current.remove(0));
        }
        self.current.push(Account::default());
        self.current.len() - 1
    }
}
