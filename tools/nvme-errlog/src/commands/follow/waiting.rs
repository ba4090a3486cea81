// SPDX-License-Identifier: GPL-2.0

//! Holding failures back from a table until their entries have had time to come.

use crate::correlate::pairing;
use crate::model::Line;
use std::collections::VecDeque;
use std::time::{Duration, Instant};

/// The module fetches within a fraction of this, from a drive that answers.
const GRACE: Duration = Duration::from_secs(2);

/// One controller's recent lines, newest first, each with the time at which it has waited enough.
#[derive(Default)]
pub struct Waiting {
    entries: VecDeque<(Instant, Line)>,
    failures: VecDeque<(Instant, Line)>,
}

impl Waiting {
    /// Takes in lines that are oldest first, and forgets each entry and failure that are a pair.
    pub fn add(&mut self, now: Instant, entries: &[Line], failures: Vec<Line>) {
        self.entries.retain(|(end, _)| *end > now);
        for entry in entries {
            self.entries.push_front((now + GRACE, entry.clone()));
        }
        for failure in failures {
            self.failures.push_front((now + GRACE, failure));
        }
        let [entries, failures] = [&self.entries, &self.failures]
            .map(|lines| Vec::from_iter(lines.iter().map(|(_, line)| line)));
        let mut partners = pairing::pair(&entries, &failures);
        for (partner, failure) in partners.iter_mut().zip(failures) {
            partner.take_if(|at| !pairing::stands_for(entries[*at], failure));
        }
        let mut is_used = vec![false; entries.len()];
        partners.iter().flatten().for_each(|&at| is_used[at] = true);
        let (mut is_used, mut partners) = (is_used.into_iter(), partners.into_iter());
        self.entries.retain(|_| is_used.next() == Some(false));
        self.failures.retain(|_| partners.next() == Some(None));
    }

    /// When the next failure will have waited enough.
    pub fn deadline(&self) -> Option<Instant> {
        self.failures.back().map(|(end, _)| *end)
    }

    /// The failures that have, oldest first; all of them if there is no `now`.
    pub fn release(&mut self, now: Option<Instant>) -> Vec<Line> {
        let young = (self.failures).partition_point(|(end, _)| now.is_some_and(|now| *end > now));
        self.failures
            .drain(young..)
            .rev()
            .map(|(_, line)| line)
            .collect()
    }
}
