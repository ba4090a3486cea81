// SPDX-License-Identifier: GPL-2.0

//! An entry together with what the host knows of it.

use crate::errlog::schedule::trigger::{Aen, Trigger};
use crate::errlog::spec::command::Command;
use crate::errlog::spec::entry::Entry;
use crate::errlog::spec::meaning::Meaning;
use crate::errlog::time::Utc;

/// A captured entry: all that one line of `error_log` says.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub struct Captured {
    /// When it was captured.
    pub time: Utc,
    /// What the controller said.
    pub entry: Entry,
    /// Its page shows it to be a piece of the firmware's memory.
    pub is_memory: bool,
    /// It was on the first page that was read, and so can be of any age.
    pub is_backlog: bool,
    /// What caused the fetch.
    pub trigger: Trigger,
    /// The event that caused the fetch, if `trigger` is [`Trigger::Aen`].
    pub aen: Aen,
    /// The command behind it, if that is certain.
    pub cause: Option<Command>,
}

impl Captured {
    /// Decodes it.
    pub fn meaning(&self) -> Meaning {
        Meaning::on_page(&self.entry, self.cause.as_ref(), self.is_memory)
    }

    /// The dword of the command that the controller objected to.
    pub fn parm_value(&self) -> Option<u32> {
        self.cause?.dword(self.meaning().parm?.dword)
    }
}
