// SPDX-License-Identifier: GPL-2.0

//! How soon one fetch may follow another.

use crate::errlog::time::{Nanos, MILLISECOND, SECOND};

/// The pause that fetches which bring nothing slow down to.
const EMPTY_PAUSE: Nanos = 100 * MILLISECOND;

/// So many fetches in a row may bring nothing before they are slowed.
const FREE_EMPTY: u32 = 2;

/// The most failures to let gather, which leaves space in their inbox for those during the fetch.
const MAX_BATCH: u32 = 16;

/// Allows `BURST` fetches at once, and then one every `INTERVAL`.
#[derive(Default)]
pub(super) struct Budget<const INTERVAL: Nanos, const BURST: u64> {
    /// When all that was spent will have been earned back.
    full_at: Nanos,
}

impl<const INTERVAL: Nanos, const BURST: u64> Budget<INTERVAL, BURST> {
    const SPAN: Nanos = INTERVAL * BURST;

    pub(super) fn allows_at(&self) -> Nanos {
        let next = self.full_at.saturating_add(INTERVAL);
        next.saturating_sub(Self::SPAN)
    }

    /// An urgent fetch may exceed the budget, but runs up no debt.
    pub(super) fn spend(&mut self, now: Nanos, fetches: u64) {
        let full_at = self
            .full_at
            .max(now)
            .saturating_add(INTERVAL.saturating_mul(fetches));
        self.full_at = full_at.min(now.saturating_add(Self::SPAN));
    }
}

/// What the recent fetches say about the next.
#[derive(Default)]
pub(super) struct Pace {
    events: Budget<{ 10 * MILLISECOND }, 32>,
    failures: Budget<{ 25 * MILLISECOND }, 4>,
    /// How many entries may gather before they must be fetched: a quarter of the log.
    batch: u32,
    /// Fetches in a row that brought nothing.
    empty: u32,
    started: Nanos,
    ended: Nanos,
    /// When a batch will have gathered, at the rate that the last fetch saw.
    batch_ready: Nanos,
}

impl Pace {
    /// When the last fetch ended.
    pub(super) fn ended(&self) -> Nanos {
        self.ended
    }

    /// The earliest time for a fetch after an event.
    pub(super) fn for_event(&self) -> Nanos {
        let allowed = self.events.allows_at().min(self.batch_ready);
        allowed.max(self.after_empty())
    }

    /// The earliest time for a fetch after `count` failed commands.
    pub(super) fn for_failures(&self, count: u32) -> Nanos {
        let allowed = if count >= self.batch {
            0
        } else {
            self.failures.allows_at()
        };
        allowed.max(self.after_empty())
    }

    /// Notes a fetch of `slots` slots that found `news` entries in sequence.
    pub(super) fn fetched(&mut self, started: Nanos, now: Nanos, slots: u32, news: u32) {
        self.batch = (slots / 4).clamp(1, MAX_BATCH);
        let was_quiet = started.saturating_sub(self.ended) >= SECOND;
        self.empty = match news {
            0 if was_quiet => 1,
            0 => self.empty.saturating_add(1),
            _ => 0,
        };
        let interval = started.saturating_sub(self.started);
        // A masked log is polled, and a poll can come a little too soon.
        let to_fill = (interval.saturating_mul(self.batch.into()))
            .checked_div(news.into())
            .unwrap_or(interval.saturating_mul(2));
        // However fast events come, the admin queue is left alone half of the time.
        let rested = now.saturating_add(now.saturating_sub(started));
        self.batch_ready = started.saturating_add(to_fill).max(rested);
        (self.started, self.ended) = (started, now);
    }

    /// Charges a fetch to the budgets of its causes.
    pub(super) fn charge(&mut self, now: Nanos, for_event: bool, for_failures: bool) {
        if for_event {
            self.events.spend(now, 1);
        }
        if for_failures {
            self.failures.spend(now, 1);
        }
    }

    /// Notes that events are left masked. No event then says when to look, so there is no burst.
    pub(super) fn masked(&mut self, now: Nanos) {
        self.events.spend(now, u64::MAX);
    }

    /// Notes a fetch that failed.
    pub(super) fn failed(&mut self, now: Nanos) {
        self.ended = now;
    }

    /// The pause is a quarter of the longest at first, and then doubles.
    fn after_empty(&self) -> Nanos {
        let pause = match self.empty.saturating_sub(FREE_EMPTY) {
            0 => return 0,
            1 => EMPTY_PAUSE / 4,
            2 => EMPTY_PAUSE / 2,
            _ => EMPTY_PAUSE,
        };
        self.ended.saturating_add(pause)
    }
}
