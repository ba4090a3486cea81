// SPDX-License-Identifier: GPL-2.0

//! An input that has the same lines twice.

use super::*;

type Form = fn(u32) -> String;

const DMESG: Form = |second| format!("[{second}.250000] ");
const MONOTONIC: Form = |second| format!("[{second}.250000] box kernel: ");
const JOURNAL: Form = |second| format!("2025-04-09T{}Z box kernel: ", clock(second));
/// Its clock has drifted.
const DMESG_T: Form = |second| format!("[Wed Apr  9 {} 2025] ", clock(second + 7));

const ENTRY: &str = "nvme_error_log: nvme0: model \"M\", serial \"S\"\n\
    nvme_error_log: nvme0: error_count=1 class=device sqid=1 status_field=0x0006 trigger=aen";
const LIFE: [(u32, &str); 10] = [
    (0, "Linux version 6.12.0 (builder) #1 SMP"),
    (1, BOOT),
    (50, BAD_BLOCK),
    (60, ENTRY),
    (100, ABORT),
    (130, RESET),
    (131, READY),
    (500, ABORT),
    (530, RESET),
    (531, READY),
];

fn clock(second: u32) -> String {
    format!("12:{:02}:{:02}", second / 60, second % 60)
}

fn log(form: Form, lines: &[(u32, &str)]) -> String {
    String::from_iter(lines.iter().map(|&(at, lines)| prefixed(&form(at), lines)))
}

#[test]
fn lines_that_are_given_twice_count_once() {
    let forms = [DMESG, MONOTONIC, JOURNAL, DMESG_T];
    for (first, second) in forms.iter().flat_map(|&a| forms.map(|b| (a, b))) {
        for (a, b) in [(0..10, 0..10), (4..7, 0..10), (0..10, 7..10), (0..8, 2..10)] {
            let both = log(first, &LIFE[a]) + &log(second, &LIFE[b]);
            let expected = "critical: media 1, device 1, hang 2";
            assert_eq!(summary(&verdicts(&both)), expected, "{both}");
        }
    }
}

#[test]
fn the_copy_that_has_dates_gives_them_to_the_other() {
    let both = log(DMESG, &LIFE) + &log(JOURNAL, &LIFE[2..7]);
    let output = run("check --json --file -", both);
    let hang = &objects(&output)[0]["findings"][2];
    assert_eq!(hang["last"], "2025-04-09T12:08:20.000000Z");
    assert!(String::from_utf8_lossy(&output.stderr).contains("are given twice"));
}

#[test]
#[rustfmt::skip]
fn a_fault_that_came_again_is_no_copy() {
    let boot = |form, at| log(form, &[LIFE[0], LIFE[1], (at, ABORT)]);
    let other_day = |form| boot(form, 100).replace("Apr  9", "Apr 10");
    let other_host = boot(JOURNAL, 100).replace("box", "other");
    judge(&[
        (&[&boot(DMESG, 100), &boot(DMESG, 100).replace("25", "26")], "warning: hang 2"),
        (&[&boot(JOURNAL, 100), &boot(DMESG, 200)], "warning: hang 2"),
        (&[&boot(JOURNAL, 100), &other_day(DMESG_T)], "warning: hang 2"),
        (&[&boot(JOURNAL, 100), &other_host], "warning: hang 1 | warning: hang 1"),
        (&[&log(JOURNAL, &[(5, BAD_BLOCK), (5, BAD_BLOCK)])], "critical: media 2"),
    ]);
}
