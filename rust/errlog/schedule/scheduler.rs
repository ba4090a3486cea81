// SPDX-License-Identifier: GPL-2.0

//! The triggers that wait, and the time of the fetch that serves them.

use super::error::FetchError;
use super::masking::Masking;
use super::pacing::Pace;
use super::retry::{Reason, Retry, FIRST_BACKOFF};
use super::trigger::{Aen, Trigger, Triggers};
use crate::errlog::time::{Nanos, SECOND};
use core::mem;

/// What a successful fetch found.
#[derive(Clone, Copy, Debug)]
pub struct Fetched {
    /// How many slots it read.
    pub slots: u32,
    /// How many new entries continued the count.
    pub in_sequence: u32,
    /// The controller knows the RAE bit.
    pub has_rae: bool,
}

/// What has become of the commands that timed out.
#[derive(Clone, Copy, Debug, Default)]
pub struct Unanswered {
    /// So many are still outstanding.
    pub left: u32,
    /// One has succeeded after all, so the controller was only busy.
    pub one_was_served: bool,
}

/// A fetch that has begun.
#[derive(Clone, Copy, Debug)]
pub struct Fetch {
    /// Fetches are numbered from 1.
    pub number: u64,
    /// The cause that gets the credit.
    pub trigger: Trigger,
    /// The latest Error event.
    pub aen: Aen,
    /// When it began.
    pub started: Nanos,
    /// It is to have RAE set.
    pub retains_event: bool,
    causes: Triggers,
    /// Those of them that no fetch has tried to serve.
    new: Triggers,
    /// The state in which it began.
    retry: Retry,
}

impl Fetch {
    /// Whether the controller has been reset since the last successful fetch began.
    pub const fn follows_reset(&self) -> bool {
        self.causes.has(Trigger::Reset)
    }
}

/// The controller's state in the core.
#[derive(Clone, Copy, Eq, PartialEq)]
enum Life {
    New,
    Live,
    Down,
}

/// Whether and when to fetch one controller's log.
pub struct Schedule {
    life: Life,
    waiting: Triggers,
    /// Those of them that no fetch has tried to serve.
    new: Triggers,
    aen: Aen,
    failed_commands: u32,
    /// When the running fetch began.
    running: Option<Nanos>,
    /// The latest fetch that began was a user's.
    is_refresh: bool,
    /// And it has timed out.
    is_refresh_late: bool,
    begun: u64,
    poll_interval: Option<Nanos>,
    pace: Pace,
    masking: Masking,
    retry: Retry,
    /// Some fetch has succeeded.
    has_served: bool,
    unanswered: u32,
    /// No admin tag was to spare, and none is looked for before this.
    busy_until: Nanos,
    /// Resets that came while the log was being read: those that may be chance, and the others.
    chance_resets: u32,
    sure_resets: u32,
}

impl Schedule {
    /// Fetches as soon as the controller is live.
    pub fn new(poll_interval: Option<Nanos>) -> Self {
        Self {
            life: Life::New,
            waiting: Triggers::of(Trigger::Attach),
            new: Triggers::of(Trigger::Attach),
            aen: Aen::default(),
            failed_commands: 0,
            running: None,
            is_refresh: false,
            is_refresh_late: false,
            begun: 0,
            poll_interval,
            pace: Pace::default(),
            masking: Masking::default(),
            retry: Retry::Pending,
            has_served: false,
            unanswered: 0,
            busy_until: 0,
            sure_resets: 0,
            chance_resets: 0,
        }
    }

    /// How things stand.
    pub fn state(&self) -> Retry {
        self.retry
    }

    /// The controller raised an Error event.
    pub fn event(&mut self, aen: Aen, now: Nanos) {
        self.aen = aen;
        self.masking.event(match self.running {
            Some(_) => 0,
            None => now.saturating_sub(self.pace.ended()),
        });
        self.note(Trigger::Aen);
    }

    /// The controller failed a command.
    pub fn command_failed(&mut self) {
        self.failed_commands = self.failed_commands.saturating_add(1);
        self.note(Trigger::Command);
    }

    /// A user wants a fetch now. Returns the number of the one that will serve them.
    pub fn refresh(&mut self) -> u64 {
        self.note(Trigger::Refresh);
        self.begun.saturating_add(1)
    }

    /// Takes in the controller's state, and tells whether it has just gone down.
    pub fn set_live(&mut self, is_live: bool) -> bool {
        let before = self.life;
        self.life = match (is_live, before) {
            (true, _) => Life::Live,
            (false, Life::New) => Life::New,
            (false, _) => Life::Down,
        };
        if (before, self.life) == (Life::Down, Life::Live) {
            self.masking.reset();
            self.note(Trigger::Reset);
        }
        (before, self.life) == (Life::Live, Life::Down)
    }

    /// The core has begun a reset by itself, with a command of the module's unanswered. Tells
    /// whether this is where automatic fetches end.
    pub fn suspect_reset(&mut self, now: Nanos) -> bool {
        let waited = now.saturating_sub(self.running.unwrap_or(now));
        // A refresh can come every minute, so a reset in one is never put down to chance.
        if self.unanswered > 0 || waited >= SECOND || self.is_refresh {
            self.sure_resets = self.sure_resets.saturating_add(1);
        } else {
            self.chance_resets = self.chance_resets.saturating_add(1);
        }
        self.sure_resets.saturating_add(self.chance_resets) >= 2
            && mem::replace(&mut self.retry, Retry::Halted) != Retry::Halted
    }

    /// Takes in what has become of the commands that timed out. A late answer is of unknown age, so
    /// the log is read again.
    pub fn reaped(&mut self, unanswered: Unanswered) {
        self.unanswered = unanswered.left;
        if unanswered.one_was_served
            && self.retry.answered_late()
            && mem::take(&mut self.is_refresh_late)
        {
            self.note(Trigger::Refresh);
        }
    }

    /// When the next fetch should begin, if there is to be one. It may lie in the past.
    pub fn due(&self) -> Option<Nanos> {
        let waits = |trigger| self.waiting.has(trigger);
        if self.running.is_some() {
            return None;
        } else if waits(Trigger::Refresh) {
            return Some(0);
        } else if self.life != Life::Live {
            return None;
        }
        let wishes = [
            (waits(Trigger::Attach) || waits(Trigger::Reset)).then_some(0),
            waits(Trigger::Aen).then(|| self.pace.for_event()),
            waits(Trigger::Command).then(|| self.pace.for_failures(self.failed_commands)),
        ];
        let reason = match self.new.foremost() {
            Some(_) => Reason::New,
            None if waits(Trigger::Aen) => Reason::Masked,
            None => Reason::Old,
        };
        let wish = wishes.into_iter().flatten().min();
        let triggered = wish.and_then(|wish| self.allowed(wish, reason));
        triggered.into_iter().chain(self.poll_due()).min()
    }

    /// Begins a fetch if one is due. Triggers from now on wait for the next.
    pub fn begin(&mut self, now: Nanos) -> Option<Fetch> {
        self.due().filter(|&due| due <= now)?;
        if self.poll_due().is_some_and(|due| due <= now) {
            self.note(Trigger::Poll);
        }
        let causes = mem::take(&mut self.waiting);
        let trigger = if self.retry.has_given_up() && causes.has(Trigger::Refresh) {
            Trigger::Refresh
        } else {
            causes.foremost()?
        };
        let urgent = [Trigger::Attach, Trigger::Reset, Trigger::Refresh];
        let must_unmask = urgent.into_iter().any(|trigger| causes.has(trigger));
        self.pace
            .charge(now, causes.has(Trigger::Aen), causes.has(Trigger::Command));
        self.failed_commands = 0;
        self.running = Some(now);
        self.is_refresh = causes.has(Trigger::Refresh);
        self.begun = self.begun.saturating_add(1);
        Some(Fetch {
            number: self.begun,
            trigger,
            aen: self.aen,
            started: now,
            retains_event: self.masking.begin(now, must_unmask),
            causes,
            new: mem::take(&mut self.new),
            retry: self.retry,
        })
    }

    /// Ends `fetch`. Returns the new state if this is where it gives up, or reads the log again.
    pub fn end(
        &mut self,
        fetch: &Fetch,
        now: Nanos,
        result: Result<Fetched, FetchError>,
    ) -> Option<Retry> {
        let before = self.retry;
        // The user has had an answer, and the next poll comes by itself.
        let lasting = |all: Triggers| all.without(Trigger::Refresh).without(Trigger::Poll);
        let has_unmasked = result.is_ok() && !fetch.retains_event;
        if !has_unmasked {
            self.waiting.add(lasting(fetch.causes));
        }
        self.running = None;
        self.is_refresh_late = result.err() == Some(FetchError::TimedOut) && self.is_refresh;
        let has_news = result.is_ok_and(|fetched| fetched.in_sequence > 0);
        self.masking.end(now, has_unmasked, has_news);
        if self.masking.is_spent(now) {
            self.pace.masked(now);
        }
        match result {
            Ok(fetched) => self.succeeded(fetch, now, fetched),
            // These two are not the drive's doing, so the triggers have not had their try.
            Err(FetchError::NotLive) => self.new.add(lasting(fetch.new)),
            Err(FetchError::Busy) => {
                self.new.add(lasting(fetch.new));
                self.busy_until = now.saturating_add(FIRST_BACKOFF);
            }
            Err(error) => self.failed(fetch, now, error),
        }
        let has_changed = self.retry.name() != before.name();
        (has_changed && (self.retry.has_given_up() || before.has_given_up())).then_some(self.retry)
    }

    fn succeeded(&mut self, fetch: &Fetch, now: Nanos, fetched: Fetched) {
        self.pace
            .fetched(fetch.started, now, fetched.slots, fetched.in_sequence);
        if !fetched.has_rae {
            self.masking.lacks_rae();
        }
        (self.has_served, self.busy_until) = (true, 0);
        if fetch.retry == Retry::Halted {
            // An operator has asked for this. Monitoring refreshes only active controllers.
            (self.sure_resets, self.chance_resets) = (0, 0);
        } else if self.retry == Retry::Halted {
            return;
        } else if fetched.in_sequence > 0
            && !fetch.follows_reset()
            && fetch.trigger != Trigger::Refresh
        {
            // The drive can serve its entries, so its link only happened to fail during a fetch.
            self.chance_resets = 0;
        }
        self.retry = Retry::Active;
    }

    fn failed(&mut self, fetch: &Fetch, now: Nanos, error: FetchError) {
        self.pace.failed(now);
        if error == FetchError::TimedOut {
            self.unanswered = self.unanswered.saturating_add(1);
        }
        let reason = fetch.new.foremost().map_or(Reason::Old, |_| Reason::New);
        self.retry = if error.is_rejection() && !self.has_served && self.retry != Retry::Halted {
            Retry::Unsupported
        } else {
            self.retry.after(error, now, reason, self.unanswered)
        };
    }

    fn note(&mut self, trigger: Trigger) {
        self.waiting.add(Triggers::of(trigger));
        self.new.add(Triggers::of(trigger));
    }

    fn poll_due(&self) -> Option<Nanos> {
        let wish = self.pace.ended().saturating_add(self.poll_interval?);
        self.allowed(wish, Reason::New)
    }

    fn allowed(&self, wish: Nanos, reason: Reason) -> Option<Nanos> {
        let retry = self.retry.allows_at(reason, self.unanswered)?;
        let times = [wish, retry, self.busy_until, self.masking.allows_at()];
        times.into_iter().max()
    }
}
