// SPDX-License-Identifier: GPL-2.0

//! Input that holds no log, or too much.

use super::*;
use crate::support::fails_with;
use std::io::Write;

#[test]
fn what_holds_no_log_is_named_with_the_command_that_gets_one() {
    for (text, what) in [
        (
            "Device: /dev/nvme0, number of Error Log\n> entries increased from 4 to 5\n",
            "smartd",
        ),
        (
            "Smartctl open device: /dev/nvme0 failed: Permission denied\n",
            "permission",
        ),
        ("SMART Error Log Version: 1\nNo Errors Logged\n", "ATA"),
        (
            "ENTRY  N  CLASS  STATUS  COMMAND  SQID  NSID  LBA/PARM\n",
            "--json",
        ),
        (
            "[ 5.1] critical medium error, dev sda, sector 8\n",
            "kernel log",
        ),
        (
            "It says No Errors Logged, but the error_count: 5 grows.\n",
            "no NVMe error log",
        ),
        (
            r#"{"errors":[{"message":"not found"}],"error_count":1}"#,
            "no NVMe error log",
        ),
        (CLEAN_SMART, "only SMART's figures"),
        (HEADING, "ends before the first entry"),
    ] {
        fails_with(run("decode -", text), what);
        fails_with(run("decode --json -", text), "nvme error-log /dev/nvme0");
        assert_eq!(run("check --file -", text).status.code(), Some(3), "{text}");
    }
}

#[test]
fn text_has_a_limit_of_its_own() {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    let prose = "Some words that are no part of a log.\n".repeat(40_000);
    file.write_all((prose + ROW).as_bytes()).unwrap();
    let decode = || {
        program()
            .args(["decode", "--json"])
            .arg(file.path())
            .output()
            .unwrap()
    };
    assert_eq!(objects(success(decode()).as_bytes()), entries(ROW));
    file.as_file().set_len((64 << 20) + 1).unwrap();
    fails_with(decode(), "larger than 64 MiB");
}

#[test]
fn nesting_has_no_limit_that_matters() {
    for opener in ["{\"a\":", "{\"a\":[", "[", "\"a\":"] {
        assert_eq!(
            entries(opener.repeat(20_000) + "\nand then\n" + ROW),
            entries(ROW)
        );
    }
}
