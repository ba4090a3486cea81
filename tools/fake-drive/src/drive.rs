// SPDX-License-Identifier: GPL-2.0

//! The controller: its state, and the way of a command through it.

use std::sync::Arc;

use crate::command::MAX_TRANSFER;
use crate::command::{location, opcode, status, Command, Completion, Failure, Outcome};
use crate::error_log::{Entry, ErrorLog};
use crate::events::Events;
use crate::fault::{Action, Faults, Target};
use crate::journal::{Journal, Record};
use crate::namespace::Namespace;
use crate::storm::Storm;

/// The way back to the host from one queue.
pub trait Queue: Send + Sync {
    /// Sends a completion. A host that has gone away is no error.
    fn complete(&self, completion: &Completion);
    /// Breaks the connection.
    fn close(&self);
}

/// What a reset does to the error log.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum OnReset {
    Keep,
    Clear,
    /// Clear it, and count from 1 again.
    Restart,
}

/// The drive's habits; `script::HELP` describes each.
#[derive(Clone, Copy)]
pub(crate) struct Settings {
    pub on_reset: OnReset,
    pub notices: bool,
    pub discovery: bool,
    pub more: bool,
    pub record: bool,
    pub whole_reads: bool,
    pub log_page_version: u8,
    pub csi: u8,
    pub refire: u32,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            on_reset: OnReset::Keep,
            notices: true,
            discovery: false,
            more: true,
            record: true,
            whole_reads: false,
            log_page_version: 0,
            csi: 0,
            refire: 0,
        }
    }
}

#[derive(Default)]
pub(crate) struct Totals {
    pub connects: u64,
    pub log_reads: u64,
    pub aens: u64,
}

/// A subsystem with one controller and one namespace. A new admin connection resets it.
#[derive(Default)]
pub struct Drive {
    pub(crate) settings: Settings,
    pub(crate) log: ErrorLog,
    pub(crate) events: Events,
    pub(crate) faults: Faults,
    pub(crate) namespace: Namespace,
    pub(crate) journal: Journal,
    pub(crate) totals: Totals,
    pub(crate) storm: Option<Storm>,
    pub(crate) held: Vec<(Arc<dyn Queue>, Completion)>,
    /// The subsystem takes whichever name the host asks for.
    pub(crate) nqn: Vec<u8>,
    /// The CC property.
    pub(crate) configuration: u32,
    queues: Vec<(u16, Arc<dyn Queue>)>,
}

impl Drive {
    /// Takes a command, with its in-capsule `data`, from `queue`.
    pub fn submit(&mut self, queue: &Arc<dyn Queue>, command: &Command, data: &[u8]) {
        if let Some(id) = command.connects() {
            self.connect(id, queue);
        }
        let Some(&(id, _)) = self
            .queues
            .iter()
            .find(|(_, known)| Arc::ptr_eq(known, queue))
        else {
            return queue.close();
        };
        if id == 0 {
            self.journal.note(Record::Received(*command));
        }
        self.totals.log_reads += u64::from(Target::ErrorLog.matches(id, command));

        let action = self.faults.action_for(id, command);
        let outcome = match action {
            Some(Action::Silent) => return,
            Some(Action::Drop) => return self.disconnect(),
            Some(Action::Fail(failure)) => Err(failure),
            _ if id == 0 && command.opcode() == opcode::ASYNC_EVENT_REQUEST => {
                self.events.request(command.id());
                self.send_events();
                return;
            }
            _ => self.execute(id, command, data),
        };
        let mut completion = outcome.unwrap_or_else(|failure| self.fail(id, command, failure));
        completion.id = command.id();
        match action {
            Some(Action::Hold) => self.held.push((queue.clone(), completion)),
            _ => queue.complete(&completion),
        }
        self.send_events();
    }

    /// The host has closed `queue`.
    pub fn closed(&mut self, queue: &Arc<dyn Queue>) {
        if self
            .admin_queue()
            .is_some_and(|admin| Arc::ptr_eq(admin, queue))
        {
            self.disconnect();
        }
        self.queues.retain(|(_, known)| !Arc::ptr_eq(known, queue));
    }

    fn admin_queue(&self) -> Option<&Arc<dyn Queue>> {
        self.queues
            .iter()
            .find(|(id, _)| *id == 0)
            .map(|(_, queue)| queue)
    }

    fn connect(&mut self, id: u16, queue: &Arc<dyn Queue>) {
        if id == 0 {
            self.disconnect();
            if self.totals.connects > 0 && self.settings.on_reset != OnReset::Keep {
                self.log.clear();
                if self.settings.on_reset == OnReset::Restart {
                    self.log.count = 0;
                }
            }
            self.totals.connects += 1;
        }
        self.queues.push((id, queue.clone()));
    }

    /// Closes every queue, and forgets whatever was outstanding on them.
    pub(crate) fn disconnect(&mut self) {
        for (_, queue) in self.queues.drain(..) {
            queue.close();
        }
        self.held.clear();
        self.events = Events::default();
        self.configuration = 0;
    }

    fn execute(&mut self, queue: u16, command: &Command, data: &[u8]) -> Outcome {
        if command.opcode() == opcode::FABRICS {
            self.fabrics(command, data)
        } else if command.reads() && command.buffer_len() > MAX_TRANSFER {
            Err(Failure::rejected(
                status::INVALID_FIELD,
                location::DATA_POINTER,
            ))
        } else if queue == 0 {
            self.admin(command)
        } else {
            self.namespace.execute(command, data)
        }
    }

    fn fail(&mut self, queue: u16, command: &Command, failure: Failure) -> Completion {
        let Settings {
            more,
            record,
            log_page_version,
            csi,
            ..
        } = self.settings;
        let status = failure.status | if more && record { status::MORE } else { 0 };
        let names_command = log_page_version > 0;
        if record {
            self.log.add(&Entry {
                sqid: queue,
                cmdid: command.id(),
                status_field: status,
                parm_error_location: failure.location,
                lba: failure.lba,
                nsid: command.nsid(),
                csi: if names_command && queue != 0 { csi } else { 0 },
                opcode: if names_command { command.opcode() } else { 0 },
                log_page_version,
                ..Entry::default()
            });
        }
        Completion {
            status,
            ..Completion::default()
        }
    }

    /// Raises an asynchronous event, and says what became of it.
    pub(crate) fn raise(&mut self, event: u32) -> String {
        if !self.events.raise(event) {
            return "aen=masked".into();
        }
        match self.send_events() {
            Some(time) => format!("aen=sent time={time}"),
            None => "aen=pending".into(),
        }
    }

    /// Returns the time at which the last event went out, if any did.
    fn send_events(&mut self) -> Option<u64> {
        let mut time = None;
        while let Some((id, event)) = self.events.next_to_send() {
            self.totals.aens += 1;
            time = Some(self.journal.note(Record::EventSent(event)));
            self.admin_queue()?.complete(&Completion {
                id,
                ..Completion::with_result(event.into())
            });
        }
        time
    }
}
