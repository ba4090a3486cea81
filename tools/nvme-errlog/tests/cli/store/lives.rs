// SPDX-License-Identifier: GPL-2.0

//! Drives that fail, go, and are acknowledged.

use super::{as_backlog, objects, text, Machine, NONE};
use crate::support::{fails_with, FAILED_READ, MEDIA, REJECTED};
use std::fs;

#[test]
fn a_fault_outlives_a_reboot_until_it_is_acknowledged() {
    let machine = Machine::with(&[MEDIA]);
    machine.record();
    machine.reboot();
    machine.plug("nvme0", "S0", 0, NONE);
    assert_eq!(machine.verdicts(), ["S0 critical media"]);
    assert!(machine.output("show").contains("Verdict: critical"));

    machine.output("ack nvme0 --note=-rewritten");
    assert_eq!(machine.verdicts(), ["S0 ok none"]);
    assert_eq!(machine.history("drive").len(), 1);
    assert_eq!(machine.history("operator")[0]["note"], "-rewritten");

    // Its time is before the ack's, as after the clock has been set back.
    machine.log(&[MEDIA]);
    assert_eq!(machine.verdicts(), ["S0 critical media"]);
    machine.record();
    assert_eq!(machine.verdicts(), ["S0 critical media"]);
    assert_eq!(machine.count(), 1);
}

#[test]
fn an_old_entry_does_not_hide_a_new_failure_with_its_command_id() {
    let machine = Machine::with(&[MEDIA]);
    machine.output("ack S0");
    machine.tree.failures("nvme0", &[FAILED_READ]);
    assert_eq!(machine.verdicts(), ["S0 critical media"]);
}

#[test]
fn what_is_both_stored_and_live_counts_once() {
    let machine = Machine::with(&[MEDIA; 2]);
    machine.tree.failures("nvme0", &[FAILED_READ; 2]);
    assert_eq!([machine.record(), machine.record()], [4, 0]);
    assert_eq!(machine.count(), 2);
    machine.log(&[MEDIA; 3]);
    machine.tree.failures("nvme0", &[FAILED_READ; 3]);
    assert_eq!((machine.count(), machine.history("drive").len()), (3, 3));
    assert_eq!(machine.record(), 2);
    assert_eq!((machine.count(), machine.history("drive").len()), (3, 3));
}

#[test]
fn what_a_drive_repeats_at_each_boot_is_nothing_new() {
    let machine = Machine::with(&[MEDIA]);
    machine.output("ack nvme0");
    for _ in 0..2 {
        machine.reboot();
        machine.plug("nvme0", "S0", 0, &[as_backlog(MEDIA)]);
        assert_eq!(machine.verdicts(), ["S0 ok none"]);
        machine.record();
        assert_eq!(machine.verdicts(), ["S0 ok none"]);
        assert_eq!(machine.history("drive").len(), 1);
    }
    // This one has come while the module was not loaded.
    machine.reboot();
    machine.plug("nvme0", "S0", 0, &[as_backlog(MEDIA), as_backlog(MEDIA)]);
    assert_eq!(machine.verdicts(), ["S0 warning media"]);
}

#[test]
fn a_past_goes_with_the_serial_and_not_the_name() {
    let machine = Machine::with(&[MEDIA]);
    machine.plug("nvme1", "S1", 1, &[REJECTED]);
    machine.record();
    machine.reboot();
    machine.plug("nvme0", "S1", 1, NONE);
    machine.plug("nvme1", "S0", 0, NONE);
    machine.record();
    assert_eq!(machine.verdicts(), ["S1 ok none", "S0 critical media"]);
    let life = objects(&machine.run("history --json nvme1"));
    assert!(life.iter().all(|event| event["serial"] == "S0"));
    let mut names = Vec::from_iter(life.iter().map(|event| text(event, "device")));
    names.sort();
    assert_eq!(names, ["nvme0", "nvme0", "nvme1"]);
}

#[test]
fn a_drive_that_does_not_come_back_is_missing() {
    let machine = Machine::with(NONE);
    machine.plug("nvme1", "S1", 1, NONE);
    machine.record();
    machine.reboot();
    machine.plug("nvme0", "S1", 1, NONE);
    assert_eq!(machine.verdicts(), ["S1 ok none", "S0 warning missing"]);
    assert_eq!(machine.run("check S0").status.code(), Some(1));
    assert_eq!(machine.run("check nvme0").status.code(), Some(0));
    assert!(machine.output("show S0").contains("0000:00:00.0"));
    let metrics = machine.output("metrics");
    assert!(metrics.contains("_verdict{serial=\"S0\",model=\"Model\",cause=\"missing\"} 1\n"));
    assert!(metrics.contains("_present{serial=\"S0\",model=\"Model\"} 0\n"));

    assert!(machine.output("ack S0").contains("no longer listed"));
    assert_eq!(machine.verdicts(), ["S1 ok none"]);
    assert!(!machine.output("metrics").contains("S0"));
    assert_eq!(machine.run("check S0").status.code(), Some(3));
    assert!(machine.output("history S0").contains("found as nvme0"));
}

#[test]
fn an_earlier_ack_does_not_excuse_its_absence() {
    let machine = Machine::with(NONE);
    machine.output("ack nvme0");
    machine.reboot();
    assert_eq!(machine.verdicts(), ["S0 warning missing"]);
}

#[test]
fn it_is_not_missing_if_replaced_unplugged_removable_or_not_on_pcie() {
    let machine = Machine::with(NONE);
    for (name, serial, bus) in [("nvme1", "S1", 1), ("nvme2", "S2", 2), ("nvme3", "S3", 3)] {
        machine.plug(name, serial, bus, NONE);
    }
    fs::create_dir(machine.tree.path("class/nvme/nvme2/device")).unwrap();
    fs::write(
        machine.tree.path("class/nvme/nvme2/device/removable"),
        "removable\n",
    )
    .unwrap();
    fs::write(machine.tree.path("class/nvme/nvme3/transport"), "tcp\n").unwrap();
    machine.record();
    machine.unplug("nvme1");
    machine.record();
    machine.reboot();
    machine.plug("nvme0", "NEW", 0, NONE);
    assert_eq!(machine.verdicts(), ["NEW ok none"]);
}

#[test]
fn a_failed_drive_stays_listed_beside_its_replacement() {
    let machine = Machine::with(&[MEDIA]);
    machine.record();
    machine.reboot();
    machine.plug("nvme0", "NEW", 0, NONE);
    assert_eq!(machine.verdicts(), ["NEW ok none", "S0 critical media"]);
    assert_eq!(objects(&machine.run("show --json S0"))[0]["lba"], 224117514);
    machine.output("ack S0");
    assert_eq!(machine.verdicts(), ["NEW ok none"]);
}

#[test]
fn passing_trouble_lapses_and_a_bad_block_does_not() {
    let path =
        "class=path status=internal_path_error sqid=1 cmdid=1 status_field=0x300 trigger=command";
    let machine = Machine::with(&[path]);
    machine.plug("nvme1", "S1", 1, &[MEDIA]);
    machine.record();
    let age = |days: u64| {
        machine.sql(&format!(
            "UPDATE event SET time = (unixepoch() - {days} * 86400) * 1000000"
        ));
        machine.verdicts()
    };
    assert_eq!(age(6), ["S0 warning fabric", "S1 critical media"]);
    assert_eq!(age(8), ["S0 ok none", "S1 critical media"]);
}

#[test]
fn ack_takes_all_of_its_drives_or_none() {
    let machine = Machine::with(&[MEDIA]);
    machine.tree.controller("nvme1", &[MEDIA]);
    fails_with(machine.run("ack nvme0 S9"), "S9: no such device");
    fails_with(machine.run("ack nvme0 nvme1"), "nvme1 gives no serial");
    assert_eq!(machine.run("ack").status.code(), Some(2));
    assert!(!machine.store().exists());
}

#[test]
fn a_copy_of_sysfs_has_no_default_store() {
    let machine = Machine::with(&[MEDIA]);
    for command in ["record --once", "ack nvme0"] {
        fails_with(machine.tree.run(command), "name its store with --store");
    }
}

#[test]
fn a_drive_that_came_back_unseen_can_still_go_missing() {
    let machine = Machine::with(NONE);
    machine.record();
    machine.unplug("nvme0");
    machine.plug("nvme1", "S0", 0, NONE);
    machine.record();
    machine.reboot();
    assert_eq!(machine.verdicts(), ["S0 warning missing"]);
}

#[test]
fn a_critical_warning_that_has_cleared_stays_until_it_is_acknowledged() {
    let machine = Machine::with(NONE);
    machine.record();
    machine.readings(&[r#""critical_warning":16"#, r#""critical_warning":0"#]);
    assert_eq!(machine.verdicts(), ["S0 critical device"]);
    assert!(text(&objects(&machine.run("check --json"))[0], "reason").contains("no longer"));
    machine.output("ack S0");
    assert_eq!(machine.verdicts(), ["S0 ok none"]);
}

#[test]
fn old_errors_do_not_keep_a_drive_listed_that_was_taken_out() {
    let machine = Machine::with(&[as_backlog(MEDIA)]);
    machine.plug("nvme1", "S1", 1, NONE);
    machine.record();
    machine.readings(&[r#""media_errors":3"#]);
    assert_eq!(machine.verdicts(), ["S0 warning media", "S1 ok none"]);
    machine.unplug("nvme0");
    machine.record();
    assert_eq!(machine.verdicts(), ["S1 ok none"]);
}
