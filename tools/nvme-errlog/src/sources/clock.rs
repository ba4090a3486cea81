// SPDX-License-Identifier: GPL-2.0

//! The clocks that start at boot.

use jiff::{SignedDuration, Timestamp};
use rustix::time::{clock_gettime, ClockId};

pub fn read(id: ClockId) -> SignedDuration {
    let time = clock_gettime(id);
    SignedDuration::new(time.tv_sec, time.tv_nsec as i32)
}

pub fn boot() -> Timestamp {
    let now = Timestamp::now();
    now.checked_sub(read(ClockId::Boottime)).unwrap_or(now)
}
