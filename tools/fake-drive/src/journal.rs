// SPDX-License-Identifier: GPL-2.0

//! What passed over the admin queue, and when.

use std::collections::VecDeque;

use rustix::time::{clock_gettime, ClockId};

use crate::command::Command;

/// Older records are forgotten, so that a long run needs no more memory than a short one.
const CAPACITY: usize = 65536;

/// `CLOCK_MONOTONIC` in nanoseconds, which other processes can compare with their own readings.
pub fn now() -> u64 {
    let time = clock_gettime(ClockId::Monotonic);
    time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64
}

pub enum Record {
    Received(Command),
    EventSent(u32),
}

#[derive(Default)]
pub struct Journal(VecDeque<(u64, Record)>);

impl Journal {
    /// Returns the time given to the record.
    pub fn note(&mut self, record: Record) -> u64 {
        if self.0.len() == CAPACITY {
            self.0.pop_front();
        }
        let time = now();
        self.0.push_back((time, record));
        time
    }

    /// Empties the journal into one word for each record, oldest first.
    pub fn take(&mut self) -> String {
        let words = self.0.drain(..).map(|(time, record)| match record {
            Record::EventSent(event) => format!("time={time},aen={event:#010x}"),
            Record::Received(command) => {
                let [_, nsid, .., cdw10, cdw11, cdw12, cdw13, _, _] = command.0;
                format!(
                    "time={time},opcode={:#04x},nsid={nsid:#x},\
                     cdw10={cdw10:#x},cdw11={cdw11:#x},cdw12={cdw12:#x},cdw13={cdw13:#x}",
                    command.opcode()
                )
            }
        });
        words.collect::<Vec<_>>().join(" ")
    }
}
