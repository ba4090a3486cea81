// SPDX-License-Identifier: GPL-2.0

//! A store that cannot be used, and the files beside it.

use super::{objects, text, Machine, NONE};
use crate::support::{fails_with, MEDIA, REJECTED};
use rusqlite::Connection;
use std::fs;
use std::io::{BufRead, BufReader, Read};
use std::os::unix::fs::PermissionsExt;
use std::process::{Output, Stdio};
use std::thread;
use std::time::Duration;

fn said(output: &Output) -> String {
    String::from_utf8_lossy(&output.stderr).into()
}

/// A live `check` goes on, and says why it has done without the store.
#[track_caller]
fn check_does_without(machine: &Machine, why: &str) {
    machine.plug("nvme1", "S1", 1, NONE);
    let drives = objects(&machine.run("check --json --timeout 4"));
    let verdicts = Vec::from_iter(drives.iter().map(|it| text(it, "verdict")));
    assert_eq!(verdicts, ["critical", "unknown"]);
    for reason in drives.iter().map(|it| text(it, "reason")) {
        assert!(
            reason.contains("history.db was not read") && reason.contains(why),
            "{reason}"
        );
    }
    machine.unplug("nvme1");
}

#[test]
fn a_damaged_store_is_set_aside_and_never_overwritten() {
    let machine = Machine::with(&[MEDIA; 200]);
    machine.record();
    let whole = fs::read(machine.store()).unwrap();
    let mut holed = whole.clone();
    holed[8192..whole.len() - 8192].fill(0xff);
    let damaged = [
        b"no database at all".repeat(99),
        whole[..whole.len() / 2].to_vec(),
        holed,
    ];
    for (bytes, number) in damaged.iter().zip(1..) {
        fs::write(machine.store(), bytes).unwrap();
        check_does_without(&machine, "damaged");
        assert_eq!(machine.run("history").status.code(), Some(1));
        assert_eq!(&fs::read(machine.store()).unwrap(), bytes);

        let output = machine.run("record --once");
        assert!(output.status.success(), "{output:?}");
        assert!(said(&output).contains(&format!("history.db.damaged-{number}")));
        assert_eq!(machine.history("drive").len(), 200);
    }
    for (bytes, number) in damaged.iter().zip(1..) {
        let aside = machine
            .tree
            .path(&format!("state/history.db.damaged-{number}"));
        assert_eq!(&fs::read(aside).unwrap(), bytes);
    }
}

#[test]
fn a_later_version_and_a_foreign_database_are_refused_and_left_alone() {
    for (change, why) in [
        ("PRAGMA user_version = 7", "version 7"),
        ("PRAGMA application_id = 0", "another program's"),
    ] {
        let machine = Machine::with(NONE);
        machine.record();
        machine.sql(change);
        let before = fs::read(machine.store()).unwrap();
        machine.log(&[MEDIA]);
        check_does_without(&machine, why);
        fails_with(machine.run("ack nvme0"), why);
        let output = machine.run("record --once");
        assert!(said(&output).contains(why) && !output.status.success());
        assert_eq!(objects(&output).len(), 1, "the line for the journal");
        assert_eq!(fs::read(machine.store()).unwrap(), before);
    }
}

#[test]
fn a_store_that_does_not_answer_is_not_waited_for() {
    let machine = Machine::with(&[MEDIA]);
    machine.record();
    let holder = Connection::open(machine.store()).unwrap();
    holder.execute_batch("BEGIN EXCLUSIVE").unwrap();
    check_does_without(&machine, "did not answer");
}

#[test]
fn a_folder_is_no_store() {
    let machine = Machine::with(&[MEDIA]);
    fs::create_dir_all(machine.store()).unwrap();
    check_does_without(&machine, "not a regular file");
    assert!(said(&machine.run("record --once")).contains("not a regular file"));
    assert!(machine.store().is_dir());
}

#[test]
fn a_row_that_makes_no_sense_is_not_passed_over_in_silence() {
    let machine = Machine::with(NONE);
    machine.record();
    machine.sql("UPDATE event SET text = '{'");
    assert_eq!(machine.verdicts(), ["S0 unknown unreadable"]);
}

#[test]
fn only_the_owner_can_read_the_names_of_processes() {
    let machine = Machine::with(&[format!("{REJECTED} pid=7 comm=secret")]);
    machine.record();
    assert_eq!(machine.history("drive")[0]["comm"], "secret");
    let mut public = 0;
    for file in fs::read_dir(machine.tree.path("state")).unwrap() {
        let path = file.unwrap().path();
        if fs::metadata(&path).unwrap().permissions().mode() & 0o077 != 0 {
            assert!(!String::from_utf8_lossy(&fs::read(path).unwrap()).contains("secret"));
            public += 1;
        }
    }
    assert!(public > 0);
}

#[test]
fn nothing_is_written_if_nothing_is_new() {
    let machine = Machine::with(&[MEDIA]);
    machine.record();
    let before = fs::read(machine.store()).unwrap();
    machine.record();
    machine.run("check");
    assert_eq!(fs::read(machine.store()).unwrap(), before);
}

#[test]
fn record_goes_on_from_the_cursor_file_of_version_0_2() {
    use std::os::unix::fs::MetadataExt;
    let machine = Machine::with(&[MEDIA; 3]);
    let boot = fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap();
    let inode = fs::metadata(machine.tree.path("class/nvme/nvme0/error_log"))
        .unwrap()
        .ino();
    let position = r#"[{"media":"2026-12-21T09:56:03.000002Z 2"},{}],[2,0],0"#;
    fs::create_dir(machine.tree.path("state")).unwrap();
    let cursor = format!("nvme-errlog cursor {boot}[[{inode},{position}]]\n");
    fs::write(machine.tree.path("state/cursor"), cursor).unwrap();
    assert_eq!([machine.record(), machine.record()], [1, 0]);
    assert_eq!(machine.history("drive").len(), 3);
}

#[test]
fn follow_ends_at_sigterm_with_a_full_pipe_and_survives_a_short_cursor_file() {
    const LINES: usize = 5000;
    let machine = Machine::with(&[MEDIA; LINES]);
    let path = machine.tree.path("cursor");
    // Prints `wanted` lines, and however many more fit in the pipe.
    let follow = |wanted: usize| {
        let mut command = machine.tree.command("follow --json --cursor-file");
        let mut words = Vec::from_iter(command.get_args().map(ToOwned::to_owned));
        words.insert(3, path.clone().into());
        command = crate::support::program();
        let mut child = command.args(words).stdout(Stdio::piped()).spawn().unwrap();
        let (mut pipe, mut text) = (BufReader::new(child.stdout.take().unwrap()), String::new());
        for _ in 0..wanted {
            assert_ne!(pipe.read_line(&mut text).unwrap(), 0);
        }
        let pid = rustix::process::Pid::from_child(&child);
        rustix::process::kill_process(pid, rustix::process::Signal::TERM).unwrap();
        let status = child.wait().unwrap();
        assert_eq!(
            std::os::unix::process::ExitStatusExt::signal(&status),
            Some(15)
        );
        pipe.read_to_string(&mut text).unwrap();
        let count =
            |line| serde_json::from_str::<serde_json::Value>(line).unwrap()["error_count"].as_u64();
        Vec::from_iter(text.lines().filter_map(count))
    };
    let mut printed = follow(1);
    assert!(printed.len() < LINES);
    printed.extend(follow(LINES - printed.len()));
    assert_eq!(printed, Vec::from_iter(1..=LINES as u64));

    let whole = fs::read(&path).unwrap();
    for length in [1, 18, 30, whole.len() - 5] {
        fs::write(&path, &whole[..length]).unwrap();
        assert_eq!(follow(1)[0], 1);
    }
}

#[test]
fn verdicts_outlast_damage_until_they_are_acknowledged() {
    for damage in ["no database at all".repeat(99), String::new()] {
        let machine = Machine::with(&[MEDIA]);
        machine.plug("nvme1", "S1", 1, &[MEDIA]);
        machine.record();
        machine.reboot();
        machine.plug("nvme0", "S0", 0, NONE);
        machine.record();
        fs::write(machine.store(), damage).unwrap();
        assert_eq!(machine.verdicts(), ["S0 unknown unreadable"]);
        assert_eq!(
            machine
                .output("metrics")
                .matches("cause=\"media\"} 2\n")
                .count(),
            2
        );

        assert!(machine.run("ack S0").status.success());
        assert_eq!(machine.verdicts(), ["S0 ok none", "S1 critical media"]);
        machine.output("ack S1");
        assert_eq!(machine.verdicts(), ["S0 ok none"]);
    }
}

#[test]
fn the_file_of_verdicts_does_not_hide_what_has_come_since() {
    let machine = Machine::with(&[MEDIA]);
    machine.output("ack S0");
    machine.sql("PRAGMA user_version = 7");
    assert!(machine
        .output("metrics")
        .contains("cause=\"unreadable\"} 3\n"));
    machine.log(&[MEDIA; 2]);
    assert!(machine.output("metrics").contains("cause=\"media\"} 2\n"));
}

#[test]
fn a_store_that_is_deleted_under_the_service_gets_each_line_once() {
    let machine = Machine::with(&[MEDIA; 3]);
    let mut command = machine.command("record --smart-interval 1");
    let mut service = command.stdout(Stdio::null()).spawn().unwrap();
    for round in ["first", "second"] {
        let verdicts = machine.tree.path("state/history.db-verdicts");
        while !verdicts.exists() {
            assert!(service.try_wait().unwrap().is_none());
            thread::sleep(Duration::from_millis(20));
        }
        let history = machine.history("drive");
        assert_eq!(
            Vec::from_iter(history.iter().map(|it| &it["error_count"])),
            [1, 2, 3]
        );
        fs::rename(machine.tree.path("state"), machine.tree.path(round)).unwrap();
    }
    service.kill().unwrap();
    service.wait().unwrap();
}
