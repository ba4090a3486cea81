// SPDX-License-Identifier: GPL-2.0

//! One fetch: from the decision to every output.

use super::announce::{Announcer, Kind};
use super::refresh::Answers;
use super::shared::Shared;
use crate::errlog::cause::{Causes, Window, PATIENCE};
use crate::errlog::history::captured::Captured;
use crate::errlog::history::stats::{Stats, Tally};
use crate::errlog::memory::NoMemory;
use crate::errlog::schedule::trigger::Trigger;
use crate::errlog::schedule::{Failure, Fetch, Fetched};
use crate::errlog::spec::entry::{self, SIZE};
use crate::errlog::spec::junk;
use crate::errlog::tracking::Tracker;
use crate::host::linux::{clock, errno, Kernel};
use crate::host::nvme::{trace, Link};
use crate::output::{printk, Store};
use kernel::prelude::*;

/// What a fetch takes from its monitor, and gives to it.
pub(super) struct Context<'a> {
    pub(super) link: &'a Link,
    pub(super) shared: &'a Shared,
    pub(super) store: &'a Store,
    pub(super) announcer: &'a Announcer,
    pub(super) answers: &'a Answers,
}

/// What the fetch job keeps between its runs.
pub(super) struct Fetcher {
    tracker: Tracker<Kernel>,
    causes: Causes<Kernel>,
    /// ELPE + 1. New firmware can change it, so it is asked again after a reset.
    slots: Option<usize>,
    pcie_max_entries: usize,
}

/// What a fetch has done, for the counters.
#[derive(Default)]
struct Report {
    slots: Option<usize>,
    /// The Get Log Page was sent, and this is whether it succeeded.
    command: Option<bool>,
    /// The same for its repetition.
    repeat: Option<bool>,
    entries: Tally,
    lost: u64,
    evicted: Option<u64>,
}

impl Fetcher {
    pub(super) fn new(pcie_max_entries: usize) -> Self {
        Self {
            tracker: Tracker::default(),
            causes: Causes::default(),
            slots: None,
            pcie_max_entries,
        }
    }

    /// Fetches, if that is due.
    pub(super) fn run(&mut self, cx: &Context<'_>) {
        // Decide.
        let Some(fetch) = cx.shared.begin(cx.link, cx.link.admin().reap()) else {
            return;
        };
        let (controller, admin) = (&cx.link.controller, cx.link.admin());
        let (mut report, mut log) = (Report::default(), None);

        let mut steps = || {
            // Send.
            let slots = self.slots_to_read(&fetch, cx.link, &mut report)?;
            let mut sent = self.causes.collect(cx.shared)?;
            let page = admin.read_error_log(slots, fetch.retains_event);
            report.command = was_sent(&page).then_some(page.is_ok());
            let page = page?;
            let arrived = self.causes.collect(cx.shared)?;
            let fetched = |in_sequence| Fetched {
                slots: slots as u32,
                in_sequence,
                has_rae: controller.has_rae(),
            };
            if fetch.retains_event && page.is_blank() {
                // Some drives answer RAE with zeros.
                return Ok(fetched(0));
            }

            // Find what is new. Until then a lack of memory loses nothing, and after it none is needed.
            cx.store
                .log()
                .reserve(entry::entries(page.bytes()).count())?;
            if fetch.follows_reset() {
                self.tracker.reset();
            }
            let news = self.tracker.update(page.bytes())?;
            if let Some(Ok(smart)) = news.wants_smart().then(|| admin.read_smart()) {
                self.tracker.take_smart(smart.bytes());
            }

            // Name the commands.
            if news.is_first && news.count() > 0 && sent != arrived {
                // An old entry can look like a failure that came during the fetch. If the page is
                // still the same, that failure has no entry to come.
                let again = admin.read_error_log(slots, fetch.retains_event);
                report.repeat = was_sent(&again).then_some(again.is_ok());
                if again.is_ok_and(|again| again.bytes() == page.bytes()) {
                    sent = arrived;
                }
            }
            if fetch.trigger == Trigger::Command && self.causes.lacks_completion(&news) {
                await_failure(cx.shared);
                // Memory for the first failure may be lacking. That costs only the name.
                let _ = self.causes.collect(cx.shared);
            }
            let named = self.causes.name(&news, Window { sent, arrived });

            // Keep. Readers are locked out until the counters agree with the lines.
            let is_memory = junk::slots(page.bytes());
            let (log, time) = (log.insert(cx.store.log()), clock::utc());
            for (slot, entry, cause) in named {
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
                report.entries.add(class, 1);
                trace::entry(controller.id(), &captured);
                cx.announcer.entry(cx.link, &captured, class);
                log.push(captured);
            }
            drop(is_memory);
            let in_sequence = news.in_sequence;
            (report.lost, report.evicted) = (news.lost, Some(log.evicted()));
            log.keep(page);
            Ok(fetched(in_sequence))
        };
        let result = steps();

        // Publish.
        report.trace(controller.id(), &fetch, result.err());
        let state = (cx.shared).end(cx.link, &fetch, result, |stats| report.count(stats));
        drop(log);
        if let Some(worst) = report.entries.worst() {
            Store::notify_entries(&controller.device);
            if worst.is_fault() {
                cx.announcer.published(cx.link, Kind::Entries, worst);
            }
        }
        if let Some(state) = state {
            printk::new_state(controller.id(), state, result.err());
        }
        cx.answers
            .give(fetch.number, result.map(drop).map_err(errno));
    }

    /// How many entries to ask for: as many as the limits allow.
    fn slots_to_read(
        &mut self,
        fetch: &Fetch,
        link: &Link,
        report: &mut Report,
    ) -> Result<usize, Failure> {
        let controller = &link.controller;
        if !controller.is_live() {
            return Err(Failure::NotLive);
        } else if controller.is_discovery() {
            return Err(Failure::NoLog);
        }
        let known = self.slots.take().filter(|_| !fetch.follows_reset());
        let slots = known.map_or_else(|| link.admin().read_slots(), Ok)?;
        (self.slots, report.slots) = (Some(slots), Some(slots));

        let slots = slots.min(controller.max_transfer() / SIZE).max(1);
        Ok(match controller.is_fabrics() {
            true => slots,
            false => slots.min(self.pcie_max_entries),
        })
    }
}

impl Report {
    fn trace(&self, id: i32, fetch: &Fetch, failure: Option<Failure>) {
        if self.lost > 0 {
            trace::lost(id, self.lost);
        }
        if self.command.is_some() {
            let status = failure.map_or(0, |failure| match failure {
                Failure::Status(status) => status.0.into(),
                _ => errno(failure).to_errno(),
            });
            let duration = clock::now().saturating_sub(fetch.started);
            trace::fetch(
                id,
                fetch.trigger,
                status,
                self.entries.total() as u32,
                duration,
            );
        }
    }

    fn count(&self, stats: &mut Stats) {
        stats.slots = self.slots.map_or(stats.slots, |slots| slots as u32);
        for has_succeeded in [self.command, self.repeat].into_iter().flatten() {
            stats.fetches.add(1);
            stats.fetch_errors.add((!has_succeeded).into());
        }
        stats.entries.merge(&self.entries);
        stats.lost.add(self.lost);
        stats.evicted = self.evicted.unwrap_or(stats.evicted);
    }
}

/// Whether the command reached the controller, as far as is known.
fn was_sent<T>(result: &Result<T, Failure>) -> bool {
    matches!(result, Ok(_) | Err(Failure::Status(_) | Failure::TimedOut))
}

/// Waits for a completion that its entry has overtaken. Any failure or event ends the wait, so that
/// the log cannot wrap meanwhile.
fn await_failure(shared: &Shared) {
    let quiet = (false, shared.activity().1);
    let deadline = clock::now().saturating_add(PATIENCE);
    while shared.activity() == quiet && clock::now() < deadline {
        clock::nap();
    }
}

impl From<NoMemory> for Failure {
    fn from(_: NoMemory) -> Self {
        ENOMEM.into()
    }
}

/// What a write to `error_log_refresh` fails with.
fn errno(failure: Failure) -> Error {
    match failure {
        _ if failure.is_rejection() => errno::error(errno::EOPNOTSUPP),
        Failure::NotLive | Failure::Busy => EAGAIN,
        Failure::TimedOut => errno::error(errno::ETIMEDOUT),
        Failure::Host(errno) => errno::error(errno.unsigned_abs()),
        Failure::NoLog | Failure::OneTag | Failure::Status(_) => EIO,
    }
}
