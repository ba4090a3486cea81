// SPDX-License-Identifier: GPL-2.0

//! Storms, and what is kept of them.

use super::{objects, Machine, NONE};
use crate::support::{FAILED_READ, MEDIA, REJECTED};
use rusqlite::Connection;
use serde_json::Value;
use std::fs;

fn total(events: &[Value], class: &str) -> u64 {
    let events = events.iter().filter(|event| event["class"] == class);
    events.map(|event| event["count"].as_u64().unwrap()).sum()
}

/// `count` lines like `line`, each of another command.
fn many(line: &str, count: usize) -> Vec<String> {
    let line = |id| line.replace("cmdid=0xf223", &format!("cmdid={id}"));
    (0..count).rev().map(line).collect()
}

#[test]
fn a_series_is_thinned_and_its_count_stays_exact() {
    let machine = Machine::with(NONE);
    let mut sizes = Vec::new();
    for count in [900, 1800, 2700, 3600] {
        machine.log(&many(MEDIA, count));
        machine
            .tree
            .failures("nvme0", &many(FAILED_READ, count - 7));
        machine.record();
        assert_eq!(machine.count(), count as u64);
        sizes.push(fs::metadata(machine.store()).unwrap().len());
    }
    assert!(sizes[3] < sizes[1] * 11 / 10, "{sizes:?}");
    let history = machine.history("drive");
    assert_eq!(
        (history.len(), total(&history, "media")),
        (24 + 1 + 1000, 3600)
    );
    assert_eq!(history[0]["error_count"], 1);

    let sql = "SELECT sum(count) FROM history WHERE source = 'drive' AND kind LIKE 'media%'";
    let store = Connection::open(machine.store()).unwrap();
    assert_eq!(store.query_row(sql, [], |row| row.get(0)), Ok(3600));
}

#[test]
fn what_the_module_has_evicted_is_counted() {
    let machine = Machine::with(&many(MEDIA, 5));
    machine.tree.failures("nvme0", &many(FAILED_READ, 5));
    machine.record();
    machine
        .tree
        .set("nvme0", "media_count=1000000 failed_media_count=1000000");
    assert_eq!(machine.count(), 1_000_000);
    machine.record();
    assert_eq!(machine.count(), 1_000_000);
    machine.reboot();
    machine.plug("nvme0", "S0", 0, NONE);
    assert_eq!(machine.count(), 1_000_000);
    assert_eq!(total(&machine.history("drive"), "media"), 1_000_000);
}

#[test]
fn so_is_what_the_drive_has_overwritten() {
    let machine = Machine::with(NONE);
    for lost in [5, 5, 12] {
        machine.tree.set("nvme0", &format!("lost_count={lost}"));
        machine.record();
    }
    let gaps = machine.history("drive");
    assert!(gaps.iter().all(|gap| gap["event"] == "lost"));
    assert_eq!(Vec::from_iter(gaps.iter().map(|gap| &gap["count"])), [5, 7]);
}

#[test]
fn noise_does_not_push_out_a_fault() {
    let mut lines = vec![REJECTED; 100];
    lines.insert(0, MEDIA);
    let machine = Machine::with(&lines);
    for _ in 0..3 {
        lines.splice(..0, [REJECTED; 900]);
        machine.log(&lines);
        machine.record();
    }
    machine.reboot();
    machine.plug("nvme0", "S0", 0, NONE);
    assert_eq!(machine.verdicts(), ["S0 critical media"]);
    let history = machine.history("drive");
    assert!(history.iter().any(|event| event["lba"] == 224117514));
    assert_eq!(total(&history, "host"), 2800);
}

#[test]
fn thinning_keeps_apart_what_is_acknowledged_and_what_is_not() {
    let machine = Machine::with(&many(MEDIA, 500));
    machine.output("ack nvme0");
    for count in [1400, 2300] {
        machine.log(&many(MEDIA, count));
        machine.record();
    }
    assert_eq!(machine.count(), 1800);
}

#[test]
fn a_verdict_on_a_full_store_counts_the_rows_that_it_does_not_read() {
    let machine = Machine::with(&many(MEDIA, 700));
    machine.tree.failures("nvme0", &many(FAILED_READ, 700));
    for bus in 1..8 {
        machine.plug(
            &format!("nvme{bus}"),
            &format!("S{bus}"),
            bus,
            &[REJECTED; 800],
        );
    }
    machine.record();
    assert_eq!(machine.count(), 700);
}

#[test]
fn since_is_exact_in_a_full_store() {
    let machine = Machine::with(&many(MEDIA, 900));
    for bus in 1..8 {
        machine.plug(
            &format!("nvme{bus}"),
            &format!("S{bus}"),
            bus,
            &[MEDIA; 800],
        );
    }
    machine.record();
    machine.sql("UPDATE event SET time = iif(number < 100, 1, unixepoch() * 1000000)");
    let drive = objects(&machine.run("check --json --since 1h S0")).remove(0);
    assert_eq!(drive["findings"][0]["count"], 800);
}

#[test]
fn recording_evicted_failures_does_not_change_their_verdict() {
    for (counters, verdict) in [
        (
            "failed_device_count=5 fetch_error_count=5",
            "S0 warning device",
        ),
        ("failed_path_count=5 timeout_count=5", "S0 warning hang"),
    ] {
        let machine = Machine::with(NONE);
        machine.tree.failures("nvme0", NONE);
        machine.tree.set("nvme0", counters);
        let unchanged = || {
            let drive = objects(&machine.run("check --json")).remove(0);
            assert_eq!(drive["findings"].as_array().unwrap().len(), 1, "{drive}");
            assert_eq!(
                (machine.verdicts(), machine.count()),
                (vec![verdict.into()], 5)
            );
        };
        unchanged();
        machine.record();
        unchanged();
        machine.reboot();
        machine.plug("nvme0", "S0", 0, NONE);
        unchanged();
    }
}
