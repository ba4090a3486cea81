// SPDX-License-Identifier: GPL-2.0

//! The story of a drive that hung, dropped out or died: what happened in which order, the likely
//! cause, and the cheapest thing to try. It says no more than the messages show.

mod advice;
mod story;

pub use advice::advice;

use super::words::{self, counted};
use crate::model::kernel::{BlockError, Event, Message};
use crate::model::{Drive, Fault, Kind, Observation, What, When};
use story::{is_timeout, latest, outcome, steps, story};

/// The clause for faults of a kind that the kernel's messages or the link's readings tell of.
pub fn detail(drive: &Drive, kind: Kind, faults: &[Fault]) -> Option<String> {
    let count = faults
        .iter()
        .map(|it| it.count)
        .fold(0, u64::saturating_add);
    let resets = faults
        .iter()
        .map(|it| it.resets)
        .fold(0, u64::saturating_add);
    let events = || faults.iter().filter_map(Fault::message).map(|it| &it.event);
    let times = when(faults);
    Some(match kind {
        Kind::Lost => {
            let steps = steps(&story(drive, latest(faults)?));
            let story = if steps.is_empty() {
                "its state is dead".into()
            } else {
                steps.join(", then ")
            };
            format!(
                "the controller was lost{}{times}: {story}",
                how_often(count)
            )
        }
        Kind::Fatal => format!(
            "the controller reported a fatal status{}{times}{}",
            how_often(count),
            outcome(drive, faults)
        ),
        Kind::Dropout => {
            let is_on_bus = |it: &Event| {
                matches!(
                    it,
                    Event::Down {
                        pci_status: Some(..=0xfffe),
                        ..
                    }
                )
            };
            let what = if events().next().is_some() && events().all(is_on_bus) {
                "the controller's registers read all ones"
            } else {
                "the drive left the bus"
            };
            format!(
                "{what}{}{times}{}",
                how_often(count),
                outcome(drive, faults)
            )
        }
        Kind::Hang if events().any(|it| !is_timeout(it)) && !events().any(is_timeout) => {
            format!(
                "the controller was too slow to start or to shut down{}{times}",
                how_often(count)
            )
        }
        Kind::Hang => {
            let reset = match resets {
                0 => String::new(),
                _ => format!(
                    ", and the controller was reset for that{}",
                    how_often(resets)
                ),
            };
            format!(
                "{} timed out{times}{reset}",
                counted(count, "command", "commands")
            )
        }
        Kind::Platform => {
            let of = |is: fn(&Event) -> bool, one, many| {
                let faults = faults
                    .iter()
                    .filter(|it| it.message().is_some_and(|it| is(&it.event)));
                let count = faults.map(|it| it.count).fold(0, u64::saturating_add);
                (count > 0).then(|| counted(count, one, many))
            };
            let parts = [
                of(
                    is_timeout,
                    "command was answered, but no interrupt came",
                    "commands were answered, but no interrupt came",
                ),
                of(
                    |it| *it == Event::DmaFault,
                    "DMA by the drive was blocked by the IOMMU",
                    "DMAs by the drive were blocked by the IOMMU",
                ),
                of(
                    |it| *it == Event::StrayCompletion,
                    "completion came for no command",
                    "completions came for no command",
                ),
            ];
            Vec::from_iter(parts.into_iter().flatten()).join(", and ") + &times
        }
        Kind::Link | Kind::CorrectedLink => {
            let which = if kind == Kind::Link {
                "uncorrected"
            } else {
                "corrected"
            };
            let errors =
                counted(count, "PCIe error", "PCIe errors").replacen(' ', &format!(" {which} "), 1);
            let is_dated = faults.iter().all(|it| it.when.is_new());
            let times = if is_dated {
                &times
            } else {
                ", by the counters in sysfs"
            };
            format!("{errors} on the drive or a port above it{times}")
        }
        Kind::Narrowed => {
            let widths = drive.observations.iter().filter_map(width);
            let (now, most) = (width(faults.first()?.evidence?)?, widths.max()?);
            format!(
                "the PCIe link has {} of the {most} that it had",
                counted(now, "lane", "lanes")
            )
        }
        Kind::Path
            if events()
                .any(|it| !matches!(it, Event::Failed { .. } | Event::BlockError { .. })) =>
        {
            let how_often = if resets == 0 {
                String::new()
            } else {
                how_often(resets)
            };
            format!(
                "the connection to the target failed{how_often}{times}{}",
                outcome(drive, faults)
            )
        }
        _ => return None,
    })
}

/// The status and the place of a failed command, less its blocks.
pub fn example(message: &Message) -> Option<String> {
    match message.event {
        Event::Failed { status, .. } => {
            words::with_code(&message.status().map(|it| it.0.into()), Some(status))
        }
        Event::BlockError { error, sector } => {
            let name = match error {
                BlockError::Medium => "a critical medium error",
                BlockError::Protection => "a protection error",
                BlockError::Transport => "a transport error",
                BlockError::Unsupported | BlockError::Other => "an I/O error",
            };
            let place = format!(" in the request at 512-byte sector {sector}");
            Some(format!(
                "{name}{}",
                if message.blocks.is_none() { &place } else { "" }
            ))
        }
        Event::InternalError => Some("persistent_internal_error".into()),
        _ => None,
    }
}

/// What the messages hold that is no fault of the drive's, but should not go unsaid.
pub fn remarks(drive: &Drive) -> Vec<String> {
    let count = |is: fn(&Message) -> bool| {
        let messages = drive.messages().filter(|(_, message)| is(message));
        messages
            .map(|(seen, _)| seen.count)
            .fold(0, u64::saturating_add)
    };
    let mut clauses = Vec::new();
    let failed = count(
        |it| matches!(it.event, Event::BlockError { error, .. } if error != BlockError::Unsupported),
    );
    if failed > 0 && count(|it| it.weight.is_some()) == 0 {
        let requests = counted(failed, "request", "requests");
        clauses.push(format!(
            "the host called off {requests}, as it does in a reset or a removal"
        ));
    }
    if let Some((_, first)) = drive.messages().find(|(_, it)| it.event == Event::Unknown) {
        let messages = counted(
            count(|it| it.event == Event::Unknown),
            "kernel message",
            "kernel messages",
        );
        clauses.push(format!(
            "{messages} could not be judged (\"{}\")",
            first.text
        ));
    }
    let is_effect = |it: &Message| matches!(it.event, Event::Emptied | Event::Consequence);
    let effect = drive.messages().find(|(_, it)| is_effect(it));
    if let Some((_, first)) = effect.filter(|_| failed == 0 && count(|it| it.weight.is_some()) == 0)
    {
        clauses.push(format!(
            "a disk went away or its I/O failed, and the lines do not show why (\"{}\")",
            first.text
        ));
    }
    clauses.extend(drive.doubts.iter().cloned());
    clauses
}

fn how_often(count: u64) -> String {
    match count {
        1 => String::new(),
        2 => " twice".into(),
        _ => format!(" {count} times"),
    }
}

/// Such as " at [7001.1]", as dmesg gives the time since boot.
fn when(faults: &[Fault]) -> String {
    let times = || {
        faults
            .iter()
            .map(|it| it.when)
            .filter(|it| it.clock().is_some())
    };
    let text = |when: When| match when.time() {
        Some(time) => words::local(time),
        None => format!(
            "{:.0} s after boot",
            when.clock().unwrap_or_default().as_secs_f64().floor()
        ),
    };
    let first = times().min_by_key(|it| it.clock()).map(text);
    match first.zip(times().max_by_key(|it| it.clock()).map(text)) {
        Some((first, last)) if first == last => format!(" at {first}"),
        Some((first, last)) => format!(
            " between {} and {last}",
            first.trim_end_matches(" after boot")
        ),
        None => String::new(),
    }
}

fn width(seen: &Observation) -> Option<u8> {
    match seen.what {
        What::Link(link) => link.width,
        _ => None,
    }
}
