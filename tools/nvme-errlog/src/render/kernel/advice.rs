// SPDX-License-Identifier: GPL-2.0

//! The likely cause, and what to try, the cheapest first.

use super::story::{is_timeout, latest, story};
use crate::model::kernel::{Action, Event};
use crate::model::{Drive, Fault, Kind};

const POWER_SAVING: &str = "`nvme_core.default_ps_max_latency_us=0 pcie_aspm=off pcie_port_pm=off`";

/// `None` where the kind alone says what to do.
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
    if has(|it| *it == Event::NoPath) && !is_fabrics(drive) {
        "A lost target prints this, but so does a drive that is unbound or removed on purpose. The \
         lines before it tell which, so give the whole kernel log."
            .into()
    } else if is_fabrics(drive) {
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
    } else if story
        .iter()
        .any(|it| it.weight.is_some_and(|it| it.kind == Kind::Fatal))
    {
        "The controller itself reported the failure, so the drive or its firmware is the likely \
         cause. First turn the machine off and on, since a reboot may not do. Back up the data \
         once the drive is back, and update its firmware. If it happens again, replace it."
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
                    | Timeout {
                        action: Action::Reconnect,
                        ..
                    }
            )
        })
}
