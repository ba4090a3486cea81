// SPDX-License-Identifier: GPL-2.0

//! Each drive's verdict in brief, and the file that has those for users who may not read the store.

use super::drives::{judge_now, listed};
use crate::model::{Cause, Coverage, Drive, Level, Remedy, Smart, State};
use crate::sources::store::{boot_id, Store, VERDICTS};
use crate::sources::sysfs::Sysfs;
use errlog::spec::class::Class;
use serde::{Deserialize, Serialize};
use std::fs::{self, File, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

/// The file may be on a disk that hangs.
const PATIENCE: Duration = Duration::from_secs(3);

#[derive(Deserialize, Serialize)]
pub struct Verdict {
    pub serial: String,
    pub model: String,
    pub level: Level,
    pub cause: Cause,
    pub is_present: bool,
    pub smart: Option<Smart>,
    is_acknowledged: bool,
    may_lapse: bool,
    /// The boot, and the module's counts of whatever may be a fault.
    counters: String,
}

pub struct Published {
    pub may_lapse: bool,
    pub has_read_store: bool,
}

/// Sends no command. If the store cannot be read, the file makes up for it.
pub fn current(sysfs: &Sysfs, store: &Store) -> Vec<Verdict> {
    let (mut live, trouble) = of_machine(sysfs, store);
    let Some(trouble) = trouble else {
        return live;
    };
    let recorded = recorded(store);
    let is_blind = recorded.is_none() || trouble == Remedy::MendTheStore;
    for mut recorded in recorded.unwrap_or_default() {
        let Some(live) = live.iter_mut().find(|it| recorded.is_of_same_drive(it)) else {
            recorded.is_present = false;
            live.extend(Some(recorded).filter(Verdict::is_bad));
            continue;
        };
        // The counters know of no acknowledgement. They matter if the file has fallen behind them.
        let is_up_to_date = recorded.is_acknowledged && live.counters == recorded.counters;
        if is_up_to_date || !live.is_bad() || recorded.level >= live.level {
            (live.level, live.cause) = (recorded.level, recorded.cause);
        }
        live.smart = recorded.smart;
    }
    for verdict in live.iter_mut().filter(|it| is_blind && !it.is_bad()) {
        (verdict.level, verdict.cause) = (Level::Unknown, Cause::Unreadable);
    }
    live
}

/// What the file holds.
pub fn recorded(store: &Store) -> Option<Vec<Verdict>> {
    let (file, (sender, receiver)) = (store.beside(VERDICTS)?, mpsc::channel());
    thread::Builder::new()
        .spawn(move || sender.send(fs::read(file)))
        .ok()?;
    serde_json::from_slice(&receiver.recv_timeout(PATIENCE).ok()?.ok()?).ok()
}

/// Rewrites the file if it is out of date. Its disk may be full or failing, which `record` reports.
pub fn publish(sysfs: &Sysfs, store: &Store) -> Published {
    let (verdicts, trouble) = of_machine(sysfs, store);
    let file = store.beside(VERDICTS).filter(|_| trouble.is_none());
    if let (Some(file), Ok(text)) = (file, serde_json::to_vec(&verdicts)) {
        if fs::read(&file).ok().as_ref() != Some(&text) {
            let _ = replace(&file, &text);
        }
    }
    Published {
        may_lapse: verdicts.iter().any(|it| it.may_lapse),
        has_read_store: trouble.is_none(),
    }
}

fn replace(path: &Path, text: &[u8]) -> io::Result<()> {
    let mut new = path.as_os_str().to_owned();
    new.push(".new");
    let _ = fs::remove_file(&new);
    let mut file = File::create_new(&new)?;
    file.set_permissions(Permissions::from_mode(0o644))?;
    file.write_all(text)?;
    fs::rename(&new, path)
}

/// With them, what would make the store readable if it was not.
fn of_machine(sysfs: &Sysfs, store: &Store) -> (Vec<Verdict>, Option<Remedy>) {
    let (mut verdicts, mut trouble) = (Vec::<Verdict>::new(), None);
    for mut drive in listed(sysfs, store, &[], None, None) {
        trouble = trouble.or(drive.store_obstacle().map(|it| it.remedy.clone()));
        let Some(serial) = drive.identity.serial.clone() else {
            continue;
        };
        // This needs neither privileges nor the module. It goes by the counters, or by SMART.
        (drive.obstacles).retain(|obstacle| {
            !matches!(
                obstacle.remedy,
                Remedy::RunAsRoot | Remedy::OpenTheStoreAsRoot
            )
        });
        let is_seen = match &drive.stats {
            Some(stats) => stats.state == State::Active,
            None => drive.smart().is_some(),
        };
        if is_seen {
            drive.log = Coverage::Whole;
        }
        let judgement = judge_now(&drive, None);
        let mut standing = judgement.findings.iter().filter(|it| it.level != Level::Ok);
        let mut verdict = Verdict {
            serial,
            model: drive.identity.model.clone().unwrap_or_default(),
            level: judgement.level(),
            cause: judgement.cause(),
            counters: counters(&drive),
            is_present: !drive.is_gone,
            smart: drive.smart().copied(),
            is_acknowledged: judgement.acknowledged.is_some(),
            may_lapse: standing.any(|finding| finding.cause.is_passing()),
        };
        // Of several paths to a drive, the worst speaks for it.
        match verdicts.iter_mut().find(|it| verdict.is_of_same_drive(it)) {
            Some(other) => {
                verdict.counters.insert_str(0, &other.counters);
                other.counters.clone_from(&verdict.counters);
                if other.level < verdict.level {
                    *other = verdict;
                }
            }
            None if drive.is_gone && !verdict.is_bad() => {}
            None => verdicts.push(verdict),
        }
    }
    (verdicts, trouble)
}

impl Verdict {
    fn is_of_same_drive(&self, other: &Self) -> bool {
        (&self.serial, &self.model) == (&other.serial, &other.model)
    }

    pub fn is_bad(&self) -> bool {
        self.level >= Level::Warning
    }
}

fn counters(drive: &Drive) -> String {
    let counts = drive.stats.as_ref().map(|stats| {
        let mut entries = stats.by_class;
        entries[Class::Host as usize] = 0;
        (entries, stats.failed)
    });
    format!("{} {counts:?}", boot_id())
}
