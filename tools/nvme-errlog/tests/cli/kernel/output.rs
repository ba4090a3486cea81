// SPDX-License-Identifier: GPL-2.0

//! What is said of the messages.

use super::*;
use crate::support::success;

fn said(log: &str) -> String {
    String::from_utf8(run("check --file -", log).stdout).unwrap()
}

#[test]
fn a_loss_is_told_in_order_with_the_cheapest_step_first() {
    let log = prefixed(
        "[Wed Apr  9 12:23:03 2025] ",
        &[BOOT, OFF_BUS, GIVEN_UP, IO_ERROR].concat(),
    );
    let said = said(&log);
    let start = "standard input (nvme0): CRITICAL: the controller was lost at 2025-04-09 12:23:03 \
        UTC: it left the bus, then the kernel gave up on it, then I/O failed as a result, which is no \
        sign of bad blocks. Power saving, the supply, the slot or the drive can each cause this. First ";
    assert!(said.starts_with(start), "{said}");
    assert!(
        !said.contains("replace") && !said.contains("locate"),
        "{said}"
    );
}

#[test]
fn no_more_is_claimed_than_the_lines_show() {
    let unknown = "nvme nvme0: something new has failed\n";
    let sector = "critical medium error, dev nvme0n1, sector 8000 op 0x0:(READ)\n";
    for (log, part) in [
        (OFF_BUS, "the lines do not show it coming back"),
        (&[OFF_BUS, READY].concat(), "left the bus, and it came back"),
        (GIVEN_UP, "does not show why"),
        (BAD_BLOCK, "somewhere in LBAs 1000 to 1007"),
        (sector, "at 512-byte sector 8000"),
        (unknown, "1 kernel message could not be judged"),
        (
            "nvme nvme0: I/O 1 QID 3 timeout, completion polled\n",
            "The drive did its part",
        ),
    ] {
        assert!(said(log).contains(part), "no {part:?} in {}", said(log));
    }
}

#[test]
fn decode_lists_the_messages_and_has_them_in_json_only_if_asked() {
    let log = prefixed(
        "[   12.500000] ",
        &[BOOT, BAD_BLOCK, GIVEN_UP, IO_ERROR, IO_ERROR].concat(),
    );
    let table = success(run("decode -", &log));
    assert!(
        table.contains("[12.500]  2  I/O error, dev nvme0n1"),
        "{table}"
    );
    assert!(
        table.contains("Verdict: critical: the controller was lost"),
        "{table}"
    );
    assert!(table.lines().all(|line| line.len() <= 100), "{table}");

    assert_eq!(run("decode --json -", &log).stdout, b"");
    let all = objects(&run("decode --json --failures -", &log));
    let expected = serde_json::json!({
        "device": "nvme0", "source": "kernel", "uptime": 12.5, "event": "command_failed",
        "class": "media", "status": "unrecovered_read_error", "cmd_slba": 1000, "cmd_blocks": 8,
        "message": BAD_BLOCK.lines().next(),
    });
    assert_eq!((&all[0], all.len()), (&expected, 5));
    assert_eq!(
        objects(&run("decode --json --failures --class media -", &log)),
        [expected]
    );
}

#[test]
fn trouble_that_cannot_be_judged_forbids_a_clean_bill() {
    let smart = "Critical Warning: 0x00\nMedia and Data Integrity Errors: 0\n\
        Error Information (NVMe Log 0x01, 16 of 64 entries)\nNo Errors Logged\n";
    for (line, part) in [
        (
            "pcieport 0000:00:1c.0: PCIe Bus Error: severity=Uncorrected (Fatal)",
            "is not counted",
        ),
        (
            "nvme0n1: detected capacity change from 1000 to 0",
            "do not show why",
        ),
        (
            "Buffer I/O error on dev nvme0n1p2, logical block 0, lost async page write",
            "do not show why",
        ),
        (
            "EXT4-fs (nvme0n1p2): I/O error while writing superblock",
            "do not show why",
        ),
        (
            "block nvme0n1: no usable path - requeuing I/O",
            "do not show why",
        ),
        (
            "nvme0n1: Read(0x2) @ LBA 1000, 8 blocks, Unrecovered Read Error (sct 0x>",
            "could not be judged",
        ),
        (
            "critical medium error, dev nvme0n1, sec>",
            "could not be judged",
        ),
        ("novel error, dev nvme0n1, sector 8", "could not be judged"),
        (
            "nvme nvme0: globally duplicate IDs for nsid 1",
            "could not be judged",
        ),
    ] {
        for beside in [READY, smart] {
            let said = said(&format!("{line}\n{beside}"));
            assert!(said.contains(part), "{said}");
            assert!(
                !said.contains("Nothing to do") && !said.contains("show no fault"),
                "{said}"
            );
        }
    }
}

#[test]
fn a_log_with_the_newest_line_first_is_turned_round_or_pointed_out() {
    let lines = [
        ("[ 9.0] ", GIVEN_UP),
        ("[ 8.0] ", RESET),
        ("[ 7.0] ", ABORT),
    ];
    let log = String::from_iter(lines.map(|(time, line)| prefixed(time, line)));
    assert_eq!(summary(&verdicts(&log)), "critical: lost 1, hang 1");
    let story = "I/O timed out, then the kernel reset it after a timeout, then the kernel gave up";
    assert!(said(&log).contains(story), "{}", said(&log));
    let long = (0..11_000).rev().map(|it| format!("[{it}.0] {ABORT}"));
    let output = run("check --file -", String::from_iter(long));
    assert!(String::from_utf8_lossy(&output.stderr).contains("`tac`"));
}
