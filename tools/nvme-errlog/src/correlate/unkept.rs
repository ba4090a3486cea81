// SPDX-License-Identifier: GPL-2.0

//! The faults of which the store has kept only the number.
//!
//! Such entries and failures cannot be paired. Each is taken for the other half of one of its kind
//! that lacks that, so the sum can be too low but never too high.

use super::lines::{kind_of, kind_of_line};
use crate::model::{Drive, Fault, Kind, Line, Source, Unkept, What, When};
use errlog::spec::class::Class;
use std::collections::BTreeMap;

/// `unpaired` are the faults of the entries and failures that were kept, and lack their other half.
pub fn faults<'a>(drive: &'a Drive, unpaired: &[Fault]) -> Vec<Fault<'a>> {
    let ack = drive.acknowledged();
    let key = |kind, when: When| {
        (
            kind,
            ack.zip(when.seen()).is_some_and(|(ack, it)| it <= ack),
        )
    };
    let mut entries = BTreeMap::<_, u64>::new();
    let mut failures = BTreeMap::<_, u64>::new();
    let add = |counts: &mut BTreeMap<_, u64>, fault: &Fault| {
        let count = counts.entry(key(fault.kind, fault.when)).or_default();
        *count = count.saturating_add(fault.count);
    };
    let pair = |counts: &mut BTreeMap<_, u64>, kind, fault: &mut Fault| {
        let count = counts.entry(key(kind, fault.when)).or_default();
        (fault.count, *count) = (
            fault.count.saturating_sub(*count),
            count.saturating_sub(fault.count),
        );
    };
    for fault in unpaired {
        match fault.line().map(|line| line.source) {
            Some(Source::Drive) => add(&mut entries, fault),
            _ => add(&mut failures, fault),
        }
    }

    let of = |source| {
        (drive.observations.iter().rev()).filter_map(move |seen| match &seen.what {
            What::Unkept(it) if it.source == source => Some((&**it, Fault::of(kind(it), seen))),
            _ => None,
        })
    };
    // An event that announced a media error is no fault of its own.
    let mut announced = entries.clone();
    of(Source::Drive).for_each(|(_, fault)| add(&mut announced, &fault));
    let mut faults = Vec::new();
    for (unkept, mut fault) in of(Source::Host) {
        pair(&mut entries, fault.kind, &mut fault);
        if fault.kind == Kind::Device && unkept.like.as_ref().is_none_or(|it| it.aen.is_some()) {
            pair(&mut announced, Kind::Media, &mut fault);
        }
        add(&mut failures, &fault);
        faults.push(fault);
    }
    for (_, mut fault) in of(Source::Drive) {
        pair(&mut failures, fault.kind, &mut fault);
        faults.push(fault);
    }
    faults.retain(|fault| fault.count > 0);
    // A fault with no line cannot say whose command it was. Of unknown age it weighs no more.
    for fault in &mut faults {
        let like = fault.evidence.and_then(|seen| match &seen.what {
            What::Unkept(unkept) => unkept.like.as_ref(),
            _ => None,
        });
        if let Some(time) = fault
            .when
            .time()
            .filter(|_| like.is_some_and(Line::is_ours))
        {
            fault.when = When::Before(time);
        }
    }
    faults
}

fn kind(unkept: &Unkept) -> Kind {
    match (&unkept.like, kind_of(unkept.class), unkept.source) {
        (Some(line), ..) => kind_of_line(line),
        (None, Some(kind), _) => kind,
        (None, None, Source::Host) => Kind::FailedIo,
        (None, None, Source::Drive) if unkept.class == Class::Host => Kind::Rejected,
        (None, None, Source::Drive) => Kind::Unclear,
    }
}
