// SPDX-License-Identifier: GPL-2.0

//! Making one log of excerpts that overlap, as those of dmesg and of the journal do for one boot.
//!
//! An excerpt ends where the time goes back, or the form of the prefix changes.

use crate::model::kernel::{Event, Message};
use crate::model::When;
use jiff::{SignedDuration, Timestamp};
use std::collections::{HashMap, HashSet, VecDeque};

/// These bound the time.
const MOST_EXCERPTS: usize = 64;
const MOST_OFFSETS: usize = 32;
/// Two loggers round their times differently.
const ROUNDING: SignedDuration = SignedDuration::from_secs(2);
/// The journal dates the lines of the boot when it has started and reads them.
const START: SignedDuration = SignedDuration::from_secs(60);
/// The dates of `dmesg -T` drift from the journal's.
const DRIFT: SignedDuration = SignedDuration::from_mins(10);

/// A message, with what its prefix says.
pub struct Held {
    pub message: Message,
    pub when: When,
    pub uptime: Option<SignedDuration>,
    pub host: Option<Box<str>>,
    pub names_kernel: bool,
}

impl Held {
    fn form(&self) -> Option<[bool; 3]> {
        self.when.clock()?;
        let is_dated = self.when.time().is_some();
        Some([is_dated, self.uptime.is_some(), self.names_kernel])
    }

    /// Whether it is more than what every boot prints.
    fn is_trouble(&self) -> bool {
        use Event::*;
        !matches!(
            self.message.event,
            Boot | Bridge { .. } | Probe(_) | Connect(_) | Identity { .. } | Ready | Other
        )
    }
}

/// The places of one message in the earlier excerpt and in the later.
type Pair = (usize, usize);

/// The messages without their copies, and whether any of those told of trouble.
pub fn merge(messages: Vec<Held>) -> (Vec<Held>, bool) {
    let (mut logs, mut has_copies) = (Vec::<Vec<Held>>::new(), false);
    for (number, new) in excerpts(messages).into_iter().enumerate() {
        let earlier = if number < MOST_EXCERPTS {
            &mut logs[..]
        } else {
            &mut []
        };
        match (earlier.iter_mut().rev()).find_map(|old| Some((overlap(old, &new)?, old))) {
            Some((pairs, old)) => {
                has_copies |= pairs.iter().any(|it| new[it.1].is_trouble());
                *old = weave(std::mem::take(old), new, &pairs);
            }
            None => logs.push(new),
        }
    }
    (logs.into_iter().flatten().collect(), has_copies)
}

/// Whether the time goes back more often than forward, as with `journalctl -r`.
pub fn is_newest_first(messages: &[Held]) -> bool {
    let steps = timed(messages).zip(timed(messages).skip(1));
    let steps = steps.filter(|(a, b)| a.1.form() == b.1.form() && a.1.host == b.1.host);
    steps.map(|(a, b)| a.2.cmp(&b.2) as i64).sum::<i64>() > 1
}

fn excerpts(messages: Vec<Held>) -> Vec<Vec<Held>> {
    let (mut all, mut excerpt) = (Vec::new(), Vec::<Held>::new());
    let (mut form, mut latest) = (None, HashMap::new());
    for held in messages {
        if let Some(now) = held.when.clock() {
            let goes_back = latest.get(&held.host).is_some_and(|&then| now < then);
            if goes_back || form.is_some_and(|it| Some(it) != held.form()) {
                // The journal's mark of a boot has no time, and belongs to what follows it.
                let is_mark = |it: &&Held| it.form().is_none() && it.message.event == Event::Boot;
                let marks = excerpt.iter().rev().take_while(is_mark).count();
                let next = excerpt.split_off(excerpt.len() - marks);
                all.push(std::mem::replace(&mut excerpt, next));
                latest.clear();
            }
            form = held.form();
            latest.insert(held.host.clone(), now);
        }
        excerpt.push(held);
    }
    all.push(excerpt);
    all
}

/// Those that have a time, with their places.
fn timed(excerpt: &[Held]) -> impl Iterator<Item = (usize, &Held, SignedDuration)> {
    (excerpt.iter().enumerate()).filter_map(|(at, it)| Some((at, it, it.when.clock()?)))
}

/// The messages that both have, if they are of one log.
fn overlap(old: &[Held], new: &[Held]) -> Option<Vec<Pair>> {
    let (a, b) = (timed(old).next()?.1, timed(new).next()?.1);
    if a.form() == b.form() || all_have(old, new, |it| it.uptime.is_some()) {
        // Every boot begins with the same line at the same time.
        let is_proof = |it: &Pair| !matches!(new[it.1].message.event, Event::Boot | Event::Other);
        return Some(pairs(old, new, None)).filter(|pairs| pairs.iter().any(is_proof));
    }
    let are_dated = a.when.time().is_some() && b.when.time().is_some();
    let offsets = offsets(old, new).into_iter();
    (offsets.filter(|it| !are_dated || it.abs() <= DRIFT))
        .map(|offset| (offset, pairs(old, new, Some(offset))))
        .filter(|(offset, pairs)| agree(old, new, pairs, *offset))
        .max_by_key(|(offset, pairs)| (pairs.len(), -offset.abs()))
        .map(|(_, pairs)| pairs)
}

fn all_have(old: &[Held], new: &[Held], has: fn(&Held) -> bool) -> bool {
    timed(old).chain(timed(new)).all(|(_, it, _)| has(it))
}

/// How far the clock of `old` may be ahead of that of `new`, by the rarest message that both have.
fn offsets(old: &[Held], new: &[Held]) -> Vec<SignedDuration> {
    let mut times = HashMap::<&str, [Vec<_>; 2]>::new();
    for (side, excerpt) in [old, new].into_iter().enumerate() {
        for (_, held, time) in timed(excerpt).filter(|it| it.1.is_trouble()) {
            times.entry(&held.message.text).or_default()[side].push(time);
        }
    }
    let shared = (times.iter()).filter(|(_, it)| it.iter().all(|times| !times.is_empty()));
    let Some((_, [a, b])) = shared.min_by_key(|(text, [a, b])| (a.len() + b.len(), *text)) else {
        return Vec::new();
    };
    // The overlap begins with the first of one of them.
    let of_old = a.iter().rev().take(MOST_OFFSETS).map(|&it| it - b[0]);
    let of_new = b.iter().rev().take(MOST_OFFSETS).map(|&it| a[0] - it);
    of_old.chain(of_new).collect()
}

/// The messages with the same words at the same time. With no `offset` the clock is the same.
fn pairs<'a>(old: &'a [Held], new: &'a [Held], offset: Option<SignedDuration>) -> Vec<Pair> {
    let by_host = all_have(old, new, |it| it.host.is_some());
    let by_uptime = all_have(old, new, |it| it.uptime.is_some());
    let key = |it: &'a Held| {
        let time = match offset {
            Some(_) => None,
            None if by_uptime => it.uptime,
            None => (it.when.clock()).map(|it| SignedDuration::from_secs(it.as_secs())),
        };
        let host = it.host.as_deref().filter(|_| by_host);
        (&it.message.text, it.message.subject, host, time)
    };
    let mut waiting = HashMap::<_, VecDeque<_>>::new();
    for (at, held, time) in timed(old) {
        waiting.entry(key(held)).or_default().push_back((at, time));
    }
    let partner = |(at, held, time): (usize, &'a Held, SignedDuration)| {
        let waiting = waiting.get_mut(&key(held))?;
        if let Some(offset) = offset {
            let slack = if held.is_trouble() { ROUNDING } else { START };
            waiting.drain(..waiting.partition_point(|it| it.1 < time + offset - slack));
            waiting.front().filter(|it| it.1 <= time + offset + slack)?;
        }
        Some((waiting.pop_front()?.0, at))
    };
    timed(new).filter_map(partner).collect()
}

/// Whether they can be of one boot. One may have been filtered, but they cannot each have trouble
/// that the other lacks while both run, nor the same start at different times.
fn agree(old: &[Held], new: &[Held], pairs: &[Pair], offset: SignedDuration) -> bool {
    let (in_old, in_new): (HashSet<_>, HashSet<_>) = pairs.iter().copied().unzip();
    let sides = [(old, in_old, SignedDuration::ZERO), (new, in_new, offset)];
    let [a, b] = sides.map(|(excerpt, paired, offset)| {
        let times = || timed(excerpt).map(|(_, _, time)| time + offset);
        let alone = timed(excerpt).filter(|(at, ..)| !paired.contains(at));
        let alone = Vec::from_iter(alone.map(|(_, held, time)| (held, time + offset)));
        (alone, times().min()..=times().max())
    });
    let has_more = [(&a, &b), (&b, &a)].map(|((alone, _), (_, span))| {
        (alone.iter()).any(|&(held, time)| held.is_trouble() && span.contains(&Some(time)))
    });
    let starts_apart = [&a, &b].map(|(alone, _)| {
        (alone.iter()).any(|(it, _)| matches!(it.message.event, Event::Boot | Event::Probe(_)))
    });
    !pairs.is_empty() && has_more != [true; 2] && starts_apart != [true; 2]
}

/// Puts what only `new` has into `old`. Each gives the other the date and the host that it lacks.
fn weave(mut old: Vec<Held>, mut new: Vec<Held>, pairs: &[Pair]) -> Vec<Held> {
    let anchor = pairs.iter().find(|it| new[it.1].is_trouble());
    let &(a, b) = anchor.unwrap_or(&pairs[0]);
    let lead = |a: &Held, b: &Held| Some(a.when.clock()? - b.when.clock()?);
    let host = old[a].host.clone().or(new[b].host.clone());
    let boot = [(&old[a], &new[b]), (&new[b], &old[a])]
        .into_iter()
        .find_map(|(a, b)| {
            lead(a, b).filter(|_| a.when.time().is_some() && b.when.time().is_none())
        });
    for held in old.iter_mut().chain(&mut new) {
        if let (When::Undated(Some(uptime)), Some(boot)) = (held.when, boot) {
            held.when = Timestamp::from_duration(boot + uptime).map_or(held.when, When::At);
        }
        if held.host.is_none() && held.form().is_some() {
            held.host.clone_from(&host);
        }
    }
    let offset = lead(&old[a], &new[b]).unwrap_or_default();

    let (mut all, mut pairs) = (Vec::new(), pairs.iter().peekable());
    let mut old = old.into_iter().enumerate().peekable();
    for (at, held) in new.into_iter().enumerate() {
        let copy = pairs.next_if(|pair| pair.1 == at);
        let time = held.when.clock().map(|it| it + offset);
        let end = pairs.peek().map_or(usize::MAX, |pair| pair.0);
        let comes_first = |(place, it): &(usize, Held)| match copy {
            Some(pair) => *place <= pair.0,
            None => *place < end && time.is_some() && it.when.clock() <= time,
        };
        all.extend(std::iter::from_fn(|| Some(old.next_if(comes_first)?.1)));
        if copy.is_none() {
            all.push(held);
        }
    }
    all.extend(old.map(|(_, held)| held));
    all
}
