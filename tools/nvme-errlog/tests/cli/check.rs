// SPDX-License-Identifier: GPL-2.0

//! `check`, on what drives in the field have done. The guest tests cover the commands it sends.

use crate::support::{feed, program, Tree, FAILED_READ, MEDIA, REJECTED};
use serde_json::{json, Value};
use std::fs;
use std::process::Output;

const OK: i32 = 0;
const WARNING: i32 = 1;
const CRITICAL: i32 = 2;
const UNKNOWN: i32 = 3;

/// Expects one line, which has each of `parts`.
#[track_caller]
fn expect(output: Output, status: i32, parts: &[&str]) -> String {
    let line = String::from_utf8(output.stdout).unwrap();
    let level = ["OK", "WARNING", "CRITICAL", "UNKNOWN"][status as usize];
    assert_eq!(
        (output.status.code(), line.lines().count()),
        (Some(status), 1),
        "{line}"
    );
    for part in parts.iter().chain(&[format!(": {level}: ").as_str()]) {
        assert!(line.contains(part), "no {part:?} in {line}");
    }
    line
}

/// Judges a page of entries, given as count, queue, bytes 13:12 and LBA. `decode` has to agree.
fn page(entries: &[(u64, u16, u16, u64)]) -> Output {
    let mut page = Vec::new();
    for (count, sqid, raw, lba) in entries {
        page.extend(count.to_le_bytes());
        page.extend([*sqid, 7, *raw, 0xffff].map(u16::to_le_bytes).concat());
        page.extend(lba.to_le_bytes());
        page.extend([0; 40]);
    }
    let output = feed(program().args(["check", "--file", "-"]), &page);
    let decoded = feed(program().args(["decode", "-"]), &page).stdout;
    let decoded = String::from_utf8(decoded).unwrap().replace("\n  ", " ");
    let verdict = match output.status.code() {
        Some(OK) => "Verdict: ok:",
        Some(WARNING) => "Verdict: warning:",
        _ => "Verdict: unknown:",
    };
    assert!(decoded.contains(verdict), "{decoded}");
    output
}

fn early(line: &str) -> String {
    line.replace("trigger=command", "trigger=attach")
}

#[test]
fn rejected_admin_commands_are_ok_but_say_nothing_of_smart() {
    let output = page(&[(2, 0, 0xc004, u64::MAX), (1, 0, 0x4005, 1 << 60)]);
    expect(output, OK, &["2 rejected commands", "SMART was not seen"]);
    expect(page(&[(1, 0xffff, 0x0006, 0)]), OK, &[]);
    expect(
        page(&[(2, 0, 0x4004, 0), (1, 3, 0, 0)]),
        OK,
        &["1 entry that reports success"],
    );
}

#[test]
fn a_fault_in_a_file_is_of_unknown_age() {
    for (sqid, raw, lba, part) in [
        (
            4,
            0xc502,
            224117514,
            "`nvme-errlog locate DEVICE 224117514`",
        ),
        (1, 0x4304, 0, "1 media error of unknown age"),
        (1, 0xc00c, 0, "internal_error"),
        (1, 0x4008, 0, "data_transfer_error"),
        (0xffff, 0x800c, 0, "1 device error of unknown age"),
        (
            0,
            0xce03,
            78379635,
            "vendor_specific(0x701) at LBA 78379635",
        ),
        (
            1,
            0x4041,
            0,
            "1 failed I/O command of unknown age (namespace_is_write_protected)",
        ),
        (1, 0x4026, 0, "prp_offset_invalid"),
        (
            1,
            0x0281,
            99,
            "probably unrecovered_read_error, stored unshifted, at LBA 99",
        ),
        (1, 0x0286, 0, "failed I/O"),
    ] {
        expect(page(&[(1, sqid, raw, lba)]), WARNING, &[part]);
    }
}

#[test]
fn locate_is_not_offered_for_a_block_that_is_none() {
    for lba in [0, u32::MAX.into(), u64::MAX] {
        let line = expect(page(&[(1, 1, 0x4500, lba)]), WARNING, &["write_fault"]);
        assert!(!line.contains("locate"), "{line}");
    }
}

#[test]
fn junk_is_neither_a_fault_nor_ok() {
    let junk = 0x10ec_10ec_4231_3641;
    expect(
        page(&[(junk, 0, 0, 0), (0, 0, 0, 0), (1, 0, 0, 0)]),
        UNKNOWN,
        &["junk"],
    );
    expect(
        page(&[(2, 0xffff, 0xffff, u64::MAX), (1, 1, 0xffff, 0)]),
        UNKNOWN,
        &["2 entries that are junk"],
    );
    expect(
        page(&[(junk, 0, 0, 0), (1, 1, 0xc502, 5)]),
        WARNING,
        &["1 media error", "junk"],
    );
    let memory = [
        (0x0460_0260_0001_0000, 0, 0x000c, 0),
        (11, 8, 0x71f0, 1),
        (1 << 35, 0x7aa0, 0x4500, 2),
        (13, 2, 0xc502, 3),
        (junk, 11, 0x0600, 4),
    ];
    expect(page(&memory), UNKNOWN, &["this is no valid log"]);
}

#[test]
fn smart_in_a_report_is_weighed_with_its_log() {
    const REJECTED: &str = "0 5 0 0x0010 0x4004 0x028 0 0 -";
    const READ_ONLY: &str = "0 5 3 0x0010 0x4041 - 0 1 -";
    const INTERNAL: &str = "0 5 1 0x0010 0xc00c - 0 1 -";
    for (warning, errors, row, since, status, part) in [
        (0, 0, REJECTED, None, OK, "SMART is clean. Nothing to do."),
        (
            0,
            550,
            "No Errors Logged",
            None,
            WARNING,
            "550 media errors",
        ),
        (0, 550, REJECTED, Some("1h"), OK, "left out"),
        (2, 1, REJECTED, None, WARNING, "out of range. Back up"),
        (
            0,
            0,
            INTERNAL,
            None,
            WARNING,
            "1 device error of unknown age",
        ),
        (9, 0, READ_ONLY, None, CRITICAL, "gone read-only"),
        (9, 0, READ_ONLY, Some("now"), CRITICAL, "Copy the data off"),
    ] {
        let report = format!(
            "SMART/Health Information (NVMe Log 0x02)
Critical Warning:                   {warning:#04x}
Media and Data Integrity Errors:    {errors}

Error Information (NVMe Log 0x01, 16 of 64 entries)
Num   ErrCount  SQId   CmdId  Status  PELoc          LBA  NSID    VS
{row}
"
        );
        let mut check = program();
        check.args(["check", "--file", "-"]);
        check.args(since.map(|since| format!("--since={since}")));
        expect(feed(&mut check, report.as_bytes()), status, &[part]);
        let decoded = feed(program().args(["decode", "-"]), report.as_bytes()).stdout;
        let is_cleared = String::from_utf8_lossy(&decoded).contains("Verdict: ok");
        assert_eq!(is_cleared, status == OK && since.is_none());
    }
}

#[test]
fn only_a_fault_since_attach_is_critical() {
    let parts = [
        "1 new media error (unrecovered_read_error at LBA 224117514)",
        "locate nvme0`",
    ];
    expect(
        Tree::with(&[MEDIA, REJECTED]).run("check"),
        CRITICAL,
        &parts,
    );
    expect(
        Tree::with(&[early(MEDIA)]).run("check"),
        WARNING,
        &["of unknown age"],
    );
    for class in ["path", "vendor"] {
        expect(
            Tree::with_recent(&[format!("class={class} sqid=0")]).run("check"),
            WARNING,
            &[class],
        );
    }
}

#[test]
fn a_failure_needs_no_entry() {
    let on_io = "sqid=1 cmdid=0x1 status=namespace_is_write_protected cmd_opcode=0x01";
    for (failure, status, part) in [
        (
            FAILED_READ.into(),
            CRITICAL,
            "in LBAs 224117504 to 224117535",
        ),
        (
            "class=device aen=persistent_internal_error".into(),
            CRITICAL,
            "persistent_internal_error",
        ),
        (
            "class=host aen=invalid_doorbell_value".into(),
            OK,
            "1 wrong write to a doorbell",
        ),
        (
            format!("class=host {on_io}"),
            WARNING,
            "1 new failed I/O command",
        ),
    ] {
        let tree = Tree::with(&[""; 0]);
        tree.failures("nvme0", &[failure]);
        expect(tree.run("check"), status, &[part]);
    }
}

#[test]
fn a_module_with_no_record_of_failures_still_tells_of_an_event() {
    let tree = Tree::with(&[REJECTED]);
    tree.set("nvme0", "aen_count=1 last_aen=0x00010100");
    expect(tree.run("check"), OK, &[]);
    tree.set("nvme0", "last_aen=0x00010300");
    expect(tree.run("check"), CRITICAL, &["1 new device error"]);
}

#[test]
fn only_a_passthrough_command_may_fail_on_an_io_queue() {
    let failed = REJECTED.replace("sqid=0", "sqid=2");
    for (more, status) in [
        ("", WARNING),
        ("cmd_opcode=0x02", WARNING),
        ("passthrough=1", OK),
        ("pid=7", OK),
    ] {
        expect(
            Tree::with(&[format!("{failed} {more}")]).run("check"),
            status,
            &[],
        );
    }
}

#[test]
fn the_kernel_is_named_as_a_sender() {
    let tree = Tree::with(&[format!("{REJECTED} cmd_opcode=0x06")]);
    expect(tree.run("check"), OK, &["1 rejected command from kernel"]);
    assert!(tree.output("show").contains("cdw10:0  kernel\n"));
}

#[test]
fn a_fault_in_both_records_counts_once() {
    const AEN: &str = "class=device aen=transient_internal_error";
    let announced = |line: &str| {
        line.replace(
            "trigger=command",
            "trigger=aen aen=transient_internal_error",
        )
    };
    let unshifted =
        "class=unknown sqid=4 cmdid=0xf223 status_field=0x0140 phase_tag=1 sct=0x1 sc=0x40";
    let cases: [(&[String], &[&str], _); 8] = [
        (
            &[MEDIA.into()],
            &[FAILED_READ],
            ": 1 new media error (unrecovered_read_error at LBA 224117514). ",
        ),
        (
            &[MEDIA.into()],
            &[FAILED_READ; 3],
            ": 3 new media errors, perhaps all at one block (such as",
        ),
        (
            &[announced(MEDIA)],
            &[AEN, FAILED_READ],
            ": 1 new media error (unrecovered_read_error at LBA 224117514). ",
        ),
        (
            &[announced(REJECTED)],
            &[AEN],
            ": 1 new device error (transient_internal_error). ",
        ),
        (
            &[early(MEDIA)],
            &[FAILED_READ],
            ": 1 new media error (unrecovered_read_error at LBA 224117514). ",
        ),
        (
            &[early(MEDIA)],
            &[FAILED_READ, "class=host aen=invalid_doorbell_value"],
            "224117535); 1 media error of unknown age",
        ),
        (
            &[format!("{MEDIA} cmd_slba=8")],
            &[FAILED_READ],
            ": 2 new media errors",
        ),
        (
            &[unshifted.into()],
            &[FAILED_READ],
            ": 1 new media error (unrecovered_read_error somewhere in LBAs 224117504 to 224117535). ",
        ),
    ];
    for (entries, failures, part) in cases {
        let tree = Tree::with(entries);
        tree.failures("nvme0", failures);
        expect(tree.run("check"), CRITICAL, &[part]);
    }
}

#[test]
fn so_does_each_fault_of_a_storm() {
    for (entries, logged) in [(16, 1000), (512, 1000), (0, 0)] {
        let tree = Tree::with(&vec![MEDIA; entries]);
        tree.failures("nvme0", &[FAILED_READ; 64]);
        tree.set(
            "nvme0",
            &format!("media_count={logged} failed_media_count=1000"),
        );
        let line = expect(tree.run("check"), CRITICAL, &[": 1000 new media errors"]);
        assert!(!line.contains("unknown age"), "{line}");
    }
}

#[test]
fn resets_are_named_with_whether_the_entries_explain_them() {
    let tree = Tree::with(&[REJECTED]);
    tree.failures("nvme0", &[""; 0]);
    tree.set("nvme0", "reset_count=3");
    let clause = "3 resets, with no error on record as the cause";
    expect(tree.run("check"), OK, &[clause, "kernel log"]);
    assert!(tree.output("show").replace("\n  ", " ").contains(clause));
    tree.failures("nvme0", &["class=device aen=persistent_internal_error"]);
    tree.set("nvme0", "reset_count=3");
    expect(tree.run("check"), CRITICAL, &["3 resets. "]);
}

#[test]
fn a_gap_is_not_said_to_be_overwritten() {
    let tree = Tree::with(&[REJECTED]);
    tree.set("nvme0", "lost_count=1");
    let line = expect(tree.run("check"), OK, &["1 entry lost"]);
    assert!(!(line + &tree.output("show") + &tree.output("metrics")).contains("overwr"));
}

#[test]
fn since_accepts_what_is_older_or_of_unknown_age() {
    let tree = Tree::with(&[MEDIA.into(), early(MEDIA)]);
    tree.failures("nvme0", &[FAILED_READ]);
    for (since, status) in [
        ("2026-12-21", CRITICAL),
        ("2026-12-21 09:56", CRITICAL),
        ("2026-12-21T09:56:03.000002Z", CRITICAL),
        ("2026-12-21T09:56:03.000003Z", OK),
        ("2026-12-21T10:56:03+01:00", CRITICAL),
        ("2026-12-21T09:56:03-0100", OK),
        ("@1797846963", CRITICAL),
        ("@1797846964", OK),
        ("50 years ago", CRITICAL),
        ("-50y", CRITICAL),
        ("soon", UNKNOWN),
        ("2026-13-01", UNKNOWN),
        ("@1e99", UNKNOWN),
    ] {
        let output = tree
            .command("check")
            .args(["--since", since])
            .output()
            .unwrap();
        let line = expect(output, status, &[]);
        assert!(!line.contains("unknown age"), "{line}");
    }
}

#[test]
fn a_drive_that_cannot_be_seen_is_never_ok() {
    for state in ["pending", "unsupported", "stopped"] {
        let tree = Tree::with(&[REJECTED]);
        tree.set("nvme0", &format!("state={state}"));
        expect(tree.run("check --since now"), UNKNOWN, &[state]);
    }
    let tree = Tree::new();
    expect(tree.run("check"), UNKNOWN, &["no NVMe controller"]);
    expect(tree.run("check nvme7"), UNKNOWN, &["nvme7: no such device"]);
    let pci = tree.path("bus/pci/devices/0000:01:00.0");
    fs::create_dir_all(&pci).unwrap();
    fs::write(pci.join("class"), "0x010802\n").unwrap();
    expect(
        tree.run("check"),
        UNKNOWN,
        &["0000:01:00.0", "has no controller"],
    );
    fs::create_dir(pci.join("driver")).unwrap();
    tree.device("nvme", "pci/nvme/nvme0");
    expect(tree.run("check"), UNKNOWN, &["not watching nvme0"]);
}

#[test]
fn the_counters_are_enough_when_the_lines_cannot_be_read() {
    let tree = Tree::with(&[MEDIA]);
    tree.failures("nvme0", &[FAILED_READ]);
    fs::remove_file(tree.path("class/nvme/nvme0/error_log")).unwrap();
    expect(
        tree.run("check"),
        CRITICAL,
        &["1 new media error;", "was not read"],
    );
}

#[test]
fn a_wrong_command_line_or_file_is_unknown_on_standard_output() {
    let tree = Tree::with(&[MEDIA]);
    for (words, part) in [
        ("check --bogus", "--bogus"),
        ("check --timeout 0", "--timeout"),
        ("check --file x nvme0", "cannot be used with"),
        ("check --file /nonexistent", "No such file"),
        ("check --file /dev/null", "is empty"),
    ] {
        expect(tree.run(words), UNKNOWN, &[part]);
        let object: Value =
            serde_json::from_slice(&tree.run(&format!("{words} --json")).stdout).unwrap();
        assert_eq!(object["verdict"], "unknown");
    }
    assert!(tree.output("check --help").contains("--since"));
    assert_eq!(tree.run("show --bogus check").status.code(), Some(2));
}

#[test]
fn the_worst_drive_gives_the_status() {
    let tree = Tree::with(&[REJECTED]);
    tree.controller("nvme1", &[early(MEDIA)]);
    tree.controller("nvme2", &[MEDIA]);
    tree.controller("nvme3", &[""; 0]);
    tree.set("nvme3", "state=unsupported");
    fs::write(tree.path("class/nvme/nvme3/cntrltype"), "discovery\n").unwrap();
    for (words, status, lines) in [
        ("check", CRITICAL, 3),
        ("check nvme0 nvme1 nvme9", WARNING, 3),
        ("check nvme0 nvme3", UNKNOWN, 2),
    ] {
        let output = tree.run(words);
        let printed = String::from_utf8_lossy(&output.stdout).lines().count();
        assert_eq!(
            (output.status.code(), printed),
            (Some(status), lines),
            "{output:?}"
        );
    }
    let full = fs::File::options().write(true).open("/dev/full").unwrap();
    let output = tree.command("check nvme0").stdout(full).output().unwrap();
    assert_eq!(output.status.code(), Some(UNKNOWN));
}

#[test]
fn a_drives_names_stay_text() {
    let tree = Tree::with(&[REJECTED]);
    tree.name("nvme0", "007     ", "A|B\n\x1b[2J \"C\"");
    expect(
        tree.run("check"),
        OK,
        &[r#"[A\x7cB\x0a\x1b[2J "C", serial 007]"#],
    );
    let mut object: Value = serde_json::from_str(&tree.output("check --json")).unwrap();
    assert!(object["reason"].take().is_string() && object["next_step"].take().is_string());
    assert_eq!(
        object,
        json!({"device": "nvme0", "serial": "007", "model": r#"A|B\x0a\x1b[2J "C""#, "verdict": "ok",
               "exit_status": 0, "cause": "none", "findings": [], "reason": null, "next_step": null})
    );
    let info = r#"info{device="nvme0",serial="007",model="A|B\\x0a\\x1b[2J \"C\""} 1"#;
    assert!(tree.output("metrics").contains(info));
}

#[test]
fn an_entry_of_the_first_page_is_old_whatever_caused_the_fetch() {
    for trigger in ["refresh", "aen", "command"] {
        let entry = MEDIA.replace("trigger=command", &format!("trigger={trigger} backlog=1"));
        let tree = Tree::with(&[entry]);
        expect(
            tree.run("check"),
            WARNING,
            &["1 media error of unknown age"],
        );
        assert!(tree.output("show").contains("\nearlier "));
    }
}

#[test]
fn a_failure_of_our_own_command_is_a_warning_that_says_whose_it_was() {
    let failed = "class=device status=internal_error sqid=0 cmdid=0x1 status_field=0x4006";
    for (command, status, part) in [
        (
            "0x03ff0001",
            WARNING,
            "(internal_error) on the module's own read",
        ),
        (
            "0x007f8002",
            WARNING,
            "(internal_error) on the module's own read",
        ),
        (
            "0x007f0002 pid=7 comm=nvme-errlog",
            WARNING,
            "on nvme-errlog's own read",
        ),
        (
            "0x03ff0001 pid=7 comm=smartd",
            CRITICAL,
            "(internal_error). ",
        ),
        ("0x007f0002", CRITICAL, "(internal_error). "),
    ] {
        let tree = Tree::with(&[format!("{failed} trigger=command")]);
        tree.failures(
            "nvme0",
            &[format!("{failed} cmd_opcode=0x02 cmd_cdw10={command}")],
        );
        expect(tree.run("check"), status, &[": 1 new device error (", part]);
    }
}

#[test]
fn so_is_a_failure_of_our_own_identify() {
    let failed = "class=device status=internal_error sqid=0 cmdid=0x1 status_field=0x4006";
    for (rest, status, part) in [
        ("1", WARNING, "on the module's or the kernel's own Identify"),
        ("1 pid=7 comm=nvme-errlog", WARNING, "errlog's own Identify"),
        ("1 pid=7 comm=smartd", CRITICAL, "(internal_error). "),
        ("0", CRITICAL, "(internal_error). "),
    ] {
        let tree = Tree::with(&[format!("{failed} trigger=command")]);
        let command = format!("cmd_opcode=0x06 cmd_nsid=0 cmd_cdw10=0x0000000{rest}");
        tree.failures("nvme0", &[format!("{failed} {command}")]);
        expect(tree.run("check"), status, &[": 1 new device error (", part]);
    }
}

#[test]
fn a_read_that_a_reset_ended_is_harmless() {
    let ended = "class=host status=command_aborted_due_to_sq_deletion sqid=1 cmdid=0x1 \
        status_field=0x0008 cmd_opcode=0x02";
    let tree = Tree::with_recent(&[ended]);
    tree.failures("nvme0", &[ended]);
    expect(tree.run("check"), OK, &["1 rejected or aborted command"]);
    tree.failures("nvme0", &[format!("{ended} timed_out=1")]);
    assert!(String::from_utf8_lossy(&tree.run("check --json").stdout).contains(r#""cause":"hang""#));
}

#[test]
fn one_block_that_fails_often_is_not_many_bad_blocks() {
    let at = |lba: u64| MEDIA.replace("224117514", &lba.to_string());
    let parts = [
        "12 new media errors, all at one block",
        "rewrite that block",
    ];
    expect(Tree::with(&[7; 12].map(at)).run("check"), CRITICAL, &parts);
    let tree = Tree::with(&Vec::from_iter((1..=12).map(at)));
    let parts = [
        "12 new media errors at 12 different blocks",
        "plan to replace the drive",
    ];
    expect(tree.run("check"), CRITICAL, &parts);

    let mut object: Value = serde_json::from_slice(&tree.run("check --json").stdout).unwrap();
    assert!(object["findings"][0]["detail"].take().is_string());
    assert_eq!(
        object["findings"],
        json!([{"cause": "media", "verdict": "critical", "count": 12, "detail": null, "blocks": 12,
                "first": "2026-12-21T09:56:03.000001Z", "last": "2026-12-21T09:56:03.000012Z"}])
    );
}

#[test]
fn a_since_in_the_future_is_refused_and_the_zone_is_named() {
    let tree = Tree::with(&[MEDIA]);
    for (zone, names_offset) in [("UTC0", false), ("JST-9", true)] {
        let output = tree
            .command("check --since 2999-01-01")
            .env("TZ", zone)
            .output();
        let line = expect(output.unwrap(), UNKNOWN, &["in the future", " UTC"]);
        assert_eq!(line.contains("add +09:00"), names_offset, "{line}");
    }
    assert_eq!(tree.run("show --since 2999-01-01").status.code(), Some(2));
}

#[test]
fn since_counts_errors_and_not_lines_and_show_takes_it_too() {
    let tree = Tree::with(&[MEDIA; 3]);
    tree.failures("nvme0", &[FAILED_READ; 3]);
    let parts = [
        "no errors known since 2026-12-22 00:00:00 UTC",
        "--since leaves out 3 errors",
    ];
    expect(tree.run("check --since 2026-12-22"), OK, &parts);
    let since = "--since 2026-12-21T09:56:03.000003Z";
    assert_eq!(
        tree.output(&format!("show --json {since}")).lines().count(),
        1
    );
    assert!(tree
        .output(&format!("show {since}"))
        .contains("critical: 1 new media error"));
}

#[test]
fn a_serial_will_do_for_a_device() {
    let tree = Tree::with(&[MEDIA]);
    tree.controller("nvme1", &[REJECTED]);
    tree.name("nvme1", "S 1   ", "M");
    expect(
        tree.command("check").arg("S 1").output().unwrap(),
        OK,
        &["nvme1: "],
    );
}

#[test]
fn rewriting_is_advised_only_where_reads_of_one_known_block_fail() {
    let write = MEDIA.replace("0x6281", "0x6280");
    expect(
        Tree::with(&[&write; 2]).run("check"),
        CRITICAL,
        &["plan to replace"],
    );
    let tree = Tree::with(&[MEDIA, &MEDIA.replace("224117514", "0")]);
    let line = expect(
        tree.run("check"),
        CRITICAL,
        &["2 new media errors (such as"],
    );
    assert!(!line.contains("rewrite"), "{line}");
}

#[test]
fn since_hides_evicted_faults_only_if_they_must_be_older() {
    let tree = Tree::with(&[""; 0]);
    tree.failures("nvme0", &["class=host aen=invalid_doorbell_value"]);
    tree.set("nvme0", "failed_media_count=50");
    expect(
        tree.run("check --since 2026-12-20"),
        WARNING,
        &["50 media errors of unknown age"],
    );
    expect(
        tree.run("check --since 2026-12-22"),
        OK,
        &["leaves out 51 errors"],
    );
}

#[test]
fn a_connect_that_the_target_refuses_is_no_fault_of_the_drive() {
    let failed = "class=device status=internal_error sqid=0 cmdid=0x1 status_field=0x0006";
    let tree = Tree::with_recent(&[format!("{failed} trigger=reset")]);
    tree.failures("nvme0", &[format!("{failed} cmd_opcode=0x7f")]);
    expect(
        tree.run("check"),
        WARNING,
        &[": 1 new path error (internal_error). "],
    );
}
