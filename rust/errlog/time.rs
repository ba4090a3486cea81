// SPDX-License-Identifier: GPL-2.0

//! The two clocks: one to pace by, and one to print.

use core::fmt;

/// Nanoseconds: a span, or a point on the monotonic clock.
pub type Nanos = u64;

/// One millisecond.
pub const MILLISECOND: Nanos = 1_000_000;

/// One second.
pub const SECOND: Nanos = 1_000_000_000;

/// A point on the wall clock, in nanoseconds since 1970.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub struct Utc(pub u64);

/// ISO 8601, with microseconds.
impl fmt::Display for Utc {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let seconds = self.0 / 1_000_000_000;
        let (year, month, day) = date(seconds / 86_400);
        write!(
            f,
            "{year}-{month:02}-{day:02}T{:02}:{:02}:{:02}.{:06}Z",
            seconds / 3600 % 24,
            seconds / 60 % 60,
            seconds % 60,
            self.0 / 1000 % 1_000_000
        )
    }
}

/// The year, month and day that lie `days` after 1 January 1970.
fn date(mut days: u64) -> (u64, u64, u64) {
    let leap_day = |year: u64| u64::from(year % 4 == 0 && (year % 100 != 0 || year % 400 == 0));
    let mut year = 1970;
    while let Some(rest) = days.checked_sub(leap_day(year).saturating_add(365)) {
        (days, year) = (rest, year.saturating_add(1));
    }
    let february = leap_day(year).saturating_add(28);
    let mut month = 1u64;
    for length in [31, february, 31, 30, 31, 30, 31, 31, 30, 31, 30] {
        let Some(rest) = days.checked_sub(length) else {
            break;
        };
        (days, month) = (rest, month.saturating_add(1));
    }
    (year, month, days.saturating_add(1))
}
