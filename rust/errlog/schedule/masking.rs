// SPDX-License-Identifier: GPL-2.0

//! How often Error events are unmasked.
//!
//! The core sends a uevent for each event, and some drives raise theirs again as soon as it is
//! unmasked. Such a drive is unmasked once a second, and read with RAE set in between.

use super::pacing::Budget;
use crate::errlog::time::{Nanos, MILLISECOND, SECOND};

/// An event that comes so soon after a fetch was waiting for it.
const AT_ONCE: Nanos = MILLISECOND;

/// What an event costs that came at once or brought nothing, against one that is news.
const REPEAT_COST: u64 = 16;

/// One event can come just before an unmasking and one just after. A third shows another unmasking.
const MOST_EVENTS: u8 = 2;

/// One controller's unmasking.
#[derive(Default)]
pub(super) struct Masking {
    budget: Budget<SECOND, 256>,
    /// The event that is masked, and that no fetch has taken up.
    event: Option<Arrival>,
    /// The one that the running fetch has.
    serving: Option<Arrival>,
    /// Events since the last unmasking began.
    events: u8,
    /// The controller is too old for RAE, or unmasks although it is set.
    ignores_rae: bool,
}

/// How an event came.
#[derive(Clone, Copy, Eq, PartialEq)]
enum Arrival {
    /// It came on its own, and no entry has been found since.
    Lone,
    /// It came on its own, and with entries.
    News,
    /// It came at once.
    Repeat,
}

impl Masking {
    /// An event has come, `since_fetch` after the last fetch ended.
    pub(super) fn event(&mut self, since_fetch: Nanos) {
        self.events = self.events.saturating_add(1);
        self.ignores_rae |= self.events > MOST_EVENTS;
        self.event = Some(if since_fetch < AT_ONCE {
            Arrival::Repeat
        } else {
            Arrival::Lone
        });
    }

    /// The earliest time for a fetch.
    pub(super) fn allows_at(&self) -> Nanos {
        if self.ignores_rae {
            self.budget.allows_at()
        } else {
            0
        }
    }

    /// Begins a fetch, and tells whether it is to have RAE set.
    pub(super) fn begin(&mut self, now: Nanos, must_unmask: bool) -> bool {
        self.serving = self.event.take();
        let retains = !must_unmask && !self.ignores_rae && self.is_spent(now);
        if !retains {
            self.events = 0;
        }
        retains
    }

    /// Whether the next unmasking has to wait.
    pub(super) fn is_spent(&self, now: Nanos) -> bool {
        now < self.budget.allows_at()
    }

    /// A reset has unmasked everything.
    pub(super) fn reset(&mut self) {
        self.events = 0;
    }

    /// The controller's version of the specification has no RAE.
    pub(super) fn lacks_rae(&mut self) {
        self.ignores_rae = true;
    }

    /// Ends the fetch.
    pub(super) fn end(&mut self, now: Nanos, has_unmasked: bool, has_news: bool) {
        let event = match self.serving.take() {
            Some(Arrival::Lone) if has_news => Some(Arrival::News),
            event => event,
        };
        match event {
            Some(Arrival::News) if has_unmasked => self.budget.spend(now, 1),
            Some(_) if has_unmasked => self.budget.spend(now, REPEAT_COST),
            _ => self.event = self.event.or(event),
        }
    }
}
