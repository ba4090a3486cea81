// SPDX-License-Identifier: GPL-2.0

//! One fetch: from the decision to every output.

use super::announce::Kind;
use super::shared::Shared;
use crate::errlog::cause::{Causes, Window, PATIENCE};
use crate::errlog::history::captured::Captured;
use crate::errlog::history::stats::FetchStats;
use crate::errlog::memory::NoMemory;
use crate::errlog::schedule::trigger::Trigger;
use crate::errlog::schedule::{Fetch, FetchError, Fetched};
use crate::errlog::spec::class::Class;
use crate::errlog::spec::entry::{self, SIZE};
use crate::errlog::spec::junk;
use crate::errlog::tracking::Tracker;
use crate::host::linux::{clock, errno, Kernel};
use crate::host::nvme::{Link, Page};
use crate::host::trace;
use crate::output::{printk, Log, Store};
use core::ops::DerefMut;
use kernel::prelude::*;

/// What the fetch job keeps between its runs.
#[derive(Default)]
pub(super) struct Fetcher {
    tracker: Tracker<Kernel>,
    causes: Causes<Kernel>,
    stats: FetchStats,
}

impl Fetcher {
    /// Fetches, if that is due. A PCIe controller is asked for `pcie_max` entries at most.
    pub(super) fn run(&mut self, link: &Link, shared: &Shared, pcie_max: usize) {
        let unanswered = link.admin().reap();
        let Some(fetch) = shared.change(link, |locked| {
            locked.asked = None;
            locked.schedule.reaped(unanswered);
            locked.schedule.begin(clock::now())
        }) else {
            return;
        };

        let (id, before) = (link.controller.id(), self.stats);
        let (result, log) = match self.read_and_keep(link, shared, &fetch, pcie_max) {
            Ok((fetched, log)) => (Ok(fetched), Some(log)),
            Err(error) => (Err(error), None),
        };
        let new_entries = self
            .stats
            .entries
            .total()
            .saturating_sub(before.entries.total());
        if self.stats.sent != before.sent {
            let status = result.err().map_or(0, |error| match error {
                FetchError::Status(status) => status.0.into(),
                _ => errno(error).to_errno(),
            });
            let duration = clock::now().saturating_sub(fetch.started);
            trace::fetch(id, fetch.trigger, status, new_entries as u32, duration);
        }

        // Readers are locked out until the counters agree with the lines.
        let new_state = shared.change(link, |locked| {
            locked.stats.fetches = self.stats;
            locked.schedule.end(&fetch, clock::now(), result)
        });
        drop(log);
        if new_entries > 0 {
            Store::notify_entries(&link.controller.device);
        }
        let is_new = |&class: &Class| self.stats.entries.of(class) != before.entries.of(class);
        let worst = Class::ALL.into_iter().filter(is_new).reduce(Class::worse);
        if let Some(worst) = worst.filter(|worst| worst.is_fault()) {
            shared.announcer.published(link, Kind::Entries, worst);
        }
        if let Some(state) = new_state {
            printk::new_state(id, state, result.err());
        }
        shared
            .answers
            .give(fetch.number, result.map(drop).map_err(errno));
    }

    /// Reads the log, and stores what is new. Returns with the stored log still locked.
    fn read_and_keep<'a>(
        &mut self,
        link: &Link,
        shared: &'a Shared,
        fetch: &Fetch,
        pcie_max: usize,
    ) -> Result<(Fetched, impl DerefMut<Target = Log> + 'a), FetchError> {
        let (id, store) = (link.controller.id(), &shared.store);

        // Send the command, and note which commands had failed before and after it.
        let slots = self.slots_to_read(link, fetch, pcie_max)?;
        let mut sent = self.causes.collect(shared)?;
        let page = self.read_page(link, fetch, slots)?;
        let arrived = self.causes.collect(shared)?;
        let mut fetched = Fetched {
            slots: slots as u32,
            in_sequence: 0,
            has_rae: link.controller.has_rae(),
        };
        if fetch.retains_event && page.is_blank() {
            // Some drives answer RAE with zeros.
            return Ok((fetched, store.log()));
        }

        // Find what is new. Until then a lack of memory loses nothing, and after it none is needed.
        store
            .log()
            .history
            .reserve(entry::entries(page.bytes()).count())?;
        if fetch.follows_reset() {
            self.tracker.reset();
        }
        let mut news = self.tracker.update(page.bytes())?;
        if let Some(Ok(smart)) = news.wants_smart.then(|| link.admin().read_smart()) {
            news.lost = news
                .lost
                .saturating_add(self.tracker.take_smart(smart.bytes()));
        }

        // On the first page an old entry can look like a failure that came during the fetch. If the
        // page is still the same, that failure has no entry to come.
        if news.is_first && news.count() > 0 && sent != arrived {
            let again = self.read_page(link, fetch, slots);
            if again.is_ok_and(|again| again.bytes() == page.bytes()) {
                sent = arrived;
            }
        }
        if fetch.trigger == Trigger::Command && self.causes.lacks_completion(&news) {
            await_failure(shared);
            // Memory for the first failure may be lacking. That costs only the name.
            let _ = self.causes.collect(shared);
        }

        // Keep each new entry with its command.
        let is_memory = junk::slots(page.bytes());
        let (mut log, time) = (store.log(), clock::utc());
        for (slot, entry, cause) in self.causes.name(&news, Window { sent, arrived }) {
            let captured = Captured {
                time,
                entry,
                is_memory: is_memory(slot.into()),
                is_backlog: news.is_first,
                trigger: fetch.trigger,
                aen: fetch.aen,
                cause,
            };
            let class = captured.meaning().class;
            self.stats.entries.add(class);
            trace::entry(id, &captured);
            shared.announcer.entry(link, &captured, class);
            log.history.push(captured);
        }
        drop(is_memory);
        if news.lost > 0 {
            trace::lost(id, news.lost);
        }
        self.stats.lost = self.stats.lost.saturating_add(news.lost);
        (self.stats.evicted, fetched.in_sequence) = (log.history.evicted(), news.in_sequence);
        log.keep(page);
        Ok((fetched, log))
    }

    /// How many entries to ask for: as many as the limits allow.
    fn slots_to_read(
        &mut self,
        link: &Link,
        fetch: &Fetch,
        pcie_max: usize,
    ) -> Result<usize, FetchError> {
        let controller = &link.controller;
        if !controller.is_live() {
            return Err(FetchError::NotLive);
        } else if controller.is_discovery() {
            return Err(FetchError::NoLog);
        } else if self.stats.slots == 0 || fetch.follows_reset() {
            // New firmware can change it.
            self.stats.slots = link.admin().read_slots()?;
        }
        let slots = self
            .stats
            .slots
            .min(controller.max_transfer() / SIZE)
            .max(1);
        Ok(if controller.is_fabrics() {
            slots
        } else {
            slots.min(pcie_max)
        })
    }

    /// Reads the log, and counts that if the command reached the controller.
    fn read_page(&mut self, link: &Link, fetch: &Fetch, slots: usize) -> Result<Page, FetchError> {
        let page = link.admin().read_error_log(slots, fetch.retains_event);
        if matches!(
            page,
            Ok(_) | Err(FetchError::Status(_) | FetchError::TimedOut)
        ) {
            self.stats.sent = self.stats.sent.saturating_add(1);
            self.stats.errors = self.stats.errors.saturating_add(page.is_err().into());
        }
        page
    }
}

/// Waits for a completion that its entry has overtaken. Any failure or event ends the wait, so that
/// the log cannot wrap meanwhile.
fn await_failure(shared: &Shared) {
    let activity = || {
        shared
            .locked
            .with(|locked| (locked.inbox.is_empty(), locked.stats.aens))
    };
    let (quiet, deadline) = ((true, activity().1), clock::now().saturating_add(PATIENCE));
    while activity() == quiet && clock::now() < deadline {
        clock::nap();
    }
}

impl From<NoMemory> for FetchError {
    fn from(_: NoMemory) -> Self {
        ENOMEM.into()
    }
}

/// What a write to `error_log_refresh` fails with.
fn errno(error: FetchError) -> Error {
    match error {
        _ if error.is_rejection() => errno::error(errno::EOPNOTSUPP),
        FetchError::NotLive | FetchError::Busy => EAGAIN,
        FetchError::TimedOut => errno::error(errno::ETIMEDOUT),
        FetchError::Host(errno) => errno::error(errno.unsigned_abs()),
        FetchError::NoLog | FetchError::OneTag | FetchError::Status(_) => EIO,
    }
}
