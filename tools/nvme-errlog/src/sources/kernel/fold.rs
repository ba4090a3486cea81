// SPDX-License-Identifier: GPL-2.0

//! Shortening a long log. The first and the last messages stay, and the faults between them
//! stay as counts.

use crate::model::kernel::{settle, Event};
use crate::model::Observation;
use std::collections::hash_map::{Entry, HashMap};

/// Leaves about `most` of a drive's messages. No fault goes uncounted.
pub fn fold(observations: &mut Vec<Observation>, most: usize) {
    if observations.len() <= most {
        return;
    }
    let weight = |seen: &Observation| (seen.message().and_then(|it| it.weight), seen.count);
    let mut weights = Vec::from_iter(observations.iter().map(weight));
    settle(&mut weights);
    for (seen, (weight, _)) in observations.iter_mut().zip(weights) {
        if let Some(message) = seen.message_mut() {
            message.weight = weight;
        }
    }

    let end = most / 4;
    let last = observations.split_off(observations.len() - end);
    let mut middle = observations.split_off(end);
    // The verdict counts resets and corrected errors by the day, so the spans start shorter.
    for seconds in [1 << 10, 1 << 13, 1 << 16, 1 << 20, i64::MAX] {
        middle = count(middle, seconds);
        if middle.len() <= most / 2 {
            break;
        }
    }
    observations.extend(middle.into_iter().chain(last));
    observations.shrink_to_fit();
}

/// One observation for the faults that are alike within each span of `seconds`. It has the time of
/// the latest, so that `--since` hides none.
fn count(observations: Vec<Observation>, seconds: i64) -> Vec<Observation> {
    let (mut counted, mut places) = (Vec::<Observation>::new(), HashMap::new());
    let mut previous = None;
    for seen in observations {
        let Some(message) = seen.message() else {
            continue;
        };
        let status = match message.event {
            Event::Unknown => None,
            _ if message.weight.is_none() => continue,
            Event::Failed { status, .. } => Some(status),
            _ => None,
        };
        let span = seen.when.clock().map(|it| it.as_secs() / seconds);
        let key = (message.weight, message.name(), status, span);
        let at = match previous {
            Some((same, at)) if same == key => at,
            _ => match places.entry(key) {
                Entry::Occupied(place) => *place.get(),
                Entry::Vacant(place) => {
                    place.insert(counted.len());
                    counted.push(seen);
                    continue;
                }
            },
        };
        previous = Some((key, at));
        let first = &mut counted[at];
        (first.when, first.count) = (seen.when, first.count.saturating_add(seen.count));
        if let Some(kept) = first.message_mut() {
            kept.blocks = kept.blocks.filter(|_| kept.blocks == message.blocks);
        }
    }
    counted
}
