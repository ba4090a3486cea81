// SPDX-License-Identifier: GPL-2.0

//! What safe code is told about one controller, and what it can ask for.

use super::admin::{Admin, GivenUp};
use super::controller::Controller;
use crate::errlog::history::failure::What;
use crate::errlog::time::Nanos;
use crate::host::linux::work::Work;
use core::fmt;
use kernel::prelude::*;

/// The safe code that watches one controller. Only where it says so may a method sleep.
pub(crate) trait Watcher: Send + Sync + Sized + 'static {
    /// What all watchers share.
    type Common: Send + Sync;

    /// Makes one. This may sleep.
    fn new(common: &Self::Common) -> Result<Self>;

    /// Its files exist. This may sleep.
    fn attached(&self, link: &Link);

    /// The controller may have become live, or ceased to be.
    fn state_changed(&self, link: &Link, transition: Transition);

    /// An Error event has arrived, or a command has failed. If `is_own`, the watcher sent it.
    fn failed(&self, link: &Link, common: &Self::Common, what: What, is_own: bool);

    /// Does a job that [`Link::run_at`] asked for, perhaps early. This may sleep.
    fn run(&self, link: &Link, common: &Self::Common, job: Job);

    /// Writes the one line of its file `name`. This may sleep.
    fn show(&self, link: &Link, name: &str, out: &mut dyn fmt::Write) -> fmt::Result;

    /// Reads its long file `name`. `word` is the open file's, and starts as 0. This may sleep.
    fn read(
        &self,
        link: &Link,
        name: &str,
        word: &mut u64,
        offset: u64,
        out: &mut [u8],
    ) -> Result<usize>;

    /// Takes what was written to `error_log_refresh`. This may sleep.
    fn refresh(&self, link: &Link, input: &[u8]) -> Result;

    /// Its files are about to go, which waits for all calls on them. This may sleep.
    fn detaching(&self);

    /// No job runs any more. This may sleep.
    fn detached(&self, link: &Link);
}

/// What a controller's state has changed to.
#[derive(Clone, Copy, Eq, PartialEq)]
pub(crate) enum Transition {
    /// It takes commands.
    Live,
    /// It is being reset or reconnected.
    Reset {
        /// The core began that by itself, with a read of a log unanswered.
        is_suspect: bool,
    },
    /// It is being removed.
    Deleting {
        /// A user's call is doing that.
        by_user: bool,
    },
    /// It is gone from the bus, or the core has given it up.
    Dead {
        /// A user's call has found that.
        by_user: bool,
    },
    /// It is new, or further on in its removal.
    Other,
}

impl Transition {
    /// Whether this change, after the one `before`, means that the controller is lost.
    pub(crate) fn is_loss_after(self, before: Self) -> bool {
        match (before, self) {
            // A removal makes a reset fail that is under way. That says nothing of the drive.
            (Self::Deleting { by_user: true }, Self::Dead { by_user }) => by_user,
            (Self::Reset { .. }, Self::Deleting { by_user }) => !by_user,
            (_, now) => matches!(now, Self::Dead { .. }),
        }
    }
}

/// A watcher's two jobs. Neither waits for the other.
#[derive(Clone, Copy)]
pub(crate) enum Job {
    /// Sending commands.
    Fetch,
    /// Telling user space.
    Announce,
}

/// What a watcher is lent during a call. The fields are in the order of teardown.
///
/// # Invariants
///
/// It does not move once it has been lent.
pub(crate) struct Link {
    pub(super) given_up: GivenUp,
    pub(super) fetch: Work,
    pub(super) announce: Work,
    /// The controller that it watches.
    pub(crate) controller: Controller,
}

impl Link {
    /// Has `job` done at `time`, in place of any later time that was asked for.
    pub(crate) fn run_at(&self, job: Job, time: Nanos) {
        match job {
            Job::Fetch => self.fetch.run_at(time),
            Job::Announce => self.announce.run_at(time),
        }
    }

    /// The way to send commands.
    pub(crate) fn admin(&self) -> Admin<'_> {
        // INVARIANT: By the order of the fields, and since they do not move.
        Admin {
            controller: &self.controller,
            job: &self.fetch,
            given_up: &self.given_up,
        }
    }
}
