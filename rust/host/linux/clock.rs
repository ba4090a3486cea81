// SPDX-License-Identifier: GPL-2.0

//! The clocks.

use crate::errlog::time::{Nanos, Utc};
use crate::host::bindings;

/// The monotonic clock.
pub(crate) fn now() -> Nanos {
    // SAFETY: It can be called in any context but an NMI. Only a kprobe's handler runs as one, and
    // that asks for no time.
    unsafe { bindings::nel_ktime_get_ns() }
}

/// The wall clock.
pub(crate) fn utc() -> Utc {
    // SAFETY: As for `now`.
    Utc(unsafe { bindings::nel_ktime_get_real_ns() })
}

/// The clock of the block layer's deadlines. This can be called even in an NMI.
pub(in crate::host) fn jiffies() -> usize {
    // SAFETY: It is an aligned word, which C reads in the same way.
    unsafe { (&raw const bindings::jiffies).read_volatile() }
}

/// Sleeps for about 0.1 ms. Only for code that may sleep.
pub(crate) fn nap() {
    // SAFETY: It takes plain numbers.
    unsafe { bindings::nel_usleep_range(50, 150) };
}
