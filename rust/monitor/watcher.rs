// SPDX-License-Identifier: GPL-2.0

//! All that the module keeps for one controller, and where each thing that it is told goes.

use super::announce::{Announcer, Kind};
use super::fetch::{Context, Fetcher};
use super::refresh::Answers;
use super::settings::Settings;
use super::shared::Shared;
use crate::errlog::history::failure::{Buffer, What};
use crate::errlog::history::stats::Stats;
use crate::errlog::schedule::trigger::Aen;
use crate::errlog::schedule::State;
use crate::errlog::time::Nanos;
use crate::host::linux::{clock, lock_class, mutex, Files, IrqLock, Kernel, Mutex};
use crate::host::nvme::{trace, Job, Link, Transition, Watched, Watcher};
use crate::output::sysfs::Shown;
use crate::output::{printk, uevent, Store};
use kernel::prelude::*;

/// What the monitors of all controllers share.
pub(crate) struct Common {
    settings: Settings,
    /// For the next controller that has its first failure. A whole queue of commands can fail at once.
    spare: IrqLock<Buffer<Kernel>>,
}

impl Common {
    pub(crate) fn new(settings: Settings) -> Result<Self> {
        let spare = IrqLock::new(Buffer::large()?, lock_class!(c"nvme_error_log spare"));
        Ok(Self { settings, spare })
    }

    /// Replaces a spare buffer that was taken. Without memory, the next failure brings another try.
    fn replace_spare(&self) {
        if !self.spare.with(|spare| spare.is_large()) {
            if let Ok(mut buffer) = Buffer::large() {
                self.spare.with(|spare| core::mem::swap(spare, &mut buffer));
            }
        }
    }
}

/// One controller's monitor.
pub(crate) struct Monitor {
    shared: Shared,
    store: Store,
    announcer: Announcer,
    answers: Answers,
    /// Only the fetch job takes this.
    fetcher: Mutex<Fetcher>,
}

impl Monitor {
    /// Adds to the host's own record. This needs no fetch, which the controller may never answer.
    fn record(&self, link: &Link, common: &Common, what: What) {
        let Some(class) = what.class() else {
            return;
        };
        let failure = self.store.failures.with(|failures| {
            if !failures.buffer.is_large() {
                common.spare.with(|spare| failures.grow(spare));
            }
            failures.push(what, class, clock::utc())
        });
        trace::failure(link.controller.id(), &failure);
        self.announcer.published(link, Kind::Failures, class);
    }
}

impl Watcher for Monitor {
    type Common = Common;

    const FILES: Files<Watched<Self>> = <Self as Shown>::FILES;

    fn new(Common { settings, .. }: &Common) -> Result<Self> {
        Ok(Self {
            shared: Shared::new(settings.poll_interval)?,
            store: Store::new(settings.history)?,
            announcer: Announcer::new(),
            answers: Answers::new()?,
            fetcher: mutex!(Fetcher::new(settings.pcie_max_entries))?,
        })
    }

    fn attached(&self, link: &Link) {
        if let Err(error) = uevent::attached(&link.controller.device) {
            printk::no_uevent(link.controller.id(), error);
        }
    }

    fn state_changed(&self, link: &Link, transition: Transition) {
        if self.shared.state_changed(link, transition) {
            printk::harmful(link.controller.id());
        }
        if self.shared.is_lost(transition) {
            printk::identity(&link.controller, "controller lost: ");
        }
    }

    fn event(&self, link: &Link, common: &Common, aen: Aen) {
        if aen == Aen::UNKNOWN {
            return self.shared.event(link, aen);
        }
        trace::aen(link.controller.id(), aen);
        // The fetch is the urgent one, so its worker is woken first.
        self.shared.event(link, aen);
        self.announcer.event(link, aen);
        self.record(link, common, What::Event(aen));
    }

    fn command_failed(&self, link: &Link, common: &Common, what: What, is_own: bool) {
        // The controller knows nothing of a status that the host made up.
        if let Some(&command) = what.command().filter(|it| !it.status.is_from_host()) {
            self.shared.command_failed(link, command, is_own);
        }
        self.record(link, common, what);
    }

    fn run(&self, link: &Link, common: &Common, job: Job) {
        match job {
            Job::Fetch => self.fetcher.lock().run(&Context {
                link,
                shared: &self.shared,
                store: &self.store,
                announcer: &self.announcer,
                answers: &self.answers,
            }),
            Job::Announce => {
                common.replace_spare();
                self.announcer.run(link, &self.store, clock::now());
            }
        }
    }

    fn detaching(&self) {
        self.answers.give(u64::MAX, Err(ENODEV));
    }

    /// What is waiting for its time is told now or never.
    fn detached(&self, link: &Link) {
        self.announcer.run(link, &self.store, Nanos::MAX);
    }
}

impl Shown for Monitor {
    fn store(&self) -> &Store {
        &self.store
    }

    fn stats(&self) -> Stats {
        self.shared.stats()
    }

    fn state(&self) -> State {
        self.shared.state()
    }

    fn refresh(&self, link: &Link) -> Result {
        self.answers.wait(self.shared.refresh(link))
    }
}
