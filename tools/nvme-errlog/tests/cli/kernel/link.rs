// SPDX-License-Identifier: GPL-2.0

//! The controller's state, and the counters of its link.

use super::*;
use crate::support::Tree;
use jiff::{SignedDuration, Timestamp};
use nvme_errlog::model::{pcie::Link, Drive, Observation, Scope, What, When};
use nvme_errlog::{correlate, judge};
use std::fs;
use std::os::unix::fs::symlink;

const PORT: &str = "devices/pci0000:00/0000:00:1d.0";
const FUNCTION: &str = "devices/pci0000:00/0000:00:1d.0/0000:05:00.0";

/// The verdict on a drive at `FUNCTION`, with these files in sysfs.
fn check(files: &[(&str, &str, &str)]) -> Value {
    let tree = Tree::with(&[""; 0]);
    fs::create_dir_all(tree.path(FUNCTION)).unwrap();
    symlink(tree.path(FUNCTION), tree.path("class/nvme/nvme0/device")).unwrap();
    for (folder, name, text) in [("class/nvme/nvme0", "address", "0000:05:00.0")]
        .iter()
        .chain(files)
    {
        fs::create_dir_all(tree.path(folder)).unwrap();
        fs::write(tree.path(folder).join(name), format!("{text}\n")).unwrap();
    }
    objects(&tree.run("check --json")).remove(0)
}

#[test]
#[rustfmt::skip]
fn the_counters_of_the_drive_and_of_its_ports_are_weighed() {
    let corrected = |device, total| (device, "aer_dev_correctable", total);
    let fatal = (FUNCTION, "aer_dev_fatal", "DLP 1\nTOTAL_ERR_FATAL 1");
    let of_root = (PORT, "aer_rootport_total_err_fatal", "1");
    for (files, expected) in [
        (&[corrected(FUNCTION, "RxErr 0\nTOTAL_ERR_COR 0")][..], "ok:"),
        (&[corrected(FUNCTION, "RxErr 60\nTOTAL_ERR_COR 60")], "ok: link 60"),
        (&[corrected(FUNCTION, "TOTAL_ERR_COR 60"), corrected(PORT, "TOTAL_ERR_COR 40")], "warning: link 100"),
        (&[corrected("devices/pci0000:00/0000:00:1c.0", "TOTAL_ERR_COR 500")], "ok:"),
        (&[of_root], "warning: link 1"),
        (&[fatal, of_root], "warning: link 1"),
        (&[("class/nvme/nvme0", "state", "dead")], "critical: lost 1"),
    ] {
        assert_eq!(summary(&[check(files)]), expected, "{files:?}");
    }
}

#[test]
fn the_slot_is_named() {
    let verdict = check(&[
        ("bus/pci/slots/3", "address", "0000:04:00"),
        ("bus/pci/slots/8", "address", "0000:05:00"),
    ]);
    assert_eq!(
        ["address", "slot"].map(|key| text(&verdict, key)),
        ["0000:05:00.0", "8"]
    );
}

/// Each reading has the hour of its boot, its own hour, the corrected errors and the lanes.
fn judged(readings: &[(i64, i64, u64, u8)], is_inherited: bool) -> String {
    let at = |hour| Timestamp::UNIX_EPOCH + SignedDuration::from_hours(hour);
    let reading = |&(boot, hour, corrected, width): &(i64, i64, u64, u8)| {
        let link = Link {
            width: Some(width),
            corrected,
            uncorrected: 0,
            since: at(boot),
            is_inherited,
        };
        Observation::new(When::At(at(hour)), What::Link(link))
    };
    let drive = Drive {
        observations: readings.iter().map(reading).collect(),
        ..Drive::default()
    };
    let judgement = judge::judge(&drive, correlate::faults(&drive), Scope::default());
    let findings = judgement
        .findings
        .iter()
        .map(|it| format!("{} {}", it.level.name(), it.count));
    Vec::from_iter(findings).join(", ")
}

#[test]
fn readings_give_the_errors_of_each_day_and_the_lanes_that_were_lost() {
    for (readings, expected) in [
        (&[(0, 10, 500, 4)][..], "warning 500"),
        (&[(0, 2400, 500, 4)], "ok 500"),
        (&[(0, 2400, 500, 4), (0, 2401, 600, 4)], "warning 600"),
        (&[(0, 1, 60, 4), (0, 2, 60, 4)], "ok 60"),
        (&[(0, 1, 60, 4), (2, 3, 60, 4)], "warning 120"),
        (&[(0, 1, 0, 4), (2, 3, 0, 2), (2, 4, 0, 2)], "warning 1"),
        (&[(0, 1, 0, 4), (2, 3, 0, 2), (4, 5, 0, 4)], ""),
    ] {
        assert_eq!(judged(readings, false), expected, "{readings:?}");
    }
    assert_eq!(judged(&[(0, 1, 500, 4), (0, 2, 507, 4)], true), "ok 7");
}
