// SPDX-License-Identifier: GPL-2.0

//! The fetch job and its drive, on a simulated clock.

use errlog::schedule::trigger::{Aen, Trigger};
use errlog::schedule::{Fetch, FetchError, Fetched, Schedule};
use errlog::time::{Nanos, SECOND};

/// A worker that fetches as soon as the schedule allows, from a drive that answers at the end.
pub struct Worker {
    pub schedule: Schedule,
    pub now: Nanos,
    pub slots: u32,
    pub duration: Nanos,
    pub error: Option<FetchError>,
    pub unread: u32,
    pub lost: u32,
    /// The drive raises its event again, this long after each read that unmasks it.
    pub raises_again: Option<Nanos>,
    pub next_event: Option<Nanos>,
    pub events: Vec<Nanos>,
    pub has_rae: bool,
    pub honours_rae: bool,
    pub is_masked: bool,
    pub running: Option<Fetch>,
    pub fetches: Vec<Fetch>,
}

impl Worker {
    /// A worker that has attached and rested.
    pub fn new(slots: usize, duration: Nanos, poll_interval: Option<Nanos>) -> Self {
        let mut worker = Self {
            schedule: Schedule::new(poll_interval),
            now: 0,
            slots: slots as u32,
            duration,
            error: None,
            unread: 0,
            lost: 0,
            raises_again: None,
            next_event: None,
            events: Vec::new(),
            has_rae: true,
            honours_rae: true,
            is_masked: false,
            running: None,
            fetches: Vec::new(),
        };
        worker.schedule.set_live(true);
        worker.wait(2 * SECOND);
        assert_eq!(worker.take_triggers(), [Trigger::Attach]);
        worker
    }

    pub fn wait(&mut self, span: Nanos) {
        let until = self.now + span;
        loop {
            let ends = self.running.map(|fetch| fetch.started + self.duration);
            let times = [ends.or(self.schedule.due()), self.next_event];
            let Some(next) = times
                .into_iter()
                .flatten()
                .min()
                .filter(|&next| next <= until)
            else {
                break;
            };
            self.now = self.now.max(next);
            if self.next_event.take_if(|time| *time <= self.now).is_some() {
                self.events.push(self.now);
                self.trigger(true, 0);
                continue;
            }
            match self.running.take() {
                Some(fetch) => self.end(&fetch),
                None => self.running = Some(self.schedule.begin(self.now).unwrap()),
            }
        }
        self.now = until;
    }

    pub fn end(&mut self, fetch: &Fetch) {
        assert!(self.schedule.begin(self.now).is_none(), "two at once");
        let result = self.error.map_or(Ok(()), Err).map(|()| {
            let unread = std::mem::take(&mut self.unread);
            self.lost += unread.saturating_sub(self.slots);
            Fetched {
                slots: self.slots,
                in_sequence: unread.min(self.slots),
                has_rae: self.has_rae,
            }
        });
        self.schedule.end(fetch, self.now, result);
        self.fetches.push(*fetch);
        if result.is_ok() && !(fetch.retains_event && self.honours_rae) {
            self.is_masked = false;
            self.next_event = self.raises_again.map(|delay| self.now + delay);
        }
    }

    pub fn trigger(&mut self, is_event: bool, entries: u32) {
        self.unread += entries;
        match is_event {
            true if std::mem::replace(&mut self.is_masked, true) => {}
            true => self.schedule.event(Aen::default(), self.now),
            false => self.schedule.command_failed(),
        }
    }

    pub fn reset(&mut self) {
        self.schedule.set_live(false);
        self.schedule.set_live(true);
    }

    pub fn take_triggers(&mut self) -> Vec<Trigger> {
        self.fetches.drain(..).map(|fetch| fetch.trigger).collect()
    }
}
