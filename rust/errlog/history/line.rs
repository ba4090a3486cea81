// SPDX-License-Identifier: GPL-2.0

//! The text of an entry or a failure: `key=value` words, with no newline.

use super::captured::Captured;
use super::failure::{Failure, What};
use crate::errlog::schedule::trigger::{Aen, Trigger};
use crate::errlog::spec::command::{Command, Origin};
use crate::errlog::spec::entry::Entry;
use crate::errlog::spec::meaning::Meaning;
use crate::errlog::spec::status::Status;
use core::fmt::{self, Display, Formatter};

/// No line, with its newline, is longer than this.
pub const MAX_LENGTH: usize = 1024;

/// A whole line of `error_log` or of `error_log_failures`.
pub struct Line<'a, T = Captured>(pub &'a T);

/// A line without its time, for logs that keep their own.
pub struct Untimed<'a, T = Captured>(pub &'a T);

/// The keys that need nothing but the entry.
pub struct Decoded<'a>(pub &'a Entry);

impl Display for Line<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "time={} {}", self.0.time, Untimed(self.0))
    }
}

impl Display for Line<'_, Failure> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "time={} {}", self.0.time, Untimed(self.0))
    }
}

impl Display for Untimed<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write_entry(f, &self.0.entry, self.0.meaning())?;
        write!(f, " trigger={}", self.0.trigger.name())?;
        if self.0.trigger == Trigger::Aen && self.0.aen != Aen::UNKNOWN {
            write!(f, " aen={}", self.0.aen)?;
        }
        flag(f, "backlog", self.0.is_backlog)?;
        let Some(command) = &self.0.cause else {
            return Ok(());
        };
        write_command(f, command, self.0.parm_value())?;
        // Where there is a `pid`, that says it.
        let is_nameless = command.origin == Origin::User && command.sender.is_none();
        flag(f, "passthrough", is_nameless)
    }
}

impl Display for Untimed<'_, Failure> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "failure_count={} class={}",
            self.0.number,
            self.0.class.name()
        )?;
        let command = match &self.0.what {
            What::Event(aen) => return write!(f, " aen={aen}"),
            What::Command(command) | What::TimedOut(command) => command,
        };
        write!(f, " status={}", command.describe().0)?;
        optional(f, "command", command.context().command())?;
        write!(f, " sqid={} cmdid={:#06x}", command.sqid, command.cmdid())?;
        write_status(f, command.status, None)?;
        write_command(f, command, None)?;
        flag(f, "passthrough", command.origin == Origin::User)?;
        flag(f, "timed_out", self.0.what.has_timed_out())
    }
}

impl Display for Decoded<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write_entry(f, self.0, Meaning::of(self.0, None))
    }
}

fn write_command(f: &mut Formatter<'_>, command: &Command, parm_value: Option<u32>) -> fmt::Result {
    if let Some(opcode) = command.opcode() {
        write!(f, " cmd_opcode={opcode:#04x}")?;
    }
    optional(f, "cmd_nsid", command.nsid())?;
    match command.lba_range() {
        Some((first, blocks)) => write!(f, " cmd_slba={first} cmd_blocks={blocks}")?,
        None => optional(f, "cmd_cdw10", command.dword(10).map(Dword))?,
    }
    optional(f, "parm_value", parm_value.map(Dword))?;
    if let Some(sender) = &command.sender {
        write!(f, " pid={}", sender.pid)?;
        optional(f, "comm", Some(sender.comm).filter(|comm| comm.0[0] != 0))?;
    }
    Ok(())
}

fn write_status(f: &mut Formatter<'_>, status: Status, phase_tag: Option<bool>) -> fmt::Result {
    write!(f, " status_field={:#06x}", status.0)?;
    optional(f, "phase_tag", phase_tag.map(u8::from))?;
    write!(
        f,
        " sct={:#x} sc={:#04x} more={} dnr={}",
        status.sct(),
        status.sc(),
        u8::from(status.more()),
        u8::from(status.dnr())
    )?;
    optional(f, "crd", nonzero(status.crd()))
}

fn write_entry(f: &mut Formatter<'_>, entry: &Entry, meaning: Meaning) -> fmt::Result {
    write!(
        f,
        "error_count={} class={} status={}",
        entry.error_count.get(),
        meaning.class.name(),
        meaning.status
    )?;
    optional(f, "command", meaning.command)?;
    write!(
        f,
        " sqid={} cmdid={:#06x} nsid={} lba={}",
        entry.sqid.get(),
        entry.cmdid.get(),
        entry.nsid.get(),
        entry.lba.get()
    )?;
    write_status(f, entry.status(), Some(entry.phase_tag()))?;
    let location = entry.parm_error_location.get();
    write!(f, " parm_error_location={location:#06x}")?;
    optional(f, "parm", meaning.parm)?;
    optional(f, "vs", nonzero(entry.vs).map(Hex))?;
    optional(f, "trtype", nonzero(entry.trtype))?;
    optional(f, "transport", entry.transport())?;
    let transport_info = nonzero(entry.trtype_spec_info.get());
    optional(f, "trtype_spec_info", transport_info.map(Hex))?;
    optional(f, "cs", nonzero(entry.cs.get()).map(Hex))?;
    if entry.names_command() {
        write!(
            f,
            " log_page_version={} csi={} opcode={:#04x}",
            entry.log_page_version, entry.csi, entry.opcode
        )?;
    }
    Ok(())
}

fn optional(f: &mut Formatter<'_>, key: &str, value: Option<impl Display>) -> fmt::Result {
    value.map_or(Ok(()), |value| write!(f, " {key}={value}"))
}

fn flag(f: &mut Formatter<'_>, key: &str, is_set: bool) -> fmt::Result {
    optional(f, key, is_set.then_some(1))
}

fn nonzero<T: Default + PartialEq>(value: T) -> Option<T> {
    (value != T::default()).then_some(value)
}

struct Hex<T>(T);

impl<T: fmt::LowerHex> Display for Hex<T> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{:#x}", self.0)
    }
}

struct Dword(u32);

impl Display for Dword {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{:#010x}", self.0)
    }
}

/// Formats into a slice. A piece that does not fit is an error, and is left out.
pub struct Writer<'a> {
    bytes: &'a mut [u8],
    written: usize,
}

impl<'a> Writer<'a> {
    /// Starts at the beginning of `bytes`.
    pub fn new(bytes: &'a mut [u8]) -> Self {
        Self { bytes, written: 0 }
    }

    /// How many bytes it has written.
    pub fn written(&self) -> usize {
        self.written
    }
}

impl fmt::Write for Writer<'_> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        let end = self.written.saturating_add(text.len());
        let place = self.bytes.get_mut(self.written..end).ok_or(fmt::Error)?;
        place.copy_from_slice(text.as_bytes());
        self.written = end;
        Ok(())
    }
}
