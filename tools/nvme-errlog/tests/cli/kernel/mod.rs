// SPDX-License-Identifier: GPL-2.0

//! The kernel's own messages in a file, and PCIe's counters in a made-up sysfs.

mod blocks;
mod causes;
mod copies;
mod drives;
mod link;
mod loggers;
mod long;
mod output;

use crate::support::{feed, program};
use serde_json::Value;
use std::process::Output;

const BOOT: &str = "pci 0000:00:1d.0: PCI bridge to [bus 05]\n\
    nvme nvme0: pci function 0000:05:00.0\n\
    nvme nvme0: 8/0/0 default/read/poll queues\n";
const READY: &str = "nvme nvme0: 8/0/0 default/read/poll queues\n";
const ABORT: &str = "nvme nvme0: I/O tag 77 (304d) opcode 0x1 (Write) QID 2 timeout, aborting \
    req_op:WRITE(1) size:8192\n";
const RESET: &str =
    "nvme nvme0: I/O tag 77 (304d) opcode 0x1 (Write) QID 2 timeout, reset controller\n";
const OFF_BUS: &str =
    "nvme nvme0: controller is down; will reset: CSTS=0xffffffff, PCI_STATUS=0xffff\n";
const GIVEN_UP: &str = "nvme nvme0: Disabling device after reset failure: -19\n";
const IO_ERROR: &str = "I/O error, dev nvme0n1, sector 5000 op 0x1:(WRITE) flags 0x800\n";
const BAD_BLOCK: &str =
    "nvme0n1: Read(0x2) @ LBA 1000, 8 blocks, Unrecovered Read Error (sct 0x2 / sc 0x81) DNR\n\
    critical medium error, dev nvme0n1, sector 8000 op 0x0:(READ) flags 0x0\n";

fn run(arguments: &str, input: impl AsRef<[u8]>) -> Output {
    let mut command = program();
    command.args(arguments.split(' ')).env("TZ", "UTC");
    feed(&mut command, input.as_ref())
}

fn objects(output: &Output) -> Vec<Value> {
    let lines = std::str::from_utf8(&output.stdout).unwrap().lines();
    lines.map(|it| serde_json::from_str(it).unwrap()).collect()
}

fn verdicts(input: impl AsRef<[u8]>) -> Vec<Value> {
    objects(&run("check --json --file -", input))
}

/// Such as "critical: lost 1, hang 2". Those of several drives have a bar between them.
fn summary(verdicts: &[Value]) -> String {
    let of_drive = |verdict: &Value| {
        let findings = verdict["findings"].as_array().unwrap().iter();
        let findings = findings.map(|it| format!(" {} {}", text(it, "cause"), it["count"]));
        let findings = Vec::from_iter(findings).join(",");
        format!("{}:{findings}", text(verdict, "verdict"))
    };
    Vec::from_iter(verdicts.iter().map(of_drive)).join(" | ")
}

#[track_caller]
fn text<'a>(object: &'a Value, key: &str) -> &'a str {
    let text = object[key].as_str();
    text.unwrap_or_else(|| panic!("no {key} in {object}"))
}

/// Each case is the lines of a log, and the summary of its verdicts. All that differ are named.
#[track_caller]
fn judge(cases: &[(&[&str], &str)]) {
    let mut wrong = String::new();
    for (lines, expected) in cases {
        let log = String::from_iter(lines.iter().map(|it| format!("{}\n", it.trim_end())));
        let got = summary(&verdicts(&log));
        if got != *expected {
            wrong += &format!("\n{log}gives {got:?}, not {expected:?}\n");
        }
    }
    assert!(wrong.is_empty(), "{wrong}");
}

fn prefixed(prefix: &str, lines: &str) -> String {
    lines.lines().flat_map(|it| [prefix, it, "\n"]).collect()
}
