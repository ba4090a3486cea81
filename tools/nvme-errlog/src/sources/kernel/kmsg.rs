// SPDX-License-Identifier: GPL-2.0

//! The records of `/dev/kmsg`.

use super::text;
use crate::model::kernel::Message;
use crate::sources::clock;
use jiff::{SignedDuration, Timestamp};
use rustix::fs::{open, Mode, OFlags};
use rustix::io::{read, Errno};
use rustix::time::ClockId;
use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

/// The kernel hands out no longer record.
const LONGEST: usize = 8192;
/// In a storm, a call returns with so many messages once it has passed its own time.
const MOST_AT_ONCE: usize = 1 << 12;

pub struct Kmsg {
    file: OwnedFd,
    /// The number of the record that should come next.
    next: u64,
    /// How many records were overwritten before they could be read.
    pub missed: u64,
}

impl Kmsg {
    /// Starts at the oldest record, whether or not `dmesg --clear` has hidden it.
    pub fn open() -> io::Result<Self> {
        let flags = OFlags::RDONLY | OFlags::NONBLOCK | OFlags::CLOEXEC;
        Ok(Self {
            file: open("/dev/kmsg", flags, Mode::empty())?,
            next: 0,
            missed: 0,
        })
    }

    /// The messages that have come since the last call, each with its time.
    pub fn read(&mut self) -> io::Result<Vec<(Message, Timestamp)>> {
        // The log's clock stands still in a suspend, as this one does. So a message from before a
        // suspend gets too late a time, as in `dmesg -T`.
        let (now, awake) = (Timestamp::now(), clock::read(ClockId::Monotonic));
        let (mut messages, mut buffer) = (Vec::new(), [0; LONGEST]);
        loop {
            let length = match read(&self.file, &mut buffer) {
                Err(Errno::PIPE | Errno::INTR) => continue,
                Err(Errno::AGAIN) | Ok(0) => return Ok(messages),
                length => length?,
            };
            let Some(record) = text::Record::parse(&buffer[..length]) else {
                continue;
            };
            self.missed += record.sequence.saturating_sub(self.next);
            self.next = record.sequence + 1;
            let age = awake.saturating_sub(record.uptime);
            let time = now.checked_sub(age.max(SignedDuration::ZERO));
            messages.extend(record.message().map(|it| (it, time.unwrap_or(now))));
            if age.is_negative() && messages.len() >= MOST_AT_ONCE {
                return Ok(messages);
            }
        }
    }
}

impl AsFd for Kmsg {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.file.as_fd()
    }
}
