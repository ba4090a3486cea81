// SPDX-License-Identifier: GPL-2.0

use crate::support::{Tree, FAILED_READ, MEDIA, REJECTED};
use serde_json::Value;
use std::io::Read;
use std::process::Stdio;

fn objects(text: &str) -> Vec<Value> {
    text.lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

#[test]
fn the_table_is_aligned_folded_and_dashed() {
    let smartd = |pid| format!("{REJECTED} pid={pid} comm=smartd");
    let early = REJECTED.replace("trigger=command", "trigger=attach");
    let tree = Tree::with(&[smartd(7), smartd(8), MEDIA.into(), smartd(7), early]);
    assert_eq!(
        tree.output("show"),
        "nvme0
TIME (UTC)           ENTRY  N  CLASS  STATUS                    COMMAND   NSID   LBA/PARM  SENDER
2026-12-21 09:56:03      5  2  host   invalid_field_in_command  identify     -    cdw10:0  smartd
2026-12-21 09:56:03      3  1  media  unrecovered_read_error    read         1  224117514  -
2026-12-21 09:56:03      2  1  host   invalid_field_in_command  identify     -    cdw10:0  smartd
earlier                  1  1  host   invalid_field_in_command  identify     -    cdw10:0  -

nvme0: 5 entries.
  Verdict: critical: 1 new media error (unrecovered_read_error at LBA 224117514). Back up the data,
  and replace the drive if writes or more blocks fail. `nvme-errlog locate nvme0` says what lies
  there.
  Harmless: 4 rejected commands (most from smartd).
"
    );
}

#[test]
fn a_table_has_the_failures_that_no_entry_stands_for_and_json_all_or_none() {
    let tree = Tree::with(&[MEDIA]);
    let unlogged = FAILED_READ
        .replace("0xf223", "0x1")
        .replace("224117504", "77");
    tree.failures("nvme0", &[unlogged.as_str(), FAILED_READ]);
    tree.name("nvme0", "12345   ", "Some Drive  ");
    let text = tree.output("show");
    assert!(
        text.starts_with(
            "nvme0
TIME (UTC)           ENTRY  N  CLASS  STATUS                  COMMAND  NSID   LBA/PARM  SENDER
2026-12-21 09:56:03   none  1  media  unrecovered_read_error  read        1      77+32  kernel
2026-12-21 09:56:03      1  1  media  unrecovered_read_error  read        1  224117514  -

nvme0: 1 entry; the host saw 1 failure with no entry.
"
        ),
        "{text}"
    );

    assert_eq!(objects(&tree.output("show --json")).len(), 1);
    let all = objects(&tree.output("show --json --failures"));
    let sources: Vec<_> = all.iter().map(|object| object["source"].as_str()).collect();
    assert_eq!(sources, [Some("host"), None, Some("host")]);
    assert!(all
        .iter()
        .all(|o| o["serial"] == "12345" && o["model"] == "Some Drive"));
}

#[test]
fn different_blocks_and_vendor_codes_are_not_folded() {
    let vendor = |sc| format!("class=vendor status=vendor_specific sct=0x7 sc={sc}");
    let next_block = MEDIA.replace("224117514", "224117515");
    let text =
        Tree::with(&[MEDIA.into(), next_block, vendor("0xc1"), vendor("0xc2")]).output("show");
    for part in [
        "224117514",
        "224117515",
        "vendor_specific(0x7c1)",
        "vendor_specific(0x7c2)",
    ] {
        assert!(text.contains(part), "{text}");
    }
}

#[test]
fn the_longest_values_fit_100_columns_and_are_not_cut() {
    let line = format!(
        "class=unknown status={} command={} sqid=1 nsid=4294967294 lba={} comm={}",
        "q".repeat(65),
        "w".repeat(41),
        u64::MAX - 1,
        "\\x1b".repeat(15)
    );
    let text = Tree::with(&[line]).output("show");
    assert!(text.lines().all(|line| line.len() <= 100), "{text}");
    let table = text.split("\n\n").next().unwrap().replace("unknown", "");
    assert_eq!(
        ["q", "w", "\\"].map(|part| table.matches(part).count()),
        [65, 41, 15]
    );
    assert!(
        table.contains(" 4294967294 18446744073709551614 "),
        "{table}"
    );
}

#[test]
fn json_has_exact_numbers_and_keeps_text_as_text() {
    let line = format!("{REJECTED} aen=0x07 pid=5 comm=123 new_key=0x10 newer=soon device=x stray");
    let text = Tree::with(&[line]).output("show --json");
    assert_eq!(
        text,
        concat!(
            r#"{"device":"nvme0","time":"2026-12-21T09:56:03.000001Z","error_count":1,"#,
            r#""class":"host","status":"invalid_field_in_command","command":"identify","sqid":0,"#,
            r#""cmdid":16,"nsid":4294967295,"lba":18446744073709551615,"status_field":24578,"#,
            r#""sct":0,"sc":2,"trigger":"command","parm":"cdw10:0","aen":"0x07","pid":5,"#,
            r#""comm":"123","new_key":16,"newer":"soon"}"#,
            "\n"
        )
    );
}

#[test]
fn no_output_has_a_control_character() {
    let tree = Tree::with(&[format!("{REJECTED} comm=a\\x0a\\x1b[2J\x1b[2J\u{9b}\"")]);
    for text in [tree.output("show"), tree.output("show --json")] {
        assert!(
            text.bytes()
                .all(|b| b == b'\n' || (b' '..=b'~').contains(&b)),
            "{text:?}"
        );
    }
    assert_eq!(
        objects(&tree.output("show --json"))[0]["comm"],
        r#"a\x0a\x1b[2J\x1b[2J\xc2\x9b""#
    );
}

#[test]
fn class_takes_lists_and_repeats() {
    let tree = Tree::with(&[MEDIA, REJECTED, "class=path status=host_pathing_error"]);
    let classes = |words| -> Vec<_> {
        objects(&tree.output(words))
            .iter()
            .map(|entry| entry["class"].clone())
            .collect()
    };
    assert_eq!(classes("show --json --class media nvme0"), ["media"]);
    assert_eq!(classes("show --json --class PATH,media"), ["media", "path"]);
    assert_eq!(
        classes("show --json --class host --class path"),
        ["host", "path"]
    );
    let refused = tree.run("show --class disk");
    assert_eq!(refused.status.code(), Some(2));
    assert!(String::from_utf8_lossy(&refused.stderr).contains("media, device, path"));
}

#[test]
fn a_closed_pipe_is_no_error() {
    // More than a pipe holds, so the program is still writing when it is closed.
    let tree = Tree::with(&[MEDIA, REJECTED].repeat(2000));
    for words in ["show", "show --json"] {
        let mut child = tree
            .command(words)
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        child.stdout.take().unwrap().read_exact(&mut [0]).unwrap();
        crate::support::success(child.wait_with_output().unwrap());
    }
}

#[test]
fn a_full_disk_is_an_error() {
    let full = std::fs::File::options()
        .write(true)
        .open("/dev/full")
        .unwrap();
    let output = Tree::with(&[MEDIA])
        .command("show")
        .stdout(full)
        .output()
        .unwrap();
    crate::support::fails_with(output, "No space left");
}

#[test]
fn an_lba_that_the_drive_left_unset_is_no_block() {
    for unset in ["0", "4294967295", "18446744073709551615"] {
        let entry = MEDIA.replace("224117514", unset);
        assert!(Tree::with(&[&entry])
            .output("show")
            .contains("   1         -  -\n"));
        let asked = Tree::with(&[entry + " cmd_slba=64 cmd_blocks=1"]).output("show");
        assert!(asked.contains("   1        64  -\n"), "{asked}");
    }
}
