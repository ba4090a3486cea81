// SPDX-License-Identifier: GPL-2.0

//! A drive's life goes through the module's own code into lines, and the reader judges those.
//! Each fault must count once, with the right age: live, in saved files and in a journal.

use crate::support::{feed, program, Tree};
use errlog::history::captured::Captured;
use errlog::history::failure::{Failure, What};
use errlog::history::line::Line;
use errlog::memory::{Memory, NoMemory};
use errlog::schedule::trigger::{Aen, Trigger};
use errlog::spec::class::Class;
use errlog::spec::command::{Command, Origin};
use errlog::spec::entry::SIZE;
use errlog::spec::status::Status;
use errlog::time::Utc;
use errlog::tracking::Tracker;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;
use serde_json::Value;
use std::collections::HashMap;
use std::fs;

const SLOTS: usize = 64;
const READ_ERROR: u16 = 0x4281;

struct Heap;

impl Memory for Heap {
    type Array<T> = Vec<T>;

    fn array<T>(length: usize, fill: impl FnMut() -> T) -> Result<Vec<T>, NoMemory> {
        Ok(std::iter::repeat_with(fill).take(length).collect())
    }
}

#[derive(Clone, Copy, Debug)]
enum Step {
    /// A read fails. The drive may log that, and the module may then know the entry's command.
    Read {
        is_logged: bool,
        is_named: bool,
    },
    /// The drive logs a media error that belongs to no command.
    Scan,
    Rejection,
    Fetch,
}

#[derive(Clone, Debug)]
struct Boot {
    /// Media errors from before the module is loaded.
    old: usize,
    /// Reads that fail between the module's attaching and its first page.
    early: usize,
    first_trigger: Trigger,
    keeps_log: bool,
    steps: Vec<Step>,
}

fn boot() -> impl Strategy<Value = Boot> {
    let read = any::<(bool, bool)>().prop_map(|(is_logged, is_named)| Step::Read {
        is_logged,
        is_named,
    });
    let step = prop_oneof![3 => read, 2 => select(&[Step::Scan, Step::Rejection, Step::Fetch][..])];
    let trigger = select(&[Trigger::Attach, Trigger::Refresh, Trigger::Command][..]);
    (
        0..3usize,
        0..3usize,
        trigger,
        any::<bool>(),
        prop::collection::vec(step, 0..14),
    )
        .prop_map(|(old, early, first_trigger, keeps_log, steps)| Boot {
            old,
            early,
            first_trigger,
            keeps_log,
            steps,
        })
}

#[derive(Default)]
struct Drive {
    /// Newest first.
    log: Vec<[u8; SIZE]>,
    count: u64,
    /// Each error is at a block of its own, and takes a second.
    errors: u64,
    media_in_log: u64,
}

impl Drive {
    fn add(&mut self, sqid: u16, status: u16) {
        self.count += 1;
        self.media_in_log += u64::from(status == READ_ERROR);
        let mut entry = [0; SIZE];
        entry[..8].copy_from_slice(&self.count.to_le_bytes());
        entry[8..14].copy_from_slice(
            &[sqid, self.cmdid(), status << 1]
                .map(u16::to_le_bytes)
                .concat(),
        );
        entry[16..24].copy_from_slice(&self.errors.to_le_bytes());
        self.log.insert(0, entry);
    }

    /// Ids come round often.
    fn cmdid(&self) -> u16 {
        self.errors as u16 % 3
    }

    fn now(&self) -> Utc {
        Utc((1_790_000_000 + self.errors) * 1_000_000_000)
    }
}

/// What the module keeps of one boot, oldest first.
#[derive(Default)]
struct Module {
    tracker: Tracker<Heap>,
    causes: HashMap<u64, Command>,
    entries: Vec<Captured>,
    failures: Vec<Failure>,
}

impl Module {
    fn read_fails(&mut self, drive: &mut Drive, is_logged: bool, is_named: bool) {
        let mut dwords = [0; 16];
        (dwords[0], dwords[1]) = (0x02 | (u32::from(drive.cmdid()) << 16), 1);
        dwords[10] = drive.errors as u32;
        let mut command = Command::new(1, dwords, Status(READ_ERROR));
        (command.origin, command.csi) = (Origin::BlockLayer, Some(0));
        let what = What::Command(command);
        self.failures.push(Failure {
            time: drive.now(),
            number: self.failures.len() as u64 + 1,
            class: what.class().unwrap(),
            what,
        });
        if is_logged {
            drive.add(1, READ_ERROR);
            self.causes
                .extend(is_named.then_some((drive.count, command)));
        }
    }

    fn fetch(&mut self, drive: &Drive, trigger: Trigger) {
        let mut page = drive.log.concat();
        page.resize(SLOTS * SIZE, 0);
        let news = self.tracker.update(&page).unwrap();
        self.entries.extend(news.entries().map(|entry| Captured {
            time: drive.now(),
            entry,
            is_memory: false,
            is_backlog: news.is_first,
            trigger,
            aen: Aen::default(),
            cause: self.causes.get(&entry.error_count.get()).copied(),
        }));
    }

    /// Its files, under the name `controller`.
    fn sysfs(&self, controller: &str) -> (Tree, String) {
        let entries = Vec::from_iter(
            self.entries
                .iter()
                .rev()
                .map(|it| format!("{}\n", Line(it))),
        );
        let failures = Vec::from_iter(
            self.failures
                .iter()
                .rev()
                .map(|it| format!("{}\n", Line(it))),
        );
        let tree = Tree::new();
        tree.controller(controller, &entries);
        tree.failures(controller, &failures);
        tree.name(controller, "S1", "M");
        for (file, lines) in [("error_log", &entries), ("error_log_failures", &failures)] {
            fs::write(
                tree.path(&format!("class/nvme/{controller}/{file}")),
                lines.concat(),
            )
            .unwrap();
        }
        (tree, entries.concat() + &failures.concat())
    }
}

/// The media errors that a verdict calls new, and those of unknown age.
fn counted(json: &[u8]) -> [u64; 2] {
    let verdict: Value = serde_json::from_slice(json).unwrap();
    let findings = verdict["findings"].as_array().unwrap();
    assert!(
        findings.iter().all(|it| it["cause"] == Class::Media.name()),
        "{verdict}"
    );
    ["critical", "warning"].map(|level| {
        let finding = findings.iter().find(|it| it["verdict"] == level);
        finding.map_or(0, |it| it["count"].as_u64().unwrap())
    })
}

fn in_file(text: &str) -> [u64; 2] {
    if text.is_empty() {
        return [0, 0];
    }
    counted(
        &feed(
            program().args(["check", "--json", "--file", "-"]),
            text.as_bytes(),
        )
        .stdout,
    )
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 100, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn each_fault_counts_once_with_its_age(boots in prop::collection::vec(boot(), 1..4)) {
        let (mut drive, mut journal, mut ever) = (Drive::default(), String::new(), [0, 0]);
        for (number, boot) in boots.iter().enumerate() {
            if !boot.keeps_log {
                (drive.log, drive.media_in_log) = (Vec::new(), 0);
            }
            for _ in 0..boot.old {
                drive.errors += 1;
                drive.add(1, READ_ERROR);
            }
            let (mut module, old, mut new) = (Module::default(), drive.media_in_log, boot.early as u64);
            for _ in 0..boot.early {
                drive.errors += 1;
                module.read_fails(&mut drive, true, false);
            }
            module.fetch(&drive, boot.first_trigger);
            for &step in boot.steps.iter().chain(&[Step::Fetch]) {
                drive.errors += 1;
                new += u64::from(matches!(step, Step::Read { .. } | Step::Scan));
                match step {
                    Step::Read { is_logged, is_named } => module.read_fails(&mut drive, is_logged, is_named),
                    Step::Scan => drive.add(0xffff, READ_ERROR),
                    Step::Rejection => drive.add(0, 0x4002),
                    Step::Fetch => module.fetch(&drive, Trigger::Command),
                }
            }

            let (tree, saved) = module.sysfs(&format!("nvme{number}"));
            prop_assert_eq!(counted(&tree.run("check --json").stdout), [new, old], "live: {}", saved);
            prop_assert_eq!(in_file(&saved), [new, old], "saved: {}", saved);
            let shown = tree.output("show --json --failures");
            journal.extend(shown.split_inclusive('\n').rev());
            ever = [ever[0] + new, ever[1] + boot.old as u64];
        }
        prop_assert_eq!(in_file(&journal), ever, "{}", journal);
    }
}
