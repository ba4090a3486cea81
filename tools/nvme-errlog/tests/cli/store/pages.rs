// SPDX-License-Identifier: GPL-2.0

//! What `history` and `report` print.

use super::{objects, Machine, NONE};
use crate::support::{fails_with, FAILED_READ, MEDIA, REJECTED};
use std::fs;

fn life() -> Machine {
    let rejected = format!("{REJECTED} cmd_opcode=0x06 pid=4242 comm=backupd");
    let machine = Machine::with(&[MEDIA, MEDIA, &rejected]);
    machine.tree.failures("nvme0", &[FAILED_READ]);
    machine.output("ack nvme0 --note /srv/db.ibd\x1b[2J");
    machine
}

#[test]
fn the_history_tells_each_error_once_and_folds_repeats() {
    let page = life().output("history");
    for line in [
        "Model, serial S0, now nvme0\n",
        "2026-12-21 09:56:03  drive     host: invalid_field_in_command, identify, cdw10:0, from backupd\n",
        "2026-12-21 09:56:03  drive     media: unrecovered_read_error, read, LBA 224117514; 2 times\n",
        "  host      found as nvme0, at 0000:00:00.0, firmware FW1, boot ",
        "  operator  acknowledged: /srv/db.ibd\\x1b[2J\n",
    ] {
        assert!(page.contains(line), "no {line:?} in\n{page}");
    }
    assert_eq!(page.lines().count(), 6, "{page}");
}

#[test]
fn its_objects_are_oldest_first_and_have_the_keys_of_show() {
    let machine = life();
    let events = objects(&machine.run("history --json"));
    assert!(events.is_sorted_by_key(|event| event["time"].as_str().unwrap()));
    for shown in objects(&machine.run("show --json --failures")) {
        let pairs = shown.as_object().unwrap();
        let has_all = |event| {
            pairs
                .iter()
                .all(|(key, value)| serde_json::Value::get(event, key) == Some(value))
        };
        assert_eq!(
            events.iter().filter(|&it| has_all(it)).count(),
            1,
            "{shown}"
        );
    }
    machine.sql("UPDATE event SET time = 1 WHERE text LIKE '%class=%'");
    let recent = objects(&machine.run("history --json --since 1h"));
    assert_eq!(
        Vec::from_iter(recent.iter().map(|it| &it["event"])),
        ["arrival", "ack"]
    );
    fails_with(machine.run("history S9"), "S9: no such device");
}

#[test]
fn a_report_names_no_host_process_or_file() {
    let machine = life();
    machine.reboot();
    machine.plug("nvme0", "S0", 0, &[MEDIA]);
    fs::write(
        machine.tree.path("class/nvme/nvme0/address"),
        "traddr=filer7,trsvcid=4420",
    )
    .unwrap();
    machine.record();
    let page = machine.output("report S0");
    for part in [
        "FW1",
        "S0",
        "Verdict: CRITICAL",
        "acknowledged",
        "error_count=3 sqid=4",
        "lba=224117514",
    ] {
        assert!(page.contains(part), "no {part:?} in\n{page}");
    }
    for secret in ["backupd", "4242", "/srv", "filer7", "history.db"] {
        assert!(!page.contains(secret), "{secret:?} in\n{page}");
    }

    machine.log(NONE);
    fs::write(machine.store(), "damaged".repeat(99)).unwrap();
    let page = String::from_utf8(machine.run("report S0").stdout).unwrap();
    assert!(
        page.contains("history was not read") && !page.contains("history.db"),
        "{page}"
    );
}
