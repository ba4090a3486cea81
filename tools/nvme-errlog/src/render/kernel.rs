// SPDX-License-Identifier: GPL-2.0

//! The story of a drive that hung, dropped out or died: what happened in which order, the likely
//! cause, and the cheapest thing to try. It says no more than the messages show.

use super::words::{self, counted};
use crate::model::kernel::{Action, BlockError, Event, Message};
use crate::model::{Drive, Fault, Kind, Observation, What, When};
use jiff::SignedDuration;

const POWER_SAVING: &str = "`nvme_core.default_ps_max_latency_us=0 pcie_aspm=off pcie_port_pm=off`";
/// What came longer before a loss is no part of its story.
const BUILD_UP: SignedDuration = SignedDuration::from_mins(15);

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
            "the controller reported a fatal status{}{times}",
            how_often(count)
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
                    "answer of the drive's came with no interrupt",
                    "answers of the drive's came with no interrupt",
                ),
                of(
                    |it| *it == Event::DmaFault,
                    "DMA of the drive's was blocked by the IOMMU",
                    "DMAs of the drive's were blocked by the IOMMU",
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
            let place = format!(" in the request at sector {sector} of 512 bytes");
            Some(format!(
                "{name}{}",
                if message.blocks.is_none() { &place } else { "" }
            ))
        }
        Event::InternalError => Some("persistent_internal_error".into()),
        _ => None,
    }
}

/// The likely cause and the next step, the cheapest first.
pub fn advice(drive: &Drive, kind: Kind, faults: &[Fault]) -> Option<String> {
    const ACCESS_DENIED: u16 = 0x286;
    let has = |is: fn(&Event) -> bool| {
        faults
            .iter()
            .filter_map(Fault::message)
            .any(|it| is(&it.event))
    };
    let text = match kind {
        Kind::Lost => return Some(for_loss(drive, latest(faults)?)),
        Kind::Dropout => {
            return Some(format!(
            "Power saving, the supply, the slot or the drive can each cause this. Keep a backup, \
             and first boot with {POWER_SAVING}. If it still happens, reseat the drive or try \
             another slot, and look for newer firmware."
        ))
        }
        Kind::Hang if is_fabrics(drive) => {
            "The network, the target or the drive behind it can each cause this. The target's own \
             log tells them apart, so look there first."
        }
        Kind::Hang => {
            return Some(format!(
            "The drive's firmware and power saving are the usual causes. Keep a backup, and first \
             boot with {POWER_SAVING}. If it still happens, update the firmware, and then suspect \
             the drive."
        ))
        }
        Kind::Platform if has(is_timeout) => {
            "The drive did its part, so suspect the platform or the hypervisor. First try a newer \
             kernel or BIOS; on Intel machines, turn VMD off there."
        }
        Kind::Platform => {
            "The kernel, the BIOS or the drive's firmware can each cause this. First try a newer \
             kernel, and then newer firmware."
        }
        Kind::CorrectedLink => {
            "No data was lost. The link's power saving or a poor contact is the usual cause. First \
             boot with `pcie_aspm.policy=performance`; if it goes on, reseat the drive, and check \
             its slot, riser and cable."
        }
        Kind::Link | Kind::Narrowed => {
            "The slot, a riser, a cable or the drive can each cause this. First reseat the drive. \
             If the trouble follows it to another slot, it is the drive's."
        }
        Kind::Path if has(|_| true) => {
            "This says nothing of the drive behind the target. Check the network, the target and \
             `nvme list-subsys`."
        }
        Kind::FailedIo
            if has(|it| {
                matches!(
                    it,
                    Event::Failed {
                        status: ACCESS_DENIED,
                        ..
                    }
                )
            }) =>
        {
            "The drive denies access, as a locked one does, and no block is bad. Unlock it."
        }
        Kind::FailedIo if has(|it| matches!(it, Event::BlockError { .. })) => {
            "These lines do not say why it failed. Back up the data, and give the whole kernel log."
        }
        Kind::FailedIo if has(|_| true) => {
            "The drive refused it. Back up the data, and see what the status means."
        }
        _ => return None,
    };
    Some(text.into())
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
    if drive.lacks_kernel_log {
        clauses.push("the kernel log could not be read".into());
    }
    clauses
}

fn for_loss(drive: &Drive, loss: &Fault) -> String {
    let story = story(drive, loss);
    let has = |is: fn(&Event) -> bool| story.iter().any(|message| is(&message.event));
    let is_off_bus =
        has(|it| matches!(it, Event::Down { csts: u32::MAX, .. } | Event::Inaccessible));
    let is_hung = has(|it| {
        is_timeout(it)
            || matches!(
                it,
                Event::NotReady | Event::Down { .. } | Event::InternalError
            )
    });
    let has_link_errors = story
        .iter()
        .any(|it| it.name().starts_with("pcie_") && it.name() != "pcie_corrected");
    if is_fabrics(drive) {
        "This says nothing of the drive behind the target. Check the network and the target, and \
         connect again."
            .into()
    } else if has(|it| matches!(it, Event::SlotDown { .. })) && !is_hung {
        "If somebody pulled the drive out, that is all. If not, the slot, its power or the drive \
         can each be the cause: first reseat the drive, and then try it in another slot."
            .into()
    } else if has_link_errors {
        "The link is the likely cause. First turn the machine off and reseat the drive. Back up \
         the data once it is back. If the trouble follows the drive to another slot, replace it."
            .into()
    } else if is_off_bus {
        format!(
            "Power saving, the supply, the slot or the drive can each cause this. First turn the \
             machine off and on, since a reboot may not do, and boot with {POWER_SAVING}. Back up \
             the data once it is back. If it happens again, reseat the drive or try another slot, \
             and look for newer firmware; only then suspect the drive."
        )
    } else {
        let cause = if is_hung {
            "The drive's firmware or its power saving is the likely cause"
        } else {
            "The kernel log at hand does not show why"
        };
        format!(
            "{cause}. First turn the machine off and on, since a reboot may not do, and boot with \
             {POWER_SAVING}. Back up the data once the drive is back, and update its firmware. If \
             it happens again, or in another machine too, replace it."
        )
    }
}

/// The messages around a loss: from when the controller last worked until it next did.
fn story<'a>(drive: &'a Drive, loss: &Fault) -> Vec<&'a Message> {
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
fn steps(story: &[&Message]) -> Vec<String> {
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
            Event::Down { .. } => "it stopped answering",
            Event::Inaccessible => "it could not be reached to power it up",
            Event::NotReady => "it did not become ready",
            Event::InternalError => "it reported a persistent internal error",
            Event::GivenUp => "the kernel gave it up",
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
fn outcome(drive: &Drive, faults: &[Fault]) -> &'static str {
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

fn latest<'a, 'b>(faults: &'b [Fault<'a>]) -> Option<&'b Fault<'a>> {
    faults.iter().rev().max_by_key(|fault| fault.when.time())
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

fn is_timeout(event: &Event) -> bool {
    matches!(event, Event::Timeout { .. } | Event::Down { .. })
}

fn is_fabrics(drive: &Drive) -> bool {
    let is_targets = drive
        .identity
        .address
        .as_ref()
        .is_some_and(|it| it.contains("traddr="));
    is_targets
        || drive.messages().any(|(_, message)| {
            use Event::*;
            matches!(
                message.event,
                Connect(_)
                    | Disconnected
                    | ConnectFailed
                    | Abandoned
                    | NoPath
                    | Timeout {
                        action: Action::Reconnect,
                        ..
                    }
            )
        })
}

fn width(seen: &Observation) -> Option<u8> {
    match seen.what {
        What::Link(link) => link.width,
        _ => None,
    }
}
