// SPDX-License-Identifier: GPL-2.0

//! The ways in which a fetch goes wrong.

use crate::errlog::spec::status::Status;

/// Why a fetch brought no page.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum FetchError {
    /// The controller was not live, so nothing was sent.
    NotLive,
    /// No admin tag was to spare, or the system is going to sleep. That is no fault of the drive.
    Busy,
    /// It is a discovery controller, so nothing was sent.
    NoLog,
    /// Its admin queue has one tag, which the core needs, so nothing was sent.
    OneTag,
    /// The command completed with this status.
    Status(Status),
    /// The controller did not answer in time. It may yet.
    TimedOut,
    /// The host could not send it, for the reason in this negative errno.
    Host(i32),
}

impl FetchError {
    /// Whether asking again at once would get the same answer, and perhaps add an entry.
    pub const fn is_rejection(self) -> bool {
        match self {
            Self::NoLog | Self::OneTag => true,
            // Invalid opcode, field, namespace or log page, or prohibited by a lockdown.
            Self::Status(status) => matches!(status.code(), 0x001 | 0x002 | 0x00b | 0x109 | 0x023),
            _ => false,
        }
    }
}
