// SPDX-License-Identifier: GPL-2.0

use crate::support::{fails_with, feed, program, success};
use serde_json::{json, Value};
use std::process::Output;

fn entry(count: u64, sqid: u16, raw_status: u16, location: u16, lba: u64, nsid: u32) -> Vec<u8> {
    let words = [sqid, 0xf223, raw_status, location]
        .map(u16::to_le_bytes)
        .concat();
    [
        &count.to_le_bytes()[..],
        &words,
        &lba.to_le_bytes(),
        &nsid.to_le_bytes(),
        &[0; 36],
    ]
    .concat()
}

fn bad_block(count: u64) -> Vec<u8> {
    entry(count, 4, 0xc502, 0, 0xd5b_c30a, 1)
}

/// A bad block, an unused slot, and two rejected commands.
fn page() -> Vec<u8> {
    let rejected = |count| entry(count, 0, 0xc004, 0x28, u64::MAX, 0);
    [bad_block(359), vec![0; 64], rejected(358), rejected(357)].concat()
}

fn decode(options: &[&str], input: &[u8]) -> Output {
    feed(
        program()
            .args(["decode", "-", "--sysfs", "/nonexistent"])
            .args(options),
        input,
    )
}

fn decode_file(path: impl AsRef<std::ffi::OsStr>) -> Output {
    program().arg("decode").arg(path).output().unwrap()
}

#[test]
fn a_page_gives_a_table_and_a_verdict() {
    let table = "\
ENTRY  N  CLASS  STATUS                    COMMAND  SQID  NSID   LBA/PARM
  359  1  media  unrecovered_read_error    -           4     1  224117514
  358  2  host   invalid_field_in_command  -           0     -    cdw10:0

";
    let verdict = "3 entries.
  Verdict: warning: 1 media error of unknown age (unrecovered_read_error at LBA 224117514). Back up
  the data, and watch whether more come. `nvme-errlog locate DEVICE 224117514` says what lies there.
  Harmless: 2 rejected commands.";
    assert_eq!(
        success(decode(&[], &page())),
        format!("{table}standard input: {verdict}\n")
    );

    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, page()).unwrap();
    assert!(success(decode_file(file.path())).starts_with(table));
    assert!(success(decode(&[], &[0; 4096])).contains("no entries"));
}

#[test]
fn json_has_the_controllers_fields_and_none_of_the_hosts() {
    let text = success(decode(&["--json", "--class", "media"], &page()));
    assert_eq!(
        serde_json::from_str::<Value>(&text).unwrap(),
        json!({
            "error_count": 359, "class": "media", "status": "unrecovered_read_error", "sqid": 4,
            "cmdid": 0xf223, "nsid": 1, "lba": 224117514, "status_field": 0x6281, "phase_tag": 0,
            "sct": 2, "sc": 0x81, "more": 1, "dnr": 1, "parm_error_location": 0,
        })
    );
}

#[test]
fn a_count_that_spells_a_signature_is_still_a_count() {
    for count in [
        0xfeff,
        0xfffe,
        0xbf_bbef,
        0x08_8b1f,
        0x7b,
        0x10ec_10ec_4231_3641,
        u64::MAX,
    ] {
        let text = success(decode(&["--json"], &bad_block(count)));
        assert_eq!(
            serde_json::from_str::<Value>(&text).unwrap()["error_count"],
            count
        );
    }
}

#[test]
fn data_in_reserved_bytes_is_decoded_with_a_warning() {
    let output = decode(&["--json"], &[0xff; 128]);
    assert!(output.status.success());
    assert_eq!(String::from_utf8_lossy(&output.stdout).lines().count(), 2);
    assert!(String::from_utf8_lossy(&output.stderr).contains("may not be an error log"));
}

#[test]
fn text_is_never_taken_for_a_page_in_any_encoding_or_at_any_length() {
    for text in [
        "Error Log Entries for device:nvme0 entries:64\r\n.................\r\n Entry[ 0]\r\n",
        "\u{feff}{\n  \"drives\":[{\"temperature\":359,\"cycles\":4}]}\n",
        "00000000: 6701 0000 0000 0000 0400 23f2 02c5 0000  g.........#.....\n",
        "\u{feff}\x1b[1;32mjosé@büro\x1b[0m ❯ sudo nvme error-log /dev/nvme0\n",
        "time=2026-12-21T09:56:03.123456Z level=info message=started\n",
    ] {
        let text = text.repeat(8);
        let utf16 = || text.encode_utf16();
        let encodings: [Vec<u8>; 5] = [
            text.clone().into(),
            text.chars().map(|c| c as u8).collect(),
            utf16().flat_map(u16::to_le_bytes).collect(),
            utf16().flat_map(u16::to_be_bytes).collect(),
            text.chars()
                .flat_map(|c| u32::from(c).to_le_bytes())
                .collect(),
        ];
        for bytes in encodings {
            for length in [64, 256, 257] {
                fails_with(decode(&[], &bytes[..length]), "get the log with");
            }
        }
    }
}

#[test]
fn other_input_is_refused_with_its_cause() {
    fails_with(decode(&[], b""), "is empty");
    fails_with(decode(&[], &page()[..100]), "cut off");
    fails_with(decode(&[], &page()[..1]), "byte 1 of entry 1");
    fails_with(
        decode(&[], &[&b"\x1f\x8b\x08"[..], &[0x93; 61]].concat()),
        "gzip",
    );
    fails_with(
        decode(&[], b"\xff\xfeg\0\x01\0\0\0\0\0\0\0\r\0\n\0"),
        "PowerShell",
    );
    fails_with(decode(&[], &vec![0; (1 << 20) + 64]), "larger than 1 MiB");
    success(decode(&[], &vec![0; 1 << 20]));
    fails_with(decode_file("/dev/zero"), "larger than 1 MiB");
    fails_with(decode_file("/"), "is a directory");
    fails_with(decode_file("/nonexistent"), "/nonexistent: No such file");
}
