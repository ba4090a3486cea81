// SPDX-License-Identifier: GPL-2.0

//! What interrupt handlers share with the fetch job and with sysfs. Each method takes the lock once.

use crate::errlog::cause::{Inbox, SharedInbox};
use crate::errlog::history::stats::Stats;
use crate::errlog::schedule::trigger::Aen;
use crate::errlog::schedule::{Failure, Fetch, Fetched, Schedule, State, Unanswered};
use crate::errlog::spec::command::Command;
use crate::errlog::time::Nanos;
use crate::host::linux::{clock, lock_class, IrqLock, Kernel};
use crate::host::nvme::{Job, Link, Transition};
use kernel::prelude::*;

struct Locked {
    schedule: Schedule,
    inbox: Inbox<Kernel>,
    stats: Stats,
    /// When the fetch job has been asked to run, if it has not begun since.
    asked: Option<Nanos>,
    /// The latest change of state, or [`Transition::Dead`] once the controller is lost.
    last: Transition,
}

/// One controller's schedule, failed commands and counters.
pub(super) struct Shared(IrqLock<Locked>);

impl Shared {
    pub(super) fn new(poll_interval: Option<Nanos>) -> Result<Self> {
        let locked = Locked {
            schedule: Schedule::new(poll_interval),
            inbox: Inbox::new()?,
            stats: Stats::default(),
            asked: None,
            last: Transition::Other,
        };
        Ok(Self(IrqLock::new(
            locked,
            lock_class!(c"nvme_error_log shared"),
        )))
    }

    pub(super) fn stats(&self) -> Stats {
        self.0.with(|locked| locked.stats)
    }

    pub(super) fn state(&self) -> State {
        self.0.with(|locked| locked.schedule.state())
    }

    /// Something that changes with each failed command and each event.
    pub(super) fn activity(&self) -> (bool, u64) {
        (self.0).with(|locked| (!locked.inbox.is_empty(), locked.stats.aens.get()))
    }

    pub(super) fn event(&self, link: &Link, aen: Aen) {
        self.change(link, |locked| {
            if aen != Aen::UNKNOWN {
                locked.stats.aens.add(1);
                locked.stats.last_aen = aen;
            }
            locked.schedule.event(aen, clock::now());
        });
    }

    /// The module's own failure may leave an entry too, but is no trigger.
    pub(super) fn command_failed(&self, link: &Link, command: Command, is_own: bool) {
        self.change(link, |locked| {
            locked.inbox.push(command);
            if !is_own {
                locked.schedule.command_failed();
            }
        });
    }

    /// Tells whether this is where automatic fetches end.
    pub(super) fn state_changed(&self, link: &Link, transition: Transition) -> bool {
        self.change(link, |locked| {
            let is_live = matches!(transition, Transition::Live);
            let has_gone_down = locked.schedule.set_live(is_live);
            let (true, Transition::Reset { is_suspect }) = (has_gone_down, transition) else {
                return false;
            };
            locked.inbox.reset();
            locked.stats.resets.add(1);
            is_suspect && locked.schedule.suspect_reset(clock::now())
        })
    }

    /// Tells whether the controller is lost with this change: dead, or given up during a reset.
    pub(super) fn is_lost(&self, transition: Transition) -> bool {
        self.0.with(|locked| {
            let is_lost = match (locked.last, transition) {
                (Transition::Dead, _) => return false,
                (_, Transition::Dead) | (Transition::Reset { .. }, Transition::Deleting) => true,
                _ => false,
            };
            locked.last = if is_lost {
                Transition::Dead
            } else {
                transition
            };
            is_lost
        })
    }

    /// Returns the number of the fetch that will serve it.
    pub(super) fn refresh(&self, link: &Link) -> u64 {
        self.change(link, |locked| locked.schedule.refresh())
    }

    /// Begins a fetch, if one is due.
    pub(super) fn begin(&self, link: &Link, unanswered: Unanswered) -> Option<Fetch> {
        self.change(link, |locked| {
            locked.asked = None;
            locked.schedule.reaped(unanswered);
            locked.schedule.begin(clock::now())
        })
    }

    /// Ends `fetch`, and has `count` add what it did. Returns the state if that is news.
    pub(super) fn end(
        &self,
        link: &Link,
        fetch: &Fetch,
        result: Result<Fetched, Failure>,
        count: impl FnOnce(&mut Stats),
    ) -> Option<State> {
        self.change(link, |locked| {
            count(&mut locked.stats);
            locked.schedule.end(fetch, clock::now(), result)
        })
    }

    /// Makes a change, and sees to it that the fetch job runs when the schedule then wants it to.
    fn change<R>(&self, link: &Link, change: impl FnOnce(&mut Locked) -> R) -> R {
        self.0.with(|locked| {
            let result = change(locked);
            let is_sooner = |&due: &Nanos| locked.asked.is_none_or(|asked| due < asked);
            if let Some(due) = locked.schedule.due().filter(is_sooner) {
                locked.asked = Some(due);
                link.run_at(Job::Fetch, due);
            }
            result
        })
    }
}

impl SharedInbox<Kernel> for Shared {
    fn with_inbox<R>(&self, action: impl FnOnce(&mut Inbox<Kernel>) -> R) -> R {
        self.0.with(|locked| action(&mut locked.inbox))
    }
}
