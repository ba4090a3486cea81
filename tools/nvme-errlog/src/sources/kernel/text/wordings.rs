// SPDX-License-Identifier: GPL-2.0

//! What the kernel prints after a device's name: one row for each wording, from Linux 4.4 on.
//!
//! The first row that matches counts. `template.rs` says how a row is read.

use super::template::{starts_with, Fields};
use crate::model::kernel::{Action, BlockError, Event, Event::*, CSTS_FATAL, TAG};
use crate::model::Blocks;

type Row = (&'static str, fn(&Fields) -> Option<Event>);

/// After `nvme nvme0: ` and `nvme 0000:01:00.0: `.
#[rustfmt::skip]
pub static DRIVER: Table = Table::new(&[
    ("I/O tag # (#) *QID # timeout", |it| timeout(it, it.decimal(3)?, it.decimal(0)?, 2)),
    ("I/O # *QID # timeout", |it| timeout(it, it.decimal(2)?, it.decimal(0)?, 1)),
    ("Timeout I/O # QID #", |it| timed_out(it.decimal(1)?, it.decimal(0)?, None, Action::Abort)),
    ("controller is down; will reset: CSTS=#, PCI_STATUS=#", |it| down(it, it.hex(1))),
    ("controller is down; will reset: CSTS=#", |it| down(it, None)),
    ("Failed status: #, reset controller", |it| down(it, None)),
    ("Unable to change power state from *device inaccessible", |_| Some(Inaccessible)),
    ("can't change power state from *(config space inaccessible)", |_| Some(Inaccessible)),
    ("Refused to change power state, currently in D3", |_| Some(Inaccessible)),
    ("not ready #ms after *giving up", |_| Some(Inaccessible)),
    ("Device not ready; aborting *, CSTS=#", fatal),
    ("Device not ready; aborting shutdown", |_| Some(NoShutdown)),
    ("Device shutdown incomplete", |_| Some(NoShutdown)),
    ("Device not ready; aborting", |_| Some(NotReady)),
    ("Identify Controller failed", |_| Some(NotReady)),
    ("Removing after probe failure", |_| Some(GivenUp)),
    ("Device failed to resume", |_| Some(GivenUp)),
    ("Disabling device after reset failure", |_| Some(GivenUp)),
    ("probe with driver nvme failed", |_| Some(GivenUp)),
    ("error *: probe failed", |_| Some(GivenUp)),
    ("failure state error detected", |_| Some(GivenUp)),
    ("frozen state error detected", |_| Some(Frozen)),
    ("resetting controller due to AER", |_| Some(InternalError)),
    ("resetting controller due to persistent", |_| Some(InternalError)),
    ("resetting controller", |_| Some(Reset)),
    ("globally duplicate IDs", |_| Some(Unknown)),
    ("ignoring nsid", |_| Some(Unknown)),
    ("invalid id # completed on queue", |_| Some(StrayCompletion)),
    ("AMD-Vi: Event logged [IO_PAGE_FAULT", |_| Some(DmaFault)),
    ("pci function %", |it| Some(Probe(it.address(0)?))),
    ("#/#/# default/read/poll queues", |_| Some(Ready)),

    // Fabrics.
    ("new ctrl: NQN \"*\"", |it| Some(Connect(it.text(0)))),
    ("creating # I/O queues", |_| Some(Ready)),
    ("Successfully reconnected", |_| Some(Ready)),
    ("queue #: timeout request #", |it| timed_out(it.decimal(0)?, it.hex(1)?, None, Action::Reconnect)),
    ("queue #: timeout cid # type # opcode #", |it| {
        timed_out(it.decimal(0)?, it.hex::<u16>(1)? & TAG, it.hex(3), Action::Reconnect)
    }),
    ("starting error recovery", |_| Some(Disconnected)),
    ("failed nvme_keep_alive_end_io", |_| Some(Disconnected)),
    ("Reconnecting in # seconds", |_| Some(Disconnected)),
    ("header digest error", |_| Some(Disconnected)),
    ("data digest error", |_| Some(Disconnected)),
    ("RECV for CQE", |_| Some(Disconnected)),
    ("SEND for CQE", |_| Some(Disconnected)),
    ("ANATT timeout", |_| Some(Disconnected)),
    ("failed to connect socket", |_| Some(ConnectFailed)),
    ("rdma connection establishment failed", |_| Some(ConnectFailed)),
    ("Failed reconnect attempt", |_| Some(ConnectFailed)),
    ("Removing controller", |_| Some(Abandoned)),
    ("Removing ctrl: NQN", |_| Some(Removed)),
    ("NVME-FC{#}: new ctrl: NQN \"*\"", |it| Some(Connect(it.text(1)))),
    ("NVME-FC{#}: controller connect complete", |_| Some(Ready)),
    ("NVME-FC{#.#}: io timeout: opcode #", |it| timed_out(it.decimal(1)?, 0, it.decimal(2), Action::Reconnect)),
    ("NVME-FC{#}: controller connectivity lost", |_| Some(Disconnected)),
    ("NVME-FC{#}: transport association", |_| Some(Disconnected)),
    ("NVME-FC{#}: reset: Reconnect attempt failed", |_| Some(ConnectFailed)),
    ("NVME-FC{#}: Max reconnect attempts", |_| Some(Abandoned)),
    ("NVME-FC{#}: dev_loss_tmo (#) expired", |_| Some(Abandoned)),

    // These may sound like trouble. They are harmless, or follow another message.
    ("Abort status", |_| Some(Other)),
    ("Shutdown timeout set to", |_| Some(Other)),
    ("missing or invalid SUBNQN", |_| Some(Other)),
    ("Failed to configure AEN", |_| Some(Other)),
    ("failed to set APST feature", |_| Some(Other)),
    ("NPSS is invalid", |_| Some(Other)),
    ("failed to allocate host memory buffer", |_| Some(Other)),
    ("Identify Descriptors failed", |_| Some(Other)),
    ("Failed to read smart log", |_| Some(Other)),
    ("failed to send request", |_| Some(Other)),
    ("Property Set error", |_| Some(Other)),
    ("Property Get error", |_| Some(Other)),
    ("device [#:#] error status/mask", |_| Some(Other)),
    ("AER: device [#:#] error status/mask", |_| Some(Other)),
    ("AER: Error of this Agent", |_| Some(Other)),
    ("Error of this Agent", |_| Some(Other)),
    ("[ #]", |_| Some(Other)),
    ("AER: [ #]", |_| Some(Other)),
]);

/// After the address of a drive or a port, and perhaps `AER: `, `DPC: ` or `pciehp: `.
#[rustfmt::skip]
pub static PCI: Table = Table::new(&[
    ("PCIe Bus Error: severity=Correct", |_| Some(PcieError { is_corrected: true })),
    ("PCIe Bus Error: severity=Uncorrect", |_| Some(PcieError { is_corrected: false })),
    ("Correct*received: %", |it| notice(it, true)),
    ("Correct*from %", |it| notice(it, true)),
    ("Uncorrect*received: %", |it| notice(it, false)),
    ("Uncorrect*from %", |it| notice(it, false)),
    // Where the firmware handles the errors first.
    ("aer_status:", |_| Some(PcieError { is_corrected: true })),
    ("aer_cor_status:", |_| Some(PcieError { is_corrected: true })),
    ("aer_uncor_status:", |_| Some(PcieError { is_corrected: true })),
    ("aer_uncor_severity:", |_| Some(PcieUncorrected)),
    ("Unable to change power state from *device inaccessible", |_| Some(Inaccessible)),
    ("containment event", |_| Some(Frozen)),
    ("device recovery failed", |_| Some(RecoveryFailed)),
    ("PCI bridge to [bus #-#]", |it| Some(Bridge { first: it.hex(0)?, last: it.hex(1)? })),
    ("PCI bridge to [bus #]", |it| Some(Bridge { first: it.hex(0)?, last: it.hex(0)? })),
    ("Slot(*): Link Down/Up ignored", |_| Some(Other)),
    ("Slot(*): Link Down", |it| Some(SlotDown { slot: it.text(0) })),
    ("Slot(*): Card not present", |it| Some(SlotDown { slot: it.text(0) })),
    ("Slot(*): Power fault", |it| Some(SlotDown { slot: it.text(0) })),
    ("Slot(*): Button press: will power off", |it| button(it, true)),
    ("Slot(*): Powering off due to button press", |it| button(it, true)),
    ("Slot(*) Powering off due to button press", |it| button(it, true)),
    ("Slot(*): Button press: canceling request to power off", |it| button(it, false)),
    ("Slot(*): Button cancel", |it| button(it, false)),
]);

/// After `nvme0n1: ` or `nvme0: `.
#[rustfmt::skip]
pub static DISK: Table = Table::new(&[
    ("*(#) @ LBA #, # blocks, *(sct # / sc #)", |it| failed(it, 5)),
    ("*(#), *(sct # / sc #)", |it| failed(it, 3)),
    // A pager cuts long lines short.
    ("*(#) @ LBA", |_| Some(Unknown)),
    ("no available path - failing I/O", |_| Some(NoPath)),
    ("no usable path - requeuing I/O", |_| Some(Consequence)),
    ("detected capacity change from # to #", |it| (it.decimal::<u64>(1)? == 0).then_some(Emptied)),
]);

/// After `nvme_error_log: nvme0: `. Its entries and failures are read as a paste's are.
#[rustfmt::skip]
pub static MODULE: Table = Table::new(&[
    ("model \"*\", serial \"*\"", |it| identity(it, false)),
    ("controller lost: model \"*\", serial \"*\"", |it| identity(it, true)),
]);

/// Before ` error, dev nvme0n1, sector 8`.
pub const BLOCK_LAYER: &[(&str, BlockError)] = &[
    ("I/O", BlockError::Other),
    ("critical medium", BlockError::Medium),
    ("protection", BlockError::Protection),
    ("recoverable transport", BlockError::Transport),
    ("operation not supported", BlockError::Unsupported),
    ("critical target", BlockError::Other),
    ("critical space allocation", BlockError::Other),
    ("critical nexus", BlockError::Other),
    ("reservation conflict", BlockError::Other),
    ("timeout", BlockError::Other),
    ("device offline", BlockError::Other),
];

pub struct Table {
    rows: &'static [Row],
    /// For each first byte of a text, a bit for each row that may match.
    candidates: [u128; 256],
}

impl Table {
    const fn new(rows: &'static [Row]) -> Self {
        let (mut candidates, mut at) = ([0; 256], 0);
        while at < 256 * rows.len() {
            let (row, byte) = (at / 256, at % 256);
            let first = rows[row].0.as_bytes()[0];
            let is_digit = first == b'#' && (byte as u8).is_ascii_digit();
            if first == b'*' || is_digit || first.eq_ignore_ascii_case(&(byte as u8)) {
                candidates[byte] |= 1 << row;
            }
            at += 1;
        }
        Self { rows, candidates }
    }

    /// The event in the first row that matches `text`, with that row's fields.
    pub fn look_up<'a>(&self, text: &'a [u8]) -> Option<(Event, Fields<'a>)> {
        let mut candidates = self.candidates[usize::from(*text.first()?)];
        while let Some((template, event)) = self.rows.get(candidates.trailing_zeros() as usize) {
            if let Some(found) = Fields::of(template, text).and_then(|it| Some((event(&it)?, it))) {
                return Some(found);
            }
            candidates &= candidates - 1;
        }
        None
    }
}

/// Those of a failed command, given the fields of its row in [`DISK`].
pub fn blocks(it: &Fields) -> Option<Blocks> {
    let (first, count): (u64, u64) = (it.decimal(2)?, it.decimal(3)?);
    Some(Blocks {
        nsid: None,
        first,
        last: first.checked_add(count.checked_sub(1)?)?,
    })
}

fn timeout(it: &Fields, sqid: u16, tag: u16, command: usize) -> Option<Event> {
    const ACTIONS: [(&str, Action); 4] = [
        (", reset", Action::Reset),
        (", completion", Action::Poll),
        (", disable", Action::Disable),
        (",", Action::Abort),
    ];
    let action = ACTIONS
        .iter()
        .find(|(words, _)| starts_with(it.rest, words));
    let opcode = Fields::of("*opcode #", it.bytes(command)).and_then(|it| it.hex(1));
    timed_out(
        sqid,
        tag,
        opcode,
        action.map_or(Action::Reconnect, |it| it.1),
    )
}

fn timed_out(sqid: u16, tag: u16, opcode: Option<u8>, action: Action) -> Option<Event> {
    Some(Timeout {
        sqid,
        tag,
        opcode,
        action,
    })
}

fn down(it: &Fields, pci_status: Option<u16>) -> Option<Event> {
    let csts = csts(it, 0)?;
    Some(Down { csts, pci_status })
}

fn fatal(it: &Fields) -> Option<Event> {
    let csts = csts(it, 1)?;
    Some(Fatal).filter(|_| csts != u32::MAX && csts & CSTS_FATAL != 0)
}

fn csts(it: &Fields, index: usize) -> Option<u32> {
    let csts = it.hex::<u64>(index)?;
    // No real status ends in Fh, so that is all ones, cut short.
    if csts & 0xf == 0xf {
        return Some(u32::MAX);
    }
    csts.try_into().ok()
}

fn failed(it: &Fields, sct: usize) -> Option<Event> {
    let (sct, sc): (u8, u8) = (it.hex(sct)?, it.hex(sct + 1)?);
    let flags = it.rest.trim_ascii_start();
    let flags = flags.strip_prefix(b"MORE ").unwrap_or(flags);
    let flags = flags.strip_prefix(b"DNR ").unwrap_or(flags);
    Some(Failed {
        opcode: it.hex(1)?,
        // Some kernels leave More and Do Not Retry in the type.
        status: u16::from_be_bytes([sct & 7, sc]),
        is_passthrough: flags.starts_with(b"cdw10="),
    })
}

fn notice(it: &Fields, is_corrected: bool) -> Option<Event> {
    Some(PcieNotice {
        source: it.address(1)?,
        is_corrected,
    })
}

fn button(it: &Fields, is_off: bool) -> Option<Event> {
    let slot = it.text(0);
    Some(Button { slot, is_off })
}

fn identity(it: &Fields, is_lost: bool) -> Option<Event> {
    // `/dev/kmsg` escapes the backslash of the module's own escapes.
    let text = |index| it.text(index).replace(r"\x5cx", r"\x").into();
    Some(Identity {
        model: text(0),
        serial: text(1),
        is_lost,
    })
}
