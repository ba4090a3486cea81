// SPDX-License-Identifier: GPL-2.0

//! Entries made at a steady rate.

use std::time::Duration;

use crate::drive::Drive;
use crate::error_log::Entry;
use crate::journal::now;

const NANOS: u64 = 1_000_000_000;
/// Entries that fall due within one tick are made together.
const TICK: Duration = Duration::from_millis(1);

pub struct Storm {
    pub entry: Entry,
    pub event: Option<u32>,
    pub per_second: u32,
    /// Entries still to make.
    pub left: u64,
    /// When the next is due, on the journal's clock.
    pub due: u64,
}

impl Drive {
    /// Makes the entries that are due. Returns how long to wait for more, if more will come.
    pub(crate) fn advance_storm(&mut self) -> Option<Duration> {
        let mut storm = self.storm.take()?;
        let now = now();
        let period = NANOS / u64::from(storm.per_second);
        // Time for which this process was not run is not made up in one great burst.
        storm.due = storm
            .due
            .max(now.saturating_sub(4 * TICK.as_nanos() as u64));
        while storm.left > 0 && storm.due <= now {
            self.log.add(&storm.entry);
            if let Some(event) = storm.event {
                self.raise(event);
            }
            storm.left -= 1;
            storm.due += period;
        }
        let wait = Duration::from_nanos(storm.due.saturating_sub(now)).max(TICK);
        self.storm = (storm.left > 0).then_some(storm);
        self.storm.as_ref().map(|_| wait)
    }
}
