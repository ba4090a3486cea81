// SPDX-License-Identifier: GPL-2.0

//! Any mix of bytes and of pieces of the forms is read, and can be judged. What is read
//! is printable, does not depend on the encoding, and does not lose a sound row that comes last.

#![no_main]

use nvme_errlog::model::Scope;
use nvme_errlog::render::{self, verdict};
use nvme_errlog::sources::kernel::Log;
use nvme_errlog::sources::paste::{self, Reading};
use nvme_errlog::{correlate, judge::judge};

const ROW: &str = "0 90 2 0x0031 0xc502 0x000 987654321 1 -\n";

/// What the bytes from 80h on stand for. A fuzzer would take long to find these by itself.
const PIECES: [&str; 32] = [
    "\n0 90 2 0x0031 0xc502 0x000 7000 1 -\n",
    " 0x4004 ",
    "- [2 unused entries]",
    "Error Information (NVMe Log 0x01, 16 of 64 entries)\n",
    "No Errors Logged\n",
    "... (48 entries not shown)",
    "smartctl 7.4 2023-08-01\nModel Number: ",
    "Critical Warning: 0x04\nMedia and Data Integrity Errors: 1,",
    "Read Error Information Log failed: ",
    "Error Log Entries for device:nvme0 entries:2\n",
    "Entry[ 1]\n.................\nerror_count : 5\nsqid : 1\n",
    "status_field : 0x502(READ_ERROR: ",
    "\nphase_tag : 0\n",
    "\nparm_err_loc : 0x28\nlba : 0x10\nnsid : 0x1\nvs : 0\ntrtype : TCP",
    "{\"errors\":[",
    "{\"error_count\":5,\"sqid\":1,\"status_field\":641,",
    "\"phase_tag\":0,\"lba\":-1}",
    "{\"smartctl\":{},\"model_name\":\"",
    "\"nvme_error_information_log\":{\"unread\":3,\"table\":[",
    "{\"error_count\":5,\"command_id\":1,\"status_field\":{\"value\":2}",
    "{\"device\":\"nvme1\",\"class\":\"host\",\"error_count\":1,",
    "\ntime=2026-12-21T09:56:03.123456Z ",
    "error_count=8 class=host sqid=2 status_field=0x4182 ",
    "failure_count=7 class=media ",
    " cmd_opcode=0x02 cmd_slba=1 aen=x ",
    "box kernel: nvme_error_log: nvme0: ",
    "Error event: aen=x result=0x00010300",
    "nvme_error_log_lost: nvme0: count=",
    "18446744073709551615",
    "$ smartctl -a /dev/nvme1\n",
    "\n> [code]&#8239;\x1b[0m",
    "é\u{202f}",
];

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let _ = paste::read(bytes.to_vec());
    let mut log = Log::default();
    log.read(bytes, |_| {});
    log.finish();

    let mut text = String::from("Some words, so that it is text.\n");
    for &byte in bytes.iter().filter(|&&byte| byte != 0) {
        match byte.is_ascii() {
            true => text.push(byte.into()),
            false => text += PIECES[usize::from(byte) % PIECES.len()],
        }
    }
    // Quotation marks end a string of JSON that would take the row in.
    text = format!("\u{feff}{text}\n\" \" end\n......\nend of it\n{ROW}");
    let utf16 = Vec::from_iter(text.encode_utf16().flat_map(u16::to_le_bytes));
    let [reading, recoded] =
        [text.as_bytes(), &utf16].map(|bytes| paste::read(bytes.to_vec()).unwrap());
    assert_eq!(json(&reading), json(&recoded));
    assert!(json(&reading).iter().any(|line| line.contains("987654321")));

    for line in json(&reading) {
        assert!(
            line.is_ascii() && !line.contains(char::is_control),
            "{line}"
        );
    }
    for section in reading.sections {
        let drive = section.into_drive();
        let judgement = judge(&drive, correlate::faults(&drive), Scope::default());
        assert!(!verdict::reason(&drive, &judgement).is_empty());
        let sentences = verdict::paragraph([&drive; 2], &judgement, 0, 0).concat();
        assert!(!sentences.contains(char::is_control), "{sentences}");
    }
});

fn json(reading: &Reading) -> Vec<String> {
    let sections = reading.sections.iter();
    let lines = sections.flat_map(|section| section.entries.iter().chain(&section.failures));
    lines
        .map(|line| render::json::line(Default::default(), line))
        .map(|object| format!("{object:?}"))
        .collect()
}
