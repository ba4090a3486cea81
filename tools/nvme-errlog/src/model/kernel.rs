// SPDX-License-Identifier: GPL-2.0

//! A message of the kernel's that bears on a drive.
//!
//! The store keeps these types as they are serialized, so a variant or a field is never renamed.

use super::kind::Kind;
use super::line::Blocks;
use super::pcie::Address;
use errlog::spec::{class::Class, opcode::Context, status::Status};
use serde::{Deserialize, Serialize};

/// The bits of a command's id that are its tag.
pub const TAG: u16 = 0xfff;
/// Controller Fatal Status.
pub const CSTS_FATAL: u32 = 1 << 1;

#[derive(Clone, Debug, Deserialize, PartialEq, Serialize)]
pub struct Message {
    /// The kernel's words on one line, without what a logger has put before them.
    pub text: Box<str>,
    pub subject: Subject,
    pub event: Event,
    /// Its number in `/dev/kmsg`, or its place in a file.
    pub sequence: u64,
    /// Those of a failed command, in the drive's own size, where that is known.
    pub blocks: Option<Blocks>,
    /// What it counts as, given the messages before it. Most are harmless, or only consequences.
    pub weight: Option<Weight>,
}

#[derive(Clone, Copy, Debug, Deserialize, Eq, Hash, PartialEq, Serialize)]
pub struct Weight {
    pub kind: Kind,
    /// It is no fault of its own, but tells what became of the latest one of this kind.
    pub revises: Option<Kind>,
    /// The controller was reset for it.
    pub is_reset: bool,
}

/// The device that a message names.
#[derive(Clone, Copy, Debug, Deserialize, Eq, Hash, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Subject {
    /// `nvme0`.
    Controller(u32),
    /// `nvme0n1`, or the path `nvme0c2n1`. Its `number` need not be the NSID.
    Disk {
        subsystem: u32,
        path: Option<u32>,
        number: u32,
    },
    /// A PCI function that the nvme driver has.
    Function(Address),
    /// Any PCI function: a port, a drive, or another device.
    Pci(Address),
    Machine,
}

#[derive(Clone, Debug, Deserialize, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Event {
    /// The machine has started.
    Boot,
    /// The port leads to these buses.
    Bridge {
        first: u8,
        last: u8,
    },
    /// The driver has taken a PCI function, and given it this name.
    Probe(Address),
    /// A fabrics controller has been made for the subsystem with this NQN.
    Connect(Box<str>),
    /// The module says which drive the controller is, and perhaps that it has died.
    Identity {
        model: Box<str>,
        serial: Box<str>,
        is_lost: bool,
    },
    /// The I/O queues are up.
    Ready,
    /// A command was not answered in time.
    Timeout {
        sqid: u16,
        tag: u16,
        opcode: Option<u8>,
        action: Action,
    },
    /// A command was not answered in time, and CSTS shows why.
    Down {
        csts: u32,
        pci_status: Option<u16>,
    },
    /// Its configuration space reads all ones.
    Inaccessible,
    /// It did not become ready, or did not answer Identify, as it was being started.
    NotReady,
    /// It did not finish shutting down.
    NoShutdown,
    /// It did not start or shut down, and had the fatal status in CSTS.
    Fatal,
    /// A reset, the probe or PCIe's recovery has failed, and the driver has given up.
    GivenUp,
    /// It has announced a persistent internal error.
    InternalError,
    /// A command has failed with this status field.
    Failed {
        opcode: u8,
        status: u16,
        is_passthrough: bool,
    },
    /// The block layer has failed a request. A sector has 512 bytes.
    BlockError {
        error: BlockError,
        sector: u64,
    },
    /// A completion for no command.
    StrayCompletion,
    /// The IOMMU has blocked a DMA.
    DmaFault,
    /// A port has been told of a PCIe error by `source`. The report on it should follow.
    PcieNotice {
        source: Address,
        is_corrected: bool,
    },
    PcieError {
        is_corrected: bool,
    },
    /// The report before this one, which did not say so, was of an uncorrected error.
    PcieUncorrected,
    /// PCIe's recovery has cut the link, and resets the drive.
    Frozen,
    RecoveryFailed,
    /// Somebody has asked for the slot to be turned off, or has taken that back.
    Button {
        slot: Box<str>,
        is_off: bool,
    },
    /// The slot has lost its link, its card or its power.
    SlotDown {
        slot: Box<str>,
    },
    /// The connection to the target has broken, or is to be made again.
    Disconnected,
    ConnectFailed,
    /// The host has stopped trying to reconnect.
    Abandoned,
    /// Multipath has no way to the namespace left, and fails its I/O.
    NoPath,
    /// A fabrics controller is being deleted, whoever wanted that.
    Removed,
    /// Somebody has asked for a reset.
    Reset,
    /// A disk's capacity has gone to 0, as at the end of any removal.
    Emptied,
    /// A file system, the page cache or multipath has met with a failure, and does not say why.
    Consequence,
    /// It speaks of a failure in words that this program does not know.
    Unknown,
    /// It is harmless, or only follows from another message.
    Other,
}

/// What the driver does about a timeout.
#[derive(Clone, Copy, Debug, Deserialize, Eq, Hash, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Action {
    /// Nothing more: the answer was there, and only the interrupt was missing.
    Poll,
    Abort,
    Reset,
    Disable,
    Reconnect,
}

#[derive(Clone, Copy, Debug, Deserialize, Eq, Hash, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum BlockError {
    Medium,
    Protection,
    Transport,
    Unsupported,
    Other,
}

impl Message {
    /// Whether it tells of more than a drive's orderly coming and going.
    pub fn is_news(&self) -> bool {
        let is_failure = matches!(
            self.event,
            Event::BlockError { .. } | Event::Emptied | Event::Consequence | Event::Unknown
        );
        self.weight.is_some() || is_failure
    }

    /// The name and the class of a failed command's status.
    pub fn status(&self) -> Option<(&'static str, Class)> {
        let Event::Failed { opcode, status, .. } = self.event else {
            return None;
        };
        Some(Status(status).describe(Context {
            sqid: matches!(self.subject, Subject::Disk { .. }).into(),
            csi: None,
            opcode: Some(opcode),
            fctype: None,
        }))
    }

    /// The class that an entry would have for the same fault.
    pub fn class(&self) -> Option<Class> {
        match self.weight?.kind {
            Kind::Media => Some(Class::Media),
            Kind::Device | Kind::Fatal => Some(Class::Device),
            Kind::Path => Some(Class::Path),
            _ => self.status().map(|(_, class)| class),
        }
    }

    /// A short name for its kind, which stays the same from release to release.
    pub fn name(&self) -> &'static str {
        match self.event {
            Event::Boot => "boot",
            Event::Bridge { .. } => "bridge",
            Event::Probe(_) => "probe",
            Event::Connect(_) => "connect",
            Event::Identity { is_lost: false, .. } => "identity",
            Event::Identity { is_lost: true, .. } => "controller_lost",
            Event::Ready => "ready",
            Event::Timeout { action, .. } => match action {
                Action::Poll => "timeout_polled",
                Action::Abort => "timeout_abort",
                Action::Reset => "timeout_reset",
                Action::Disable => "timeout_disable",
                Action::Reconnect => "timeout_reconnect",
            },
            Event::Down { .. } => "controller_down",
            Event::Inaccessible => "inaccessible",
            Event::NotReady => "not_ready",
            Event::NoShutdown => "shutdown_incomplete",
            Event::Fatal => "fatal_status",
            Event::GivenUp => "given_up",
            Event::InternalError => "persistent_internal_error",
            Event::Failed { .. } => "command_failed",
            Event::BlockError { .. } => "block_error",
            Event::StrayCompletion => "stray_completion",
            Event::DmaFault => "dma_fault",
            Event::PcieNotice {
                is_corrected: true, ..
            }
            | Event::PcieError { is_corrected: true } => "pcie_corrected",
            Event::PcieNotice { .. } | Event::PcieError { .. } | Event::PcieUncorrected => {
                "pcie_uncorrected"
            }
            Event::Frozen => "pcie_recovery",
            Event::RecoveryFailed => "pcie_recovery_failed",
            Event::Button { .. } => "slot_button",
            Event::SlotDown { .. } => "slot_down",
            Event::Disconnected => "disconnected",
            Event::ConnectFailed => "connect_failed",
            Event::Abandoned => "reconnect_given_up",
            Event::NoPath => "no_path",
            Event::Removed => "removed",
            Event::Reset => "reset",
            Event::Emptied => "capacity_zero",
            Event::Consequence => "consequence",
            Event::Unknown => "unknown",
            Event::Other => "other",
        }
    }
}

/// Applies each revision to the fault that it revises, so that a fault has one weight. The weights
/// are oldest first, each with the number of messages that it stands for.
pub fn settle(weights: &mut [(Option<Weight>, u64)]) {
    /// No more messages than these come between a fault and its revision.
    const REACH: usize = 1024;
    for at in 0..weights.len() {
        let (earlier, [(slot, _), ..]) = weights.split_at_mut(at) else {
            return;
        };
        let Some(weight) = slot else { continue };
        let Some(revised) = weight.revises.take() else {
            continue;
        };
        let later = *weight;
        let earlier = earlier.iter_mut().rev().take(REACH);
        for (old, _) in earlier.filter(|(_, count)| *count == 1) {
            let Some(fault) = old.as_mut().filter(|it| it.kind == revised) else {
                continue;
            };
            // A loss has the time of its last message, so that `--since` cannot hide it.
            if later.kind == Kind::Lost {
                *old = None;
                break;
            }
            *slot = None;
            // An outage explains all the timeouts back to the one that began it.
            let goes_on = (revised, later.kind) == (Kind::Hang, Kind::Path) && !fault.is_reset;
            fault.kind = later.kind;
            fault.is_reset |= later.is_reset;
            if !goes_on {
                break;
            }
        }
    }
}
