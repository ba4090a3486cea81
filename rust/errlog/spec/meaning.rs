// SPDX-License-Identifier: GPL-2.0

//! What an entry means, given all that is known of its command.

use super::class::Class;
use super::command::Command;
use super::entry::Entry;
use super::junk::{self, Numbers};
use super::opcode::Context;
use core::fmt;

const INVALID_OPCODE: u16 = 0x001;

/// The decoded part of a line.
#[derive(Clone, Copy, Debug)]
pub struct Meaning {
    /// What it says about the drive.
    pub class: Class,
    /// The name of the status.
    pub status: &'static str,
    /// The name of the command.
    pub command: Option<&'static str>,
    /// The part of the command that the controller objected to.
    pub parm: Option<Parm>,
}

impl Meaning {
    /// Decodes `entry`, with the host's record of its command if there is one.
    pub fn of(entry: &Entry, cause: Option<&Command>) -> Self {
        Self::on_page(entry, cause, false)
    }

    /// The same, where the rest of its page may show that it `is_memory`, and no entry.
    pub fn on_page(entry: &Entry, cause: Option<&Command>, is_memory: bool) -> Self {
        let own = |value| entry.names_command().then_some(value);
        let host = cause.map(Command::context);
        let context = Context {
            sqid: entry.sqid.get(),
            csi: host.and_then(|host| host.csi).or(own(entry.csi)),
            opcode: host.and_then(|host| host.opcode).or(own(entry.opcode)),
            fctype: host.and_then(|host| host.fctype),
        };
        let (status, class) = entry.status().describe(context);
        let is_junk = junk::is_junk(
            Numbers::of(entry),
            entry.status(),
            is_memory,
            cause.is_some(),
        );
        let class = match class {
            _ if is_junk || entry.status().is_all_ones() => Class::Unknown,
            Class::Media => class,
            _ if entry.transport().is_some() => Class::Path,
            _ => class,
        };
        Self {
            class,
            status,
            command: context.command(),
            parm: Parm::of(entry).filter(|_| class == Class::Host),
        }
    }
}

/// A place in a command.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub struct Parm {
    /// The dword, 0 to 15.
    pub dword: u8,
    /// The bit of that dword, 0 to 31.
    pub bit: u8,
}

impl Parm {
    fn of(entry: &Entry) -> Option<Self> {
        let [byte, bit] = entry.parm_error_location.get().to_le_bytes();
        let bit = bit & 0x7;
        // Many controllers leave the field at 0, which is the place of the opcode.
        let is_meant = (byte, bit) != (0, 0) || entry.status().code() == INVALID_OPCODE;
        (byte < 64 && is_meant).then_some(Self {
            dword: byte / 4,
            bit: ((byte % 4) << 3) | bit,
        })
    }
}

/// The value of the `parm` key.
impl fmt::Display for Parm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "cdw{}:{}", self.dword, self.bit)
    }
}
