// SPDX-License-Identifier: GPL-2.0

//! What each wording means, alone and after others.

use super::*;

const BUS_ERROR: &str = "pcieport 0000:00:1d.0: PCIe Bus Error: severity=";
const CONNECT: &str =
    "nvme nvme0: new ctrl: NQN \"nqn.2014-08.org.example:a\", addr 192.0.2.1:4420";
const BROKEN: &str =
    "nvme nvme0: starting error recovery\nnvme nvme0: Reconnecting in 10 seconds...";
const REFUSED: &str =
    "nvme nvme0: failed to connect socket: -111\nnvme nvme0: Failed reconnect attempt 1/60";
const REMOVED: &str = "nvme nvme0: Removing ctrl: NQN \"nqn.2014-08.org.example:a\"";
const CANCELLED: &str = "nvme0n1: I/O Cmd(0x1) @ LBA 625, 8 blocks, I/O Error (sct 0x3 / sc 0x71)";

#[test]
#[rustfmt::skip]
fn each_wording_has_its_cause() {
    let (hang, lost, fabric) = ("warning: hang 1", "critical: lost 1", "warning: fabric 1");
    judge(&[
        (&[ABORT], hang),
        (&[RESET], hang),
        (&["nvme nvme0: I/O 5 QID 1 timeout, aborting"], hang),
        (&["nvme nvme0: I/O 5 (I/O Cmd) QID 1 timeout, aborting"], hang),
        (&["nvme 0000:05:00.0: Timeout I/O 5 QID 1", "nvme 0000:05:00.0: Aborting I/O 5 QID 1"], hang),
        (&["nvme nvme0: queue 1: timeout request 0x1a type 4"], hang),
        (&["nvme nvme0: queue 1: timeout cid 0x1001 type 4 opcode 0x2 (Read)"], hang),
        (&["nvme nvme0: I/O tag 1 (b001) type 4 opcode 0x2 (I/O Cmd) QID 1 timeout"], hang),
        (&["nvme nvme0: Device shutdown incomplete; abort shutdown"], hang),
        (&["nvme nvme0: I/O 12 QID 3 timeout, completion polled"], "warning: platform 1"),
        (&["nvme nvme0: I/O tag 12 (100c) QID 3 timeout, completion polled"], "warning: platform 1"),
        (&["nvme nvme0: invalid id 7 completed on queue 2"], "warning: platform 1"),
        (&["nvme 0000:05:00.0: AMD-Vi: Event logged [IO_PAGE_FAULT domain=0x000e address=0x0]"], "warning: platform 1"),
        (&[BOOT, "DMAR: [DMA Read NO_PASID] Request device [05:00.0] fault addr 0x0"], "warning: platform 1"),
        (&[OFF_BUS], "warning: dropout 1"),
        (&["nvme nvme0: controller is down; will reset: CSTS=0xffffffff, PCI_STATUS read failed (134)"], "warning: dropout 1"),
        (&["nvme 0000:05:00.0: Failed status: ffffffff, reset controller"], "warning: dropout 1"),
        (&["nvme nvme0: controller is down; will reset: CSTS=0x3, PCI_STATUS=0x10"], "critical: device 1"),
        (&["nvme nvme0: resetting controller due to AER"], "critical: device 1"),
        (&["nvme nvme0: resetting controller due to persistent internal error"], "critical: device 1"),
        (&["nvme0n1: Read(0x2) @ LBA 8, 1 blocks, Internal Error (sct 0x0 / sc 0x6)"], "critical: device 1"),
        (&[GIVEN_UP], lost),
        (&["nvme nvme0: Removing after probe failure status: -19"], lost),
        (&["nvme nvme0: I/O 8 QID 0 timeout, disable controller"], lost),
        (&["nvme nvme0: Device not ready; aborting reset, CSTS=0x1"], lost),
        (&["nvme 0000:05:00.0: probe with driver nvme failed with error -4"], lost),
        (&["nvme: probe of 0000:05:00.0 failed with error -4"], lost),
        (&["nvme nvme0: failure state error detected, request disconnect"], lost),
        (&["nvme nvme0: Removing controller..."], lost),
        (&["block nvme0n1: no available path - failing I/O"], lost),
        (&[BOOT, "pcieport 0000:00:1d.0: pciehp: Slot(8): Link Down"], lost),
        (&["nvme_error_log: nvme0: controller lost: model \"M\", serial \"S\""], lost),
        (&[BAD_BLOCK], "critical: media 1"),
        (&["print_req_error: critical medium error, dev nvme0n1, sector 8"], "critical: media 1"),
        (&["blk_update_request: I/O error, dev nvme0n1, sector 8"], "warning: io 1"),
        (&["critical target error, dev nvme0n1, sector 8 op 0x0:(READ)"], "warning: io 1"),
        (&["nvme0n1: Read(0x2) @ LBA 8, 1 blocks, Unknown (sct 0x7 / sc 0x1)"], "warning: vendor 1"),
        (&[BOOT, &format!("{BUS_ERROR}Corrected, type=Physical Layer")], "ok: link 1"),
        (&[BOOT, &format!("{BUS_ERROR}Uncorrectable (Non-Fatal)")], "warning: link 1"),
        (&[BOOT, "pcieport 0000:00:1d.0: DPC: containment event, status:0x1f01"], "warning: link 1"),
        (&["nvme 0000:05:00.0: AER: aer_status: 0x00000001, aer_mask: 0x00000000"], "ok: link 1"),
        (&["nvme nvme0: frozen state error detected, reset controller"], "warning: link 1"),
        (&["nvme nvme0: I/O tag 0 (b000) type 4 opcode 0x18 (Keep Alive) QID 0 timeout", BROKEN], fabric),
        (&["nvme nvme0: failed nvme_keep_alive_end_io error=10"], fabric),
        (&["nvme nvme0: NVME-FC{0}: controller connectivity lost. Awaiting Reconnect"], fabric),
        (&["recoverable transport error, dev nvme0c0n1, sector 8 op 0x0:(READ)"], fabric),
    ]);
}

#[test]
#[rustfmt::skip]
fn the_lines_of_one_fault_count_once() {
    let not_ready = "nvme nvme0: Device not ready; aborting reset, CSTS=0x1";
    let unreachable = "nvme 0000:05:00.0: Unable to change power state from D3cold to D0, device inaccessible";
    let notice = "pcieport 0000:00:1d.0: AER: Uncorrectable (Fatal) error message received from 0000:05:00.0";
    let report = "nvme 0000:05:00.0: PCIe Bus Error: severity=Uncorrectable (Fatal), type=Inaccessible";
    let frozen = "nvme nvme0: frozen state error detected, reset controller";
    let tcp = "nvme nvme0: I/O tag 1 (b001) type 4 opcode 0x2 (I/O Cmd) QID 1 timeout";
    let back = "nvme nvme0: Successfully reconnected (attempt 1/60)";
    let denied = "nvme0n1: I/O Cmd(0x2) @ LBA 1000, 8 blocks, I/O Error (sct 0x2 / sc 0x86) DNR";
    let medium = BAD_BLOCK.lines().nth(1).unwrap();
    judge(&[
        (&[ABORT, RESET, "nvme nvme0: Abort status: 0x371", CANCELLED, IO_ERROR, READY], "warning: hang 1"),
        (&[ABORT, RESET, READY, IO_ERROR], "warning: hang 1, io 1"),
        (&[ABORT, RESET, not_ready, GIVEN_UP, IO_ERROR], "critical: lost 1, hang 1"),
        (&[not_ready, "nvme nvme0: controller reset completed after pcie flr", READY], "warning: hang 1"),
        (&[OFF_BUS, unreachable, GIVEN_UP, IO_ERROR, IO_ERROR], "critical: lost 1"),
        (&[unreachable, GIVEN_UP], "critical: lost 1"),
        (&[OFF_BUS, READY, OFF_BUS, GIVEN_UP], "critical: lost 1, dropout 1"),
        (&[BOOT, notice, report, frozen, READY], "warning: link 1"),
        (&[BOOT, notice, report, frozen, "pcieport 0000:00:1d.0: AER: device recovery failed"], "critical: lost 1, link 1"),
        (&["nvme 0000:05:00.0: aer_status: 0x4000, aer_mask: 0x0", "nvme 0000:05:00.0: aer_uncor_severity: 0x10"], "warning: link 1"),
        (&[denied, medium], "warning: io 1"),
        (&[denied, medium, medium], "warning: io 2"),
        (&[BAD_BLOCK, BAD_BLOCK, medium], "critical: media 3"),
        (&[tcp, BROKEN, back], "warning: hang 1"),
        (&[tcp, BROKEN, REFUSED, back], "warning: fabric 1"),
        (&[BROKEN, REFUSED, REFUSED, back, BROKEN], "warning: fabric 2"),
        (&[BROKEN, REFUSED, "nvme nvme0: Removing controller (-111)...", REMOVED, IO_ERROR], "critical: lost 1, fabric 1"),
    ]);
}

#[test]
#[rustfmt::skip]
fn harmless_lines_and_what_was_asked_for_raise_nothing() {
    let harmless = [
        "nvme 0000:05:00.0: platform quirk: setting simple suspend",
        "nvme nvme0: Shutdown timeout set to 10 seconds",
        "nvme nvme0: missing or invalid SUBNQN field.",
        "nvme nvme0: Failed to configure AEN (cfg 200)",
        "nvme nvme0: failed to set APST feature (2)",
        "nvme0: Admin Cmd(0x6), I/O Error (sct 0x0 / sc 0x2) DNR",
        "nvme0n1: DSM(0x9) @ LBA 0, 8 blocks, Invalid Field in Command (sct 0x0 / sc 0x2)",
        "operation not supported error, dev nvme0n1, sector 0 op 0x3:(DISCARD) flags 0x0",
        "pcieport 0000:00:1d.0: AER: enabled with IRQ 122",
        "pcieport 0000:00:1d.0: DPC: error containment capabilities: Int Msg #0",
        "pcieport 0000:00:1d.0: pciehp: Slot(8): Link Down/Up ignored",
        "Command line: ro nvme_core.io_timeout=255 pcie_aspm=off",
        "critical medium error, dev sda, sector 8 op 0x0:(READ)",
        "pcieport 0000:00:1c.0: PCIe Bus Error: severity=Uncorrected (Fatal)",
        "pcieport 0000:00:1c.0: AER: Corrected error received: 0000:02:00.0",
        "DMAR: [DMA Read NO_PASID] Request device [00:02.0] fault addr 0x0",
    ].join("\n");
    let button = "pcieport 0000:00:1d.0: pciehp: Slot(8): Button press: will power off in 5 sec";
    let pulled = "pcieport 0000:00:1d.0: pciehp: Slot(8): Card not present";
    let no_path = "block nvme0n1: no usable path - requeuing I/O";
    judge(&[
        (&[BOOT, &harmless], "ok:"),
        (&[BOOT, "nvme nvme0: resetting controller", CANCELLED, IO_ERROR, no_path, READY], "ok:"),
        (&[BOOT, button, IO_ERROR, pulled], "ok:"),
        (&[BOOT, button, "pcieport 0000:00:1d.0: pciehp: Slot(8): Button cancel", pulled], "critical: lost 1"),
        (&[CONNECT, REMOVED, "block nvme0n1: no available path - failing I/O", IO_ERROR], "ok:"),
    ]);
    let output = run("check --file -", format!("{BOOT}{harmless}\n"));
    let said = String::from_utf8_lossy(&output.stdout);
    assert!(said.contains("show no fault; SMART was not seen."), "{said}");
    assert_eq!(output.stderr, b"");
}

#[test]
fn trouble_that_keeps_coming_in_one_day_is_graver() {
    let every = |hours: u32, times: u32, lines: &str| {
        let at = |n| prefixed(&format!("[{}.000000] ", 100 + n * hours * 3600), lines);
        summary(&verdicts(
            BOOT.to_owned() + &String::from_iter((0..times).map(at)),
        ))
    };
    let hang = [ABORT, RESET, READY].concat();
    assert_eq!(every(1, 2, &hang), "warning: hang 2");
    assert_eq!(every(1, 3, &hang), "critical: hang 3");
    assert_eq!(every(13, 3, &hang), "warning: hang 3");
    assert_eq!(every(1, 5, ABORT), "warning: hang 5");
    assert_eq!(every(1, 3, OFF_BUS), "critical: dropout 3");
    let corrected = format!("{BUS_ERROR}Correctable");
    assert_eq!(every(0, 99, &corrected), "ok: link 99");
    assert_eq!(every(0, 100, &corrected), "warning: link 100");
    assert_eq!(every(1, 100, &corrected), "ok: link 100");
}

#[test]
#[rustfmt::skip]
fn an_excerpt_is_judged_without_the_lines_that_it_lacks() {
    let at = |seconds: u32, lines: &str| prefixed(&format!("[{seconds}.000000] "), lines);
    let slot = "pcieport 0000:00:1c.0: pciehp: Slot(3): Link Down";
    let emptied = "nvme0n1: detected capacity change from 1000 to 0";
    let unreachable = "nvme 0000:05:00.0: Unable to change power state from D3cold to D0, device inaccessible";
    let denied = BAD_BLOCK.replace("sc 0x81", "sc 0x86");
    let medium = BAD_BLOCK.lines().nth(1).unwrap();
    let never_up = "nvme 0000:05:00.0: probe with driver nvme failed with error -4";
    let repeated = "Apr  9 12:23:03 box kernel: message repeated 500 times: [ nvme 0000:05:00.0: \
        PCIe Bus Error: severity=Corrected]";
    judge(&[
        (&[&at(5, slot), &at(6, emptied)], "critical: lost 1"),
        (&[&at(5, slot), &at(60, emptied)], "ok:"),
        (&[&at(5, GIVEN_UP), &at(9000, RESET), &at(9001, GIVEN_UP)], "critical: lost 2, hang 1"),
        (&[&at(5, REMOVED), &at(9000, BROKEN)], "warning: fabric 1"),
        (&["nvme nvme0: resetting controller", IO_ERROR, READY], "ok:"),
        (&[&at(5, ABORT), &at(6, IO_ERROR)], "warning: hang 1"),
        (&[&at(5, ABORT), &at(60, IO_ERROR)], "warning: hang 1, io 1"),
        (&[&at(5, &denied), &at(15, medium)], "warning: io 2"),
        (&[BOOT, unreachable, OFF_BUS, GIVEN_UP], "critical: lost 1"),
        (&[&at(5, &RESET.repeat(3))], "warning: hang 3"),
        (&[&at(5, READY), &at(9000, never_up)], "ok: | critical: lost 1"),
        (&[BOOT, "DMAR: [DMA Read NO_PASID] Request device [0x05:0x00.0] fault addr 0x0"], "warning: platform 1"),
        (&[repeated], "warning: link 500"),
        (&[BOOT, &format!("Apr  9 12:23:03 kernel-ci sudo[3]: {GIVEN_UP}")], "ok:"),
    ]);
}

#[test]
#[rustfmt::skip]
fn an_error_that_dpc_and_aer_both_report_counts_once() {
    let contained = "pcieport 0000:00:1d.0: DPC: containment event, status:0x1f01 source:0x0000\n\
        pcieport 0000:00:1d.0: DPC: unmasked uncorrectable error detected";
    let notice = "pcieport 0000:00:1d.0: AER: Uncorrected (Fatal) error received: 0000:00:1d.0";
    let report = &format!("{BUS_ERROR}Uncorrected (Fatal), type=Transaction Layer");
    let firmware = "nvme 0000:05:00.0: aer_status: 0x4000, aer_mask: 0x0\n\
        nvme 0000:05:00.0: aer_uncor_severity: 0x10";
    let frozen = "nvme nvme0: frozen state error detected, reset controller";
    judge(&[
        (&[BOOT, contained, report, frozen, READY], "warning: link 1"),
        (&[BOOT, contained, notice, report, frozen, READY], "warning: link 1"),
        (&[BOOT, notice, report, contained, report, frozen, READY], "warning: link 1"),
        (&[BOOT, contained, firmware, frozen, READY], "warning: link 1"),
        (&[BOOT, contained, report, frozen, READY, contained, report, frozen], "warning: link 2"),
        (&[BOOT, contained, frozen, READY, report], "warning: link 2"),
    ]);
}

#[test]
#[rustfmt::skip]
fn a_fatal_status_counts_in_whichever_line_shows_it() {
    let line = |words: &str| format!("nvme nvme0: Device not ready; aborting {words}");
    let (reset, start) = (&line("reset, CSTS=0x3"), &line("initialisation, CSTS=0x2"));
    let down = "nvme nvme0: controller is down; will reset: CSTS=0x3, PCI_STATUS=0x10";
    let disable = "nvme nvme0: I/O 8 QID 0 timeout, disable controller";
    judge(&[
        (&[reset, READY], "critical: device 1"),
        (&[&line("shutdown, CSTS=0x7")], "critical: device 1"),
        (&[start, GIVEN_UP], "critical: lost 1, device 1"),
        (&[down, reset, start, GIVEN_UP], "critical: lost 1, device 1"),
        (&[disable, reset, GIVEN_UP], "critical: lost 1, device 1"),
        (&[reset, READY, reset, READY], "critical: device 2"),
        (&[&line("reset, CSTS=0xffffffff"), GIVEN_UP], "critical: lost 1"),
        (&[&line("shutdown, CSTS=0x5")], "warning: hang 1"),
    ]);
    let verdict = &verdicts([start, "\n", GIVEN_UP].concat())[0];
    assert!(text(verdict, "reason").contains("a fatal status, then the kernel gave up"), "{verdict}");
    assert!(!text(verdict, "next_step").contains("pcie_aspm"), "{verdict}");
}
