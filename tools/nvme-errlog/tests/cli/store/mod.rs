// SPDX-License-Identifier: GPL-2.0

//! The store, with a made-up sysfs. Real boots, SMART and the service are tested in the guest.

mod bounds;
mod lives;
mod pages;
mod trouble;

use crate::support::{success, Tree};
use rusqlite::Connection;
use serde_json::Value;
use std::fs;
use std::path::PathBuf;
use std::process::{Command, Output};

const NONE: &[&str] = &[];

/// A sysfs, and a store that goes with it.
struct Machine {
    tree: Tree,
}

impl Machine {
    /// With the PCIe drive S0 as nvme0, at 0000:00:00.0.
    fn with(entries: &[impl AsRef<str>]) -> Self {
        let machine = Self { tree: Tree::new() };
        machine.plug("nvme0", "S0", 0, entries);
        machine
    }

    fn plug(&self, name: &str, serial: &str, bus: u8, entries: &[impl AsRef<str>]) {
        self.tree.controller(name, entries);
        self.tree.name(name, serial, "Model");
        for (file, text) in [
            ("transport", "pcie".into()),
            ("address", format!("0000:{bus:02x}:00.0")),
            ("firmware_rev", "FW1".into()),
        ] {
            fs::write(self.tree.path(&format!("class/nvme/{name}/{file}")), text).unwrap();
        }
    }

    fn unplug(&self, name: &str) {
        fs::remove_file(self.tree.path(&format!("class/nvme/{name}"))).unwrap();
        fs::remove_dir_all(self.tree.path(&format!("devices/pci/nvme/{name}"))).unwrap();
    }

    /// Gives nvme0 other lines, newest first.
    fn log(&self, entries: &[impl AsRef<str>]) {
        self.tree.entries("nvme0", entries);
    }

    /// Leaves it with no controller.
    fn reboot(&self) {
        for entry in fs::read_dir(self.tree.path("class/nvme")).unwrap() {
            self.unplug(entry.unwrap().file_name().to_str().unwrap());
        }
        self.sql("UPDATE boot SET id = 'earlier'; UPDATE drive SET boot = 'earlier'");
        let _ = fs::remove_file(self.tree.path("state/history.db-cursor"));
    }

    fn store(&self) -> PathBuf {
        self.tree.path("state/history.db")
    }

    fn sql(&self, statements: &str) {
        let store = Connection::open(self.store()).unwrap();
        store.execute_batch(statements).unwrap();
    }

    /// Gives S0 readings of SMART. A copy of sysfs has none.
    fn readings(&self, readings: &[&str]) {
        for text in readings {
            self.sql(&format!(
                "INSERT INTO series (drive, source, kind, total) VALUES (1, 'smart', 'change', 1)
                 ON CONFLICT DO UPDATE SET total = total + 1;
                 INSERT INTO event (series, number, time, text)
                 SELECT id, total - 1, unixepoch() * 1000000, '{{{text}}}' FROM series WHERE source = 'smart'"
            ));
        }
    }

    fn command(&self, words: &str) -> Command {
        let mut command = self.tree.command(words);
        command.arg("--store").arg(self.store());
        command
    }

    fn run(&self, words: &str) -> Output {
        self.command(words).output().unwrap()
    }

    #[track_caller]
    fn output(&self, words: &str) -> String {
        success(self.run(words))
    }

    /// Returns how many lines it has printed.
    #[track_caller]
    fn record(&self) -> usize {
        let output = self.run("record --once");
        assert!(output.status.success(), "{output:?}");
        objects(&output).len()
    }

    /// The serial, verdict and cause of each drive that `check` lists.
    fn verdicts(&self) -> Vec<String> {
        let drives = objects(&self.run("check --json"));
        let words = |it: &Value| {
            ["serial", "verdict", "cause"]
                .map(|key| text(it, key))
                .join(" ")
        };
        drives.iter().map(words).collect()
    }

    /// How many errors the worst finding of the first drive counts.
    fn count(&self) -> u64 {
        let drive = objects(&self.run("check --json")).remove(0);
        drive["findings"][0]["count"].as_u64().unwrap()
    }

    /// The events of this source in the history.
    fn history(&self, source: &str) -> Vec<Value> {
        let mut events = objects(&self.run("history --json"));
        events.retain(|event| event["source"] == source);
        events
    }
}

fn objects(output: &Output) -> Vec<Value> {
    let text = String::from_utf8_lossy(&output.stdout);
    let parse = |line| serde_json::from_str(line).unwrap();
    text.lines().map(parse).collect()
}

fn text(object: &Value, key: &str) -> String {
    object[key].as_str().unwrap_or("-").into()
}

/// As the module has it on a first page.
fn as_backlog(entry: &str) -> String {
    entry.replace("trigger=command", "trigger=attach backlog=1")
}
