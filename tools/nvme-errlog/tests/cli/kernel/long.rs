// SPDX-License-Identifier: GPL-2.0

//! Logs that are read as a stream.

use super::*;
use std::process::Command;

const NOISE: &str = "Apr 09 12:23:03 box sshd[712]: Connection closed by 192.0.2.7 port 50212\n";

fn logged(lines: &str) -> String {
    prefixed("Apr 09 12:23:03 box kernel: ", lines)
}

#[test]
fn a_log_past_the_limit_of_a_paste_is_read_in_little_memory() {
    let noise = NOISE.repeat((33 << 20) / NOISE.len());
    let log = [
        &logged(BOOT),
        &*noise,
        &logged(OFF_BUS),
        &noise,
        &logged(GIVEN_UP),
    ]
    .concat();
    let mut shell = Command::new("sh");
    let script = "ulimit -d 32768 && exec \"$0\" check --json --file -";
    shell.args(["-c", script]).arg(program().get_program());
    assert_eq!(
        summary(&objects(&feed(&mut shell, log.as_bytes()))),
        "critical: lost 1"
    );
}

#[test]
fn no_fault_of_a_storm_goes_uncounted_and_its_end_is_told() {
    let round = |n: u64| {
        let blocks = BAD_BLOCK
            .replace("1000", &n.to_string())
            .replace("8000", &(8 * n).to_string());
        prefixed(
            &format!("[{n}.000000] "),
            &[&blocks, ABORT, RESET, IO_ERROR, READY].concat(),
        )
    };
    let end = prefixed("[7001.000000] ", &[OFF_BUS, GIVEN_UP].concat());
    let all = verdicts(String::from_iter((1..=7000).map(round)) + &end);
    assert_eq!(summary(&all), "critical: lost 1, media 7000, hang 7000");
    let reason = text(&all[0], "reason");
    assert!(
        reason.contains("it left the bus, then the kernel gave up on it"),
        "{reason}"
    );
    assert!(reason.contains("reset for that 7000 times"), "{reason}");
}

#[test]
fn reports_and_the_modules_lines_in_a_long_log_are_read_too() {
    let lines = (2 << 20) / NOISE.len();
    let entry = "nvme_error_log: nvme0: error_count=1 class=media sqid=1 status_field=0x4281 trigger=command\n";
    let report = "# smartctl -a /dev/nvme1\nCritical Warning: 0x08\n";
    let log = NOISE.repeat(lines)
        + &logged(&[ABORT, entry, &entry.replace("sqid=1", "sqid=x")].concat())
        + report;
    let output = run("check --json --file -", log);
    let expected = "critical: media 1, hang 1, unreadable 1 | critical: device 1, unreadable 1";
    assert_eq!(summary(&objects(&output)), expected);
    let complaint = String::from_utf8_lossy(&output.stderr);
    assert!(
        complaint.contains(&format!("line {}: ", lines + 3)),
        "{complaint}"
    );
}

#[test]
fn more_drives_than_fit_are_not_left_out_in_silence() {
    let log = (0..3000).map(|n| ABORT.replace("nvme0", &format!("nvme{n}")));
    let output = run("check --file -", String::from_iter(log));
    assert!(String::from_utf8_lossy(&output.stdout).contains("part of the input was left out"));
}
