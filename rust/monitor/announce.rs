// SPDX-License-Identifier: GPL-2.0

//! Telling the kernel log and udev of faults, at a rate that they can bear.

use crate::errlog::history::captured::Captured;
use crate::errlog::history::line::Untimed;
use crate::errlog::history::throttle::{LogLimit, UeventLimit};
use crate::errlog::schedule::trigger::Aen;
use crate::errlog::spec::class::Class;
use crate::errlog::time::Nanos;
use crate::host::linux::{clock, lock_class, IrqLock};
use crate::host::nvme::{Job, Link};
use crate::output::{printk, sysfs, Store};
use core::mem::replace;
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// What is announced. Each kind has its own limits.
#[derive(Clone, Copy)]
pub(super) enum Kind {
    Entries,
    Failures,
    Events,
}

impl Kind {
    const ALL: [(Self, &'static str); 3] = [
        (Self::Entries, "entries"),
        (Self::Failures, "failures"),
        (Self::Events, "Error events"),
    ];
}

#[derive(Default)]
struct Progress {
    limits: [(LogLimit, UeventLimit); 3],
    /// How many failures there had been when those who poll for them were last woken.
    notified: u64,
    /// The index of the host's first fault that the kernel log has not been offered.
    next_fault: u64,
}

/// What has been said about one controller. Only [`Announcer::run`] sleeps.
pub(super) struct Announcer {
    progress: IrqLock<Progress>,
    /// The kernel log has its model and serial number.
    is_identified: AtomicBool,
}

impl Announcer {
    pub(super) fn new() -> Self {
        Self {
            progress: IrqLock::new(
                Progress::default(),
                lock_class!(c"nvme_error_log announcer"),
            ),
            is_identified: AtomicBool::new(false),
        }
    }

    /// Logs a new entry, if it is a fault.
    pub(super) fn entry(&self, link: &Link, entry: &Captured, class: Class) {
        if class.is_fault() && self.admit(link, Kind::Entries, class) {
            printk::line(link.controller.id(), Untimed(entry));
        }
    }

    /// Logs an Error event. That is done at once, because it may be the last that the host hears.
    pub(super) fn event(&self, link: &Link, aen: Aen) {
        if self.admit(link, Kind::Events, aen.class()) {
            printk::aen(link.controller.id(), aen);
        }
    }

    /// New entries or failures can be read, of which the worst has `class`.
    pub(super) fn published(&self, link: &Link, kind: Kind, class: Class) {
        self.limits(kind, |(_, uevents)| uevents.note(class));
        link.run_at(Job::Announce, 0);
    }

    /// Announces all that is due at `now`, and has the job run again when more is.
    pub(super) fn run(&self, link: &Link, store: &Store, now: Nanos) {
        let (id, device) = (link.controller.id(), &link.controller.device);
        let count = store.failures.with(|failures| failures.tally.total());
        if self
            .progress
            .with(|progress| replace(&mut progress.notified, count))
            != count
        {
            Store::notify_failures(device);
        }
        self.log_failures(link, store);

        let mut next = Nanos::MAX;
        for (kind, name) in Kind::ALL {
            let (withheld, worst) = self.limits(kind, |(lines, uevents)| {
                (lines.take(now), uevents.take(now))
            });
            if let Some(count) = withheld {
                printk::withheld(id, count, name);
            }
            if let Some(worst) = worst {
                let result = sysfs::uevent(device, name, Some(worst));
                self.limits(kind, |(_, uevents)| {
                    uevents.sent(clock::now());
                    if result.is_err() {
                        uevents.note(worst);
                    }
                });
            }
            let times = self.limits(kind, |(lines, uevents)| [lines.due(), uevents.due()]);
            next = times.into_iter().flatten().fold(next, Nanos::min);
        }
        if next < Nanos::MAX {
            link.run_at(Job::Announce, next);
        }
    }

    /// Logs the host's new faults. The completion path does not, because a console can be slow.
    fn log_failures(&self, link: &Link, store: &Store) {
        let kept = store.failures.with(|failures| failures.faults().indices());
        let first = self
            .progress
            .with(|progress| replace(&mut progress.next_fault, kept.end));
        let mut pushed_out = kept.start.saturating_sub(first);
        for index in first.max(kept.start)..kept.end {
            let Some(failure) = store.failures.with(|failures| failures.faults().get(index)) else {
                pushed_out = pushed_out.saturating_add(1);
                continue;
            };
            // An event has had its own line.
            if failure.what.command().is_some() && self.admit(link, Kind::Failures, failure.class) {
                printk::line(link.controller.id(), Untimed(&failure));
            }
        }
        self.limits(Kind::Failures, |(lines, _)| lines.withhold(pushed_out));
    }

    /// Whether a line may be printed. Before the first, it says which drive this is.
    fn admit(&self, link: &Link, kind: Kind, class: Class) -> bool {
        // Two CPUs may both print this, but neither prints its line before it.
        if !self.is_identified.load(Relaxed) {
            let has_printed = printk::identity(&link.controller, "");
            self.is_identified.store(has_printed, Relaxed);
        }
        self.limits(kind, |(lines, _)| lines.admit(class, clock::now()))
    }

    fn limits<R>(&self, kind: Kind, f: impl FnOnce(&mut (LogLimit, UeventLimit)) -> R) -> R {
        self.progress.with(
            |Progress {
                 limits: [entries, failures, events],
                 ..
             }| {
                f(match kind {
                    Kind::Entries => entries,
                    Kind::Failures => failures,
                    Kind::Events => events,
                })
            },
        )
    }
}
