// SPDX-License-Identifier: GPL-2.0

//! All that the module keeps for one controller, and where each thing that it is told goes.

use super::announce::Kind;
use super::fetch::Fetcher;
use super::settings::Settings;
use super::shared::Shared;
use crate::errlog::history::failure::{Buffer, What};
use crate::errlog::schedule::trigger::Aen;
use crate::errlog::time::Nanos;
use crate::host::linux::{clock, lock_class, mutex, IrqLock, Kernel, Mutex};
use crate::host::nvme::{Job, Link, Transition, Watcher};
use crate::host::trace;
use crate::output::{printk, sysfs};
use core::fmt;
use kernel::prelude::*;

/// What the monitors of all controllers share.
pub(crate) struct Common {
    settings: Settings,
    /// For the next controller that has its first failure, since a whole queue can fail at once.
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
    /// Only the fetch job takes this.
    fetcher: Mutex<Fetcher>,
}

impl Watcher for Monitor {
    type Common = Common;

    fn new(common: &Common) -> Result<Self> {
        Ok(Self {
            shared: Shared::new(&common.settings)?,
            fetcher: mutex!(Fetcher::default())?,
        })
    }

    fn attached(&self, link: &Link) {
        if let Err(error) = sysfs::uevent(&link.controller.device, "attached", None) {
            printk::no_uevent(link.controller.id(), error);
        }
    }

    fn state_changed(&self, link: &Link, transition: Transition) {
        let (is_halted, is_lost) = self.shared.change(link, |locked| {
            let has_gone_down = locked.schedule.set_live(transition == Transition::Live);
            let mut is_halted = false;
            if let (true, Transition::Reset { is_suspect }) = (has_gone_down, transition) {
                locked.inbox.reset();
                locked.stats.resets = locked.stats.resets.saturating_add(1);
                is_halted = is_suspect && locked.schedule.suspect_reset(clock::now());
            }
            let before = locked.transition.take();
            let is_lost = before.is_some_and(|before| transition.is_loss_after(before));
            locked.transition = Some(transition).filter(|_| !is_lost);
            (is_halted, is_lost)
        });
        if is_halted {
            printk::halted(link.controller.id());
        }
        if is_lost {
            printk::identity(&link.controller, "controller lost: ");
        }
    }

    fn failed(&self, link: &Link, common: &Common, what: What, is_own: bool) {
        let (id, shared) = (link.controller.id(), &self.shared);
        // The fetch is the urgent one, so its worker is woken first.
        match what {
            What::Event(Aen::UNKNOWN) => {
                return shared.change(link, |locked| {
                    locked.schedule.event(Aen::UNKNOWN, clock::now())
                });
            }
            What::Event(aen) => {
                trace::aen(id, aen);
                shared.change(link, |locked| {
                    locked.stats.aens = locked.stats.aens.saturating_add(1);
                    locked.stats.last_aen = aen;
                    locked.schedule.event(aen, clock::now());
                });
                shared.announcer.event(link, aen);
            }
            // The controller knows nothing of a status that the host made up.
            What::Command(command) | What::TimedOut(command) if command.status.is_from_host() => {}
            What::Command(command) | What::TimedOut(command) => shared.change(link, |locked| {
                // The module's own failure may leave an entry too, but is no trigger.
                locked.inbox.push(command);
                if !is_own {
                    locked.schedule.command_failed();
                }
            }),
        }

        // The host's own record needs no fetch, which the controller may never answer.
        let Some(class) = what.class() else {
            return;
        };
        let failure = shared.store.failures.with(|failures| {
            if !failures.buffer.is_large() {
                common.spare.with(|spare| failures.grow(spare));
            }
            failures.push(what, class, clock::utc())
        });
        trace::failure(id, &failure);
        shared.announcer.published(link, Kind::Failures, class);
    }

    fn run(&self, link: &Link, common: &Common, job: Job) {
        let shared = &self.shared;
        match job {
            Job::Fetch => self
                .fetcher
                .lock()
                .run(link, shared, common.settings.pcie_max_entries),
            Job::Announce => {
                common.replace_spare();
                shared.announcer.run(link, &shared.store, clock::now());
            }
        }
    }

    fn show(&self, link: &Link, name: &str, out: &mut dyn fmt::Write) -> fmt::Result {
        let (stats, state) = self
            .shared
            .locked
            .with(|locked| (locked.stats, locked.schedule.state()));
        sysfs::show(
            name,
            &link.controller,
            &self.shared.store,
            &stats,
            state,
            out,
        )
    }

    fn read(
        &self,
        link: &Link,
        name: &str,
        file: &mut u64,
        offset: u64,
        out: &mut [u8],
    ) -> Result<usize> {
        self.shared
            .store
            .read(&link.controller.device, name, file, offset, out)
    }

    fn refresh(&self, link: &Link, input: &[u8]) -> Result {
        if !matches!(input, b"1" | b"1\n") {
            return Err(EINVAL);
        }
        let number = self.shared.change(link, |locked| locked.schedule.refresh());
        self.shared.answers.wait(number)
    }

    fn detaching(&self) {
        self.shared.answers.give(u64::MAX, Err(ENODEV));
    }

    /// What is waiting for its time is announced now or never.
    fn detached(&self, link: &Link) {
        self.shared
            .announcer
            .run(link, &self.shared.store, Nanos::MAX);
    }
}
