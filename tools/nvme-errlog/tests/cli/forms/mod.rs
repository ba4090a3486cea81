// SPDX-License-Identifier: GPL-2.0

//! `decode` and `check --file` on text.

mod damage;
mod drives;
mod health;
mod lines;
mod printers;
mod properties;
mod refusals;
mod tools;

use crate::support::{feed, program, success};
use serde_json::Value;
use std::process::Output;

/// One entry as a row of smartctl.
const ROW: &str = "  0         90     2  0x0031  0xc502  0x000         7000     1     -\n";
const HEADING: &str = "Error Information (NVMe Log 0x01, 16 of 64 entries)\n\
    Num   ErrCount  SQId   CmdId  Status  PELoc          LBA  NSID    VS\n";
const CLEAN_SMART: &str = "Critical Warning:     0x00\nMedia and Data Integrity Errors:    0\n";

fn run(arguments: &str, input: impl AsRef<[u8]>) -> Output {
    feed(program().args(arguments.split(' ')), input.as_ref())
}

fn objects(text: &[u8]) -> Vec<Value> {
    let lines = std::str::from_utf8(text).unwrap().lines();
    lines
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

/// The entries of an input that is read with no complaint.
#[track_caller]
fn entries(input: impl AsRef<[u8]>) -> Vec<Value> {
    objects(success(run("decode --json -", input)).as_bytes())
}

/// The entries of one that is not, and the complaint.
#[track_caller]
fn entries_and_complaint(input: &str) -> (Vec<Value>, String) {
    let output = run("decode --json -", input);
    assert_eq!(output.status.code(), Some(1), "{output:?}");
    let complaint = String::from_utf8(output.stderr).unwrap();
    (objects(&output.stdout), complaint)
}

/// The verdict on each drive.
fn verdicts(input: impl AsRef<[u8]>) -> Vec<Value> {
    objects(&run("check --json --file -", input).stdout)
}

/// The values of `key`, with spaces between them, and a dash where it is left out.
fn column(objects: &[Value], key: &str) -> String {
    let cell = |object: &Value| match object.get(key) {
        None => "-".into(),
        Some(Value::String(text)) => text.clone(),
        Some(other) => other.to_string(),
    };
    Vec::from_iter(objects.iter().map(cell)).join(" ")
}
