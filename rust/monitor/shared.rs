// SPDX-License-Identifier: GPL-2.0

//! What the probes, the two jobs and sysfs share for one controller.

use super::announce::Announcer;
use super::refresh::Answers;
use super::settings::Settings;
use crate::errlog::cause::{Inbox, SharedInbox};
use crate::errlog::history::stats::Stats;
use crate::errlog::schedule::Schedule;
use crate::errlog::time::Nanos;
use crate::host::linux::{lock_class, IrqLock, Kernel};
use crate::host::nvme::{Job, Link, Transition};
use crate::output::Store;
use kernel::prelude::*;

pub(super) struct Locked {
    pub(super) schedule: Schedule,
    pub(super) inbox: Inbox<Kernel>,
    pub(super) stats: Stats,
    /// The latest change of state. `None` at first and after a loss, so that a loss is logged once.
    pub(super) transition: Option<Transition>,
    /// When the fetch job has been asked to run, if it has not begun since.
    pub(super) asked: Option<Nanos>,
}

pub(super) struct Shared {
    pub(super) locked: IrqLock<Locked>,
    pub(super) store: Store,
    pub(super) announcer: Announcer,
    pub(super) answers: Answers,
}

impl Shared {
    pub(super) fn new(settings: &Settings) -> Result<Self> {
        let locked = Locked {
            schedule: Schedule::new(settings.poll_interval),
            inbox: Inbox::new()?,
            stats: Stats::default(),
            transition: None,
            asked: None,
        };
        Ok(Self {
            locked: IrqLock::new(locked, lock_class!(c"nvme_error_log shared")),
            store: Store::new(settings.history)?,
            announcer: Announcer::new(),
            answers: Answers::new()?,
        })
    }

    /// Makes a change, and sees to it that the fetch job runs when the schedule then wants it to.
    pub(super) fn change<R>(&self, link: &Link, change: impl FnOnce(&mut Locked) -> R) -> R {
        self.locked.with(|locked| {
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
        self.locked.with(|locked| action(&mut locked.inbox))
    }
}
