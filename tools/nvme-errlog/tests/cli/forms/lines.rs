// SPDX-License-Identifier: GPL-2.0

//! What the module and this program have written.

use super::*;
use crate::support::Tree;

/// As release 0.1.0 wrote it, with a class that has since been corrected.
const OLD: &str = "error_count=8 class=host status=attempted_write_to_read_only_range \
    command=write sqid=2 cmdid=0x1004 nsid=1 lba=64 status_field=0x4182 phase_tag=0 sct=0x1 \
    sc=0x82 more=0 dnr=1 parm_error_location=0x0028 parm=cdw10:0 trigger=command cmd_opcode=0x01 \
    cmd_nsid=1 cmd_slba=64 cmd_blocks=8 pid=77 comm=my\\x20tool";
const FAILURE: &str = "failure_count=7 class=media status=unrecovered_read_error command=read \
    sqid=1 cmdid=0x0014 status_field=0x6281 sct=0x2 sc=0x81 more=1 dnr=1 cmd_opcode=0x02 \
    cmd_nsid=1 cmd_slba=4096 cmd_blocks=32";
const EVENT: &str = "failure_count=8 class=device aen=persistent_internal_error";
const TIME: &str = "time=2026-12-21T09:56:03.123456Z";

#[test]
fn a_saved_line_opens_whole_with_its_class_worked_out_anew() {
    let corrected = OLD
        .replace("class=host", "class=media")
        .replace(" parm=cdw10:0", "");
    let tree = Tree::with(&[&corrected["error_count=8 ".len()..]]);
    let shown = tree.output("show --json");
    assert_eq!(success(run("decode --json -", &shown)), shown);
    assert_eq!(
        success(run("decode --json -", shown.replace("media", "host"))),
        shown
    );

    let mut expected = objects(shown.as_bytes());
    let keys = expected[0].as_object_mut().unwrap();
    keys.retain(|key, _| !["device", "serial", "model", "time"].contains(&key.as_str()));
    keys["error_count"] = 8.into();
    assert_eq!(entries(OLD), expected);
    assert_eq!(
        column(&entries(format!("{TIME} {OLD} later=1")), "later"),
        "1"
    );
}

#[test]
fn only_the_module_could_know_junk_or_a_command_set() {
    for (line, class) in [
        (
            "class=unknown status=write_fault sqid=1 status_field=0x0280",
            "unknown",
        ),
        (
            "class=media status=write_fault sqid=31000 status_field=0x0280",
            "unknown",
        ),
        (
            "class=media status=write_fault sqid=31000 status_field=0x0280 cmd_opcode=0x01",
            "media",
        ),
        (
            "class=unknown status=unknown sqid=1 status_field=0x0088 cmd_opcode=0x02",
            "unknown",
        ),
    ] {
        assert_eq!(
            column(&entries(format!("error_count=1 {line}")), "class"),
            class,
            "{line}"
        );
    }
}

#[test]
fn the_hosts_record_is_marked() {
    let text = format!("{TIME} {OLD}\n{TIME} {EVENT}\n{TIME} {FAILURE}\n");
    let found = entries(&text);
    assert_eq!(column(&found, "source"), "- host host");
    assert_eq!(column(&found, "class"), "media device media");
    assert_eq!(column(&found, "cmd_slba"), "64 - 4096");
    assert_eq!(entries(success(run("decode --json -", &text))), found);
    assert!(success(run("decode -", &text)).contains("persistent_internal_error"));
    assert_eq!(column(&verdicts(FAILURE), "verdict"), "critical");
}

#[test]
fn a_system_log_is_sorted_by_machine_boot_and_controller() {
    let line =
        |host, device| format!("Dec 21 09:56:03 {host} kernel: nvme_error_log: {device}: {OLD}\n");
    let noise = "Dec 21 09:56:03 one kernel: nvme nvme0: 2/0/0 default/read/poll queues\n";
    let text = [
        line("one", "nvme0"),
        line("one", "nvme1"),
        line("two", "nvme0"),
    ]
    .join(noise);
    assert_eq!(verdicts(text.repeat(2)).len(), 3);
    assert_eq!(verdicts(format!("{text}-- Boot 5f1c --\n{text}")).len(), 6);

    let files = |device| format!("/sys/class/nvme/{device}/error_log:{TIME} {OLD}\n");
    let found = entries(files("nvme0") + &files("nvme1") + &files("nvme0"));
    assert_eq!(column(&found, "device"), "nvme0 nvme0 nvme1");
}

#[test]
fn an_error_event_counts_once() {
    for notice in [
        "nvme_error_log: nvme0: Error event: aen=persistent_internal_error result=0x00010300\n",
        "irq-0 [000] d.h1. 5.1: nvme_error_log_aen: nvme0: result=0x00010300\n",
    ] {
        assert_eq!(column(&verdicts(notice), "verdict"), "critical");
        assert_eq!(column(&entries(notice), "aen"), "persistent_internal_error");
        let both = format!("{notice}nvme_error_log: nvme0: {EVENT}\n");
        assert_eq!(column(&entries(both), "failure_count"), "8");
    }
}

#[test]
fn entries_that_the_kernel_log_left_out_are_counted() {
    let text = format!("nvme_error_log: nvme0: 40 entries were not logged\nnvme0: {OLD}\n");
    assert!(column(&verdicts(text), "reason").contains("only 1 of 41 entries"));
}

#[test]
fn a_line_that_a_terminal_broke_is_mended() {
    let line = format!("{TIME} {OLD}");
    for width in 60..=140 {
        let pieces = Vec::from_iter(line.as_bytes().chunks(width));
        for quote in ["", "> ", "    "] {
            let broken = pieces.join(format!("\n{quote}").as_bytes());
            let found = entries([quote.as_bytes(), &broken].concat());
            assert_eq!(found, entries(&line), "{quote}{width}");
        }
    }
}

#[test]
fn a_line_that_a_pager_cut_is_named() {
    let (found, complaint) = entries_and_complaint(&format!("{OLD}\n{}", &FAILURE[..98]));
    assert_eq!(column(&found, "class"), "media media");
    assert_eq!(column(&found, "status_field"), "16770 -");
    assert!(
        complaint.contains("line 2: this line is cut off"),
        "{complaint}"
    );
}

#[test]
fn a_quoted_line_is_mended_within_a_value() {
    for (whole, broken) in [("=0x6281", "=0\n> x6281"), ("=4096", "=40\n> 96")] {
        let text = format!("> {}", FAILURE.replace(whole, broken));
        assert_eq!(entries(text), entries(FAILURE));
    }
}

#[test]
fn a_line_that_ends_before_its_class_is_named() {
    let harmless = format!("{TIME} error_count=1 class=host sqid=0 status_field=0x0002\n");
    let json = success(run("decode --json -", &harmless));
    for text in [
        format!("{harmless}{TIME} error_count=2 c"),
        format!("{harmless}{TIME} err"),
        format!("{json}{{\"time\":\"2026\",\"error_count\":6,\"cla"),
    ] {
        let (found, complaint) = entries_and_complaint(&text);
        assert_eq!(found.len(), 1);
        assert!(complaint.contains("line 2: cannot read"), "{complaint}");
        assert_eq!(column(&verdicts(text), "verdict"), "unknown");
    }
}

#[test]
fn any_block_of_a_failed_command_may_be_the_bad_one() {
    let said = |line: String| String::from_utf8(run("check --file -", line).stdout).unwrap();
    let wide = said(FAILURE.replace("nsid=1", "nsid=2").replace("=32", "=256"));
    for part in [
        "somewhere in LBAs 4096 to 4351 of namespace 2)",
        "locate DEVICE $(seq 4096 4351)` says what lies there, with namespace 2 as DEVICE.",
    ] {
        assert!(wide.contains(part), "{wide}");
    }
    let single = said(FAILURE.replace("=32", "=1"));
    assert!(
        single.contains("at LBA 4096)") && single.contains("DEVICE 4096`"),
        "{single}"
    );
}

#[test]
fn an_event_is_weighed_that_only_an_entry_tells_of() {
    let rejected = "error_count=3 class=host sqid=0 status_field=0x6002 trigger=aen";
    let reason = |text: String| column(&verdicts(text), "reason");
    let line = format!("{rejected} aen=persistent_internal_error\n");
    for text in [line.repeat(2), format!("{line}{EVENT}")] {
        let reason = reason(text);
        assert!(
            reason.starts_with("1 new device error (persistent"),
            "{reason}"
        );
    }
    assert_eq!(entries(line).len(), 1);
    assert!(reason(format!("{rejected} aen=invalid_doorbell_value")).contains("only harmless"));
    let announced = reason(format!("{OLD} aen=persistent_internal_error"));
    assert_eq!(announced, reason(OLD.into()));
}

#[test]
fn an_entry_that_each_boot_finds_again_counts_once() {
    let again = OLD.replace("trigger=command", "trigger=attach");
    let other = again.replace("error_count=8", "error_count=9");
    let journal = format!("{OLD}\n{again}\n{other}\n{again}\n{other}\n");
    assert_eq!(
        column(
            verdicts(&journal)[0]["findings"].as_array().unwrap(),
            "count"
        ),
        "1 1"
    );
    assert_eq!(entries(journal).len(), 5);
}

#[test]
fn losses_alone_clear_no_drive() {
    let lost = "irq-0 [000] d.h1. 5.1: nvme_error_log_lost: nvme0: count=50\n";
    assert_eq!(column(&verdicts(lost), "verdict"), "unknown");
}

#[test]
fn a_saved_line_is_as_old_as_its_time_says() {
    let found = verdicts(format!("{TIME} {OLD}"));
    assert!(column(&found, "reason").starts_with("1 new media error"));
    assert_eq!(found[0]["findings"][0]["last"], TIME["time=".len()..]);
    assert_eq!(
        column(&verdicts(format!("{TIME} {OLD} backlog=1")), "verdict"),
        "warning"
    );
}

#[test]
fn one_serial_under_two_names_is_one_drive() {
    let line = |device: &str, serial: &str, day: u32, trigger: &str| {
        format!(
            r#"{{"device":"{device}","serial":"{serial}","model":"M","time":"2026-12-0{day}T09:56:03.000000Z","error_count":1,"class":"media","sqid":1,"status_field":641,"trigger":"{trigger}"}}"#
        ) + "\n"
    };
    let journal = line("nvme0", "A", 1, "command")
        + &line("nvme1", "A", 2, "attach")
        + &line("nvme0", "B", 2, "attach");
    let found = verdicts(&journal);
    assert_eq!(column(&found, "serial"), "A B");
    assert_eq!(
        column(&found, "device"),
        "standard input (nvme1) standard input (nvme0)"
    );
    assert_eq!(
        found[0]["reason"],
        "1 new media error (unrecovered_read_error)"
    );
    assert_eq!(column(&entries(journal), "device"), "nvme0 nvme1 nvme0");
}

#[test]
fn two_copies_of_a_history_count_once() {
    let saved = format!("{TIME} {OLD}\n{TIME} {FAILURE}\n");
    assert_eq!(verdicts(saved.repeat(2)), verdicts(&saved));
    assert_eq!(entries(saved.repeat(2)).len(), 4);
}

#[test]
fn an_entry_that_was_read_long_before_a_failure_is_another_fault() {
    let entry = "error_count=1 class=media sqid=1 cmdid=0x0014 lba=4099 status_field=0x6281";
    for (second, count) in [("55:58", 2), ("56:03", 1), ("59:00", 1)] {
        let text = format!("time=2026-12-21T09:{second}.000000Z {entry}\n{TIME} {FAILURE}\n");
        assert_eq!(verdicts(text)[0]["findings"][0]["count"], count, "{second}");
    }
}

#[test]
fn the_fields_after_the_text_of_a_raw_trace_are_no_part_of_it() {
    for (line, key) in [(OLD, "backlog"), (FAILURE, "timed_out")] {
        for (text, value) in [(line.to_owned(), 0), (format!("{line} {key}=1"), 1)] {
            let raw = format!("event: ctrl_id=1 comm= text={text} {key}={value}\n");
            assert_eq!(entries(raw), entries(format!("nvme1: {text}\n")));
        }
    }
}
