// SPDX-License-Identifier: GPL-2.0

//! Failed commands on their way from the completion path to the worker.

use crate::errlog::memory::{List, Memory, NoMemory};
use crate::errlog::spec::command::Command;

/// How many failures can wait. They fit 8 KiB, and half of that until one has been collected.
pub(super) const CAPACITY: usize = 8192 / size_of::<Option<Command>>();

/// Where failures are noted as they happen. It never allocates.
pub struct Inbox<M: Memory> {
    pub(super) commands: List<Command, M>,
    pub(super) overflowed: bool,
    /// How many of the commands failed before the latest reset, if there was one.
    pub(super) before_reset: Option<usize>,
}

impl<M: Memory> Inbox<M> {
    /// The inbox that a controller starts with.
    pub fn new() -> Result<Self, NoMemory> {
        Self::with_capacity(CAPACITY / 2)
    }

    pub(super) fn with_capacity(capacity: usize) -> Result<Self, NoMemory> {
        Ok(Self {
            commands: List::new(capacity)?,
            overflowed: false,
            before_reset: None,
        })
    }

    /// Whether no failure is waiting.
    pub fn is_empty(&self) -> bool {
        self.commands.is_empty()
    }

    /// Notes a failure.
    pub fn push(&mut self, command: Command) {
        self.overflowed |= !self.commands.push(command);
    }

    /// Notes that the controller has gone down, taking unfinished commands with it.
    pub fn reset(&mut self) {
        self.before_reset = Some(self.commands.len());
    }
}

/// An inbox behind the lock that it shares with the completion path.
pub trait SharedInbox<M: Memory> {
    /// Runs `action` under the lock. It takes constant time, and neither sleeps nor allocates.
    fn with_inbox<R>(&self, action: impl FnOnce(&mut Inbox<M>) -> R) -> R;
}
