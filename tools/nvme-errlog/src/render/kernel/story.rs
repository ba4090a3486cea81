// SPDX-License-Identifier: GPL-2.0

//! What happened before and after a fault, in the order of the messages.

use crate::model::kernel::{Action, BlockError, Event, Message};
use crate::model::{Drive, Fault, Kind, Observation};
use jiff::SignedDuration;

/// What came longer before a loss is no part of its story.
const BUILD_UP: SignedDuration = SignedDuration::from_mins(15);

/// The messages around a loss: from when the controller last worked until it next did.
pub fn story<'a>(drive: &'a Drive, loss: &Fault) -> Vec<&'a Message> {
    let all = Vec::from_iter(drive.messages());
    let is_loss =
        |(seen, _): &(&Observation, _)| loss.evidence.is_some_and(|it| std::ptr::eq(it, *seen));
    let Some(at) = all.iter().position(is_loss) else {
        return Vec::new();
    };
    let belongs = |(seen, message): &&(&Observation, &Message)| {
        let is_start = matches!(
            message.event,
            Event::Ready | Event::Probe(_) | Event::Connect(_)
        );
        let times = seen.when.clock().zip(all[at].0.when.clock());
        !is_start && times.is_none_or(|(a, b)| a.saturating_sub(b).abs() <= BUILD_UP)
    };
    let first = at - all[..at].iter().rev().take_while(belongs).count();
    let story = all[first..].iter().take_while(belongs);
    story.map(|(_, message)| *message).collect()
}

/// Each thing that happened, once.
pub fn steps(story: &[&Message]) -> Vec<String> {
    let mut steps = Vec::new();
    let is_told = story.iter().any(|it| {
        matches!(
            it.event,
            Event::GivenUp | Event::Abandoned | Event::SlotDown { .. }
        )
    });
    for message in story {
        let step = match &message.event {
            Event::Timeout {
                action: Action::Poll,
                ..
            } => continue,
            Event::Timeout {
                action: Action::Reset,
                ..
            } => "the kernel reset it after a timeout",
            Event::Timeout {
                action: Action::Disable,
                ..
            } => "it did not answer while being started or stopped",
            Event::Timeout { .. } => "I/O timed out",
            Event::Down {
                csts: u32::MAX,
                pci_status: Some(..=0xfffe),
            } => "its registers read all ones",
            Event::Down { csts: u32::MAX, .. } => "it left the bus",
            Event::Down { .. } if message.weight.is_some_and(|it| it.kind == Kind::Fatal) => {
                "it reported a fatal status"
            }
            Event::Fatal => "it reported a fatal status",
            Event::Down { .. } => "it stopped answering",
            Event::Inaccessible => "it could not be reached to power it up",
            Event::NotReady => "it did not become ready",
            Event::InternalError => "it reported a persistent internal error",
            Event::GivenUp => "the kernel gave up on it",
            Event::Identity { is_lost: true, .. } if !is_told => "it died",
            Event::PcieError {
                is_corrected: false,
            }
            | Event::PcieNotice {
                is_corrected: false,
                ..
            }
            | Event::PcieUncorrected => "PCIe had an uncorrected error",
            Event::Frozen => "PCIe's recovery reset it",
            Event::RecoveryFailed => "PCIe's recovery failed",
            Event::DmaFault => "the IOMMU blocked a DMA",
            Event::SlotDown { slot } => {
                &format!("slot {slot} lost its link, its card or its power")
            }
            Event::Disconnected => "the connection broke",
            Event::ConnectFailed => "reconnecting failed",
            Event::Abandoned => "the host stopped trying",
            Event::NoPath => "no path was left",
            Event::BlockError {
                error: BlockError::Other | BlockError::Transport,
                ..
            } if message.weight.is_none() => {
                "I/O failed as a result, which is no sign of bad blocks"
            }
            _ => continue,
        };
        if !steps.iter().any(|known| known == step) {
            steps.push(step.to_owned());
        }
    }
    steps
}

/// Whether the controller worked again after the latest of these faults.
pub fn outcome(drive: &Drive, faults: &[Fault]) -> &'static str {
    let evidence = latest(faults).and_then(|fault| fault.evidence);
    let is_it = |seen: &Observation| evidence.is_some_and(|it| std::ptr::eq(it, seen));
    let is_end = |it: &Message| {
        it.event == Event::Ready || it.weight.is_some_and(|it| it.kind == Kind::Lost)
    };
    let mut later = drive
        .messages()
        .skip_while(|(seen, _)| !is_it(seen))
        .peekable();
    let is_found = later.peek().is_some();
    match later.find(|(_, message)| is_end(message)) {
        Some((_, message)) if message.event == Event::Ready => ", and it came back",
        None if is_found && drive.is_live => ", and it is not back yet",
        None if is_found => ", and the lines do not show it coming back",
        _ => "",
    }
}

pub fn latest<'a, 'b>(faults: &'b [Fault<'a>]) -> Option<&'b Fault<'a>> {
    faults.iter().rev().max_by_key(|fault| fault.when.time())
}

pub fn is_timeout(event: &Event) -> bool {
    matches!(event, Event::Timeout { .. } | Event::Down { .. })
}
