// SPDX-License-Identifier: GPL-2.0

//! One line of `error_log` or of `error_log_failures`. Other forms of an entry become one too.

use errlog::spec::class::Class;
use errlog::spec::opcode::{Context, NO_QUEUE};
use errlog::spec::status::Status;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

/// Whose record a line is from.
#[derive(Clone, Copy, Debug, Default, Eq, Hash, PartialEq)]
pub enum Source {
    /// An entry of the drive's log.
    #[default]
    Drive,
    /// A failed command or an Error event that the host saw.
    Host,
}

/// Any field may be missing, since people cut their pastes short. All text is printable ASCII.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Line {
    /// Its `key=value` words, with the keys that this program does not know. Only for passing on.
    pub text: Box<str>,
    pub source: Source,
    pub time: Option<Timestamp>,
    /// `error_count` or `failure_count`.
    pub number: Option<u64>,
    /// Missing if the status is in doubt.
    pub class: Option<Class>,
    pub status: Option<Box<str>>,
    /// `status_field`, or what `sct` and `sc` give of it.
    pub status_field: Option<Status>,
    pub phase_tag: Option<bool>,
    pub command: Option<Box<str>>,
    /// The opcode by the host's account, or else by the drive's.
    pub opcode: Option<u8>,
    pub sqid: Option<u16>,
    pub cmdid: Option<u16>,
    pub nsid: Option<u32>,
    pub lba: Option<u64>,
    pub parm: Option<Box<str>>,
    pub aen: Option<Box<str>>,
    /// The module fetched it, and has said why.
    pub has_trigger: bool,
    /// It was in the drive's log before the module first read that.
    pub is_backlog: bool,
    /// The host saw its command.
    pub has_command: bool,
    pub cmd_nsid: Option<u32>,
    pub cmd_slba: Option<u64>,
    pub cmd_blocks: Option<u32>,
    pub is_passthrough: bool,
    pub comm: Option<Box<str>>,
    /// The command was the module's own read of a log.
    pub is_fetch: bool,
    /// The command was an Identify Controller of the module's or the kernel's. They look the same.
    pub is_identify: bool,
    pub timed_out: bool,
    /// The page that it came from is the firmware's memory.
    pub is_on_memory: bool,
    /// It tells of no error that happened.
    pub is_junk: bool,
}

/// Blocks of which at least one may have failed.
#[derive(Clone, Copy, Debug, Deserialize, Eq, Hash, Ord, PartialEq, PartialOrd, Serialize)]
pub struct Blocks {
    pub nsid: Option<u32>,
    pub first: u64,
    pub last: u64,
}

impl Line {
    pub fn class(&self) -> Class {
        self.class.unwrap_or(Class::Unknown)
    }

    pub fn is_drive_fault(&self) -> bool {
        matches!(self.class(), Class::Media | Class::Device)
    }

    pub fn is_from_io_queue(&self) -> bool {
        !matches!(self.sqid, None | Some(0 | NO_QUEUE))
    }

    /// Whether the module or this program sent the command, in order to look at the drive.
    pub fn is_ours(&self) -> bool {
        self.is_fetch || self.is_identify || self.comm.as_deref() == Some(env!("CARGO_PKG_NAME"))
    }

    /// Whether its command was one of those that set up a connection over a fabric.
    pub fn is_fabrics_command(&self) -> bool {
        self.opcode == Some(0x7f)
    }

    /// Whether the controller ended the command as a reset deleted its queue. The kernel retries it.
    pub fn is_cancelled(&self) -> bool {
        (self.status_field).is_some_and(|it| it.is_cancellation() && !it.is_from_host())
    }

    /// Whether its status is that of success.
    pub fn is_blank(&self) -> bool {
        self.code() == Some(0)
    }

    /// The status code type and the status code, as one number.
    pub fn code(&self) -> Option<u16> {
        self.status_field.map(Status::code)
    }

    /// What a status that makes no sense was meant to be, with its name, if the drive seems to
    /// have stored a media status without shifting it past the phase tag.
    pub fn unshifted_status(&self) -> Option<(Status, &'static str)> {
        if self.class() != Class::Unknown || !self.is_from_io_queue() {
            return None;
        }
        let status = self.raw_media_status()?;
        let context = Context {
            sqid: 1,
            csi: None,
            opcode: None,
            fctype: None,
        };
        Some((status, status.describe(context).0))
    }

    /// The status field with its phase tag, if the two together read as a media status.
    pub fn raw_media_status(&self) -> Option<Status> {
        let raw = (self.status_field?.0 << 1) | u16::from(self.phase_tag?);
        Some(Status(raw)).filter(|status| (0x280..=0x288).contains(&status.code()))
    }

    /// The namespace, unless the field holds what drives put there when they name none.
    pub fn namespace(&self) -> Option<u32> {
        let is_set = |nsid: &u32| ![0, u32::MAX].contains(nsid);
        self.cmd_nsid.filter(is_set).or(self.nsid.filter(is_set))
    }

    /// The block that the drive names, or else those that the command asked for.
    ///
    /// Drives fill an unused LBA field with zeros, with 32 or 64 ones or, for admin commands, with
    /// leftovers. Some give their own statuses to media errors, and queue 0.
    pub fn blocks(&self) -> Option<Blocks> {
        const LBA_OUT_OF_RANGE: u16 = 0x080;
        let is_about_a_block = self.is_from_io_queue()
            || matches!(self.class(), Class::Media | Class::Vendor)
            || matches!(self.code(), Some(LBA_OUT_OF_RANGE | 0x200..=0x2ff));
        let is_set = |lba: &u64| is_about_a_block && ![0, u32::MAX.into(), u64::MAX].contains(lba);
        let (first, more) = match self.lba.filter(is_set) {
            Some(lba) => (lba, 0),
            None => (
                self.cmd_slba?,
                self.cmd_blocks.unwrap_or(1).saturating_sub(1),
            ),
        };
        Some(Blocks {
            nsid: self.namespace(),
            first,
            last: first.saturating_add(more.into()),
        })
    }
}
