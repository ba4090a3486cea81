// SPDX-License-Identifier: GPL-2.0

//! The faults that the drive's entries and the host's record tell of.

use super::pairing;
use crate::model::{Drive, Fault, Kind, Line, Observation, Source, What, When};
use errlog::spec::class::Class;
use errlog::spec::opcode::NO_QUEUE;
use std::collections::HashSet;

/// The lines of one class and source, and how many of them lack their other half.
#[derive(Clone, Copy, Default)]
pub struct Count {
    pub all: u64,
    pub unpaired: u64,
}

/// What is on record, to hold against the module's counters.
#[derive(Default)]
pub struct Held<'a> {
    pub entries: [Count; Class::ALL.len()],
    pub failures: [Count; Class::ALL.len()],
    pub events: u64,
    pub timeouts: u64,
    /// The faults of the lines that lack their other half.
    pub unpaired: Vec<Fault<'a>>,
}

type Seen<'a> = (&'a Observation, &'a Line);

pub fn faults(drive: &Drive) -> (Vec<Fault<'_>>, Held<'_>) {
    let all = drive.observations.iter().rev();
    let all = all.filter_map(|seen| Some((seen, seen.line()?)));
    let (entries, failures): (Vec<_>, Vec<_>) = all.partition(|(_, it)| it.source == Source::Drive);
    let mut held = Held::default();
    for (seen, entry) in &entries {
        held.entries[entry.class() as usize].all += seen.count;
    }
    let mut has_unkept = false;
    for seen in &drive.observations {
        if let What::Unkept(unkept) = &seen.what {
            let count = match unkept.source {
                Source::Drive => &mut held.entries[unkept.class as usize].all,
                Source::Host => &mut held.failures[unkept.class as usize].all,
            };
            *count = count.saturating_add(seen.count);
            let is_timeout = unkept.source == Source::Host
                && unkept.like.as_ref().is_some_and(|it| it.timed_out);
            held.timeouts = held
                .timeouts
                .saturating_add(seen.count * u64::from(is_timeout));
            has_unkept = true;
        }
    }
    let entries = without_repeats(entries);
    let [entry_lines, failure_lines] =
        [&entries, &failures].map(|all| Vec::from_iter(all.iter().map(|(_, line)| *line)));

    let mut of_entries = Vec::from_iter(entries.iter().map(|&it| Some(fault(it))));
    let mut is_paired = vec![false; entries.len()];
    let mut of_host = Vec::new();
    for (&(seen, failure), partner) in failures
        .iter()
        .zip(pairing::pair(&entry_lines, &failure_lines))
    {
        let count = &mut held.failures[failure.class() as usize];
        count.all = count.all.saturating_add(seen.count);
        held.events += seen.count * u64::from(failure.aen.is_some());
        held.timeouts = held
            .timeouts
            .saturating_add(seen.count * u64::from(failure.timed_out));
        let Some(at) = partner else {
            count.unpaired += seen.count;
            held.unpaired
                .extend(has_unkept.then(|| fault((seen, failure))));
            of_host.push(fault((seen, failure)));
            continue;
        };
        is_paired[at] = true;
        if !pairing::stands_for(entry_lines[at], failure) {
            of_entries[at] = None;
            of_host.push(fault((seen, failure)));
        } else if let Some(entry) = of_entries[at].as_mut() {
            // It was on the first page, but the host saw it happen. Or it is an older one with the
            // same command id, which must not take the failure back before an acknowledgement.
            let is_older = entry
                .when
                .time()
                .is_some_and(|it| Some(it) < seen.when.time());
            if !entry.when.is_new() || is_older {
                entry.when = seen.when;
            }
        }
    }
    for ((seen, entry), is_paired) in entries.iter().zip(is_paired) {
        if seen.when.is_new() && !is_paired {
            held.entries[entry.class() as usize].unpaired += seen.count;
            held.unpaired
                .extend(has_unkept.then(|| fault((seen, entry))));
        }
    }
    let faults = of_entries.into_iter().flatten().chain(of_host).collect();
    (faults, held)
}

/// A drive that keeps its log gives its old entries again at each boot. Only the first counts.
fn without_repeats(mut entries: Vec<Seen>) -> Vec<Seen> {
    let identity = |it: &Line| {
        (
            it.number,
            it.sqid,
            it.cmdid,
            it.status_field.map(|s| s.0),
            it.lba,
        )
    };
    let new = entries.iter().filter(|(seen, _)| seen.when.is_new());
    let mut known: HashSet<_> = new.map(|(_, entry)| identity(entry)).collect();
    // Oldest first, and so with a time before those that have none.
    let mut old = Vec::from_iter(
        (0..entries.len())
            .rev()
            .filter(|&at| !entries[at].0.when.is_new()),
    );
    old.sort_by_key(|&at| {
        (
            entries[at].0.when == When::Unknown,
            entries[at].0.when.seen(),
        )
    });
    let mut is_repeat = vec![false; entries.len()];
    for at in old {
        let (seen, entry) = entries[at];
        is_repeat[at] = known.contains(&identity(entry));
        // Entries that were read from one page, and are alike, are still several.
        if entry.is_backlog || seen.when != When::Unknown {
            known.insert(identity(entry));
        }
    }
    let mut is_repeat = is_repeat.into_iter();
    entries.retain(|_| is_repeat.next() == Some(false));
    entries
}

fn fault((seen, line): Seen) -> Fault {
    Fault::of(kind_of_line(line), seen)
}

pub fn kind_of_line(line: &Line) -> Kind {
    match kind_of(line.class()) {
        _ if line.timed_out => Kind::Hang,
        // A target that refuses a Connect says nothing of the drive behind it.
        Some(Kind::Device) if line.is_fabrics_command() => Kind::Path,
        Some(kind) => kind,
        None if line.is_cancelled() && !line.is_junk => Kind::Rejected,
        None if line.source == Source::Host => kind_of_failure(line),
        None => kind_of_entry(line),
    }
}

/// The kind, if the class settles it.
pub fn kind_of(class: Class) -> Option<Kind> {
    match class {
        Class::Media => Some(Kind::Media),
        Class::Device => Some(Kind::Device),
        Class::Path => Some(Kind::Path),
        Class::Vendor => Some(Kind::Vendor),
        Class::Host | Class::Unknown => None,
    }
}

fn kind_of_entry(entry: &Line) -> Kind {
    let is_rejection = entry.class() == Class::Host && entry.sqid.is_some();
    let may_be_media = entry.sqid == Some(NO_QUEUE) && entry.raw_media_status().is_some();
    if entry.is_junk {
        Kind::Junk
    } else if entry.is_blank() {
        Kind::Blank
    } else if entry.is_from_io_queue() && !entry.is_passthrough {
        Kind::FailedIo
    } else if is_rejection && !may_be_media {
        Kind::Rejected
    } else {
        Kind::Unclear
    }
}

/// Of the commands that are no fault by their class, the host records only its own I/O.
fn kind_of_failure(failure: &Line) -> Kind {
    match (failure.class(), &failure.aen) {
        (_, None) if !failure.is_passthrough => Kind::FailedIo,
        (Class::Host, None) => Kind::Rejected,
        (Class::Host, Some(_)) => Kind::Doorbell,
        _ => Kind::Unclear,
    }
}
