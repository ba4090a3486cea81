// SPDX-License-Identifier: GPL-2.0

//! Each drive's verdict in brief, and the file that has those for users who may not read the store.

use super::drives::{judge_now, listed};
use crate::model::{Cause, Coverage, Level, Remedy, Smart, State};
use crate::sources::store::Store;
use crate::sources::sysfs::Sysfs;
use serde::{Deserialize, Serialize};
use std::fs::{self, File, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

const SUFFIX: &str = "-verdicts";

#[derive(Deserialize, Serialize)]
pub struct Verdict {
    pub serial: String,
    pub model: String,
    pub exit_status: u8,
    pub cause: String,
    pub is_present: bool,
    pub smart: Option<Smart>,
    is_acknowledged: bool,
    may_lapse: bool,
    /// How many failures the module has counted.
    failures: u64,
}

pub struct Published {
    pub may_lapse: bool,
    pub has_read_store: bool,
}

/// Sends no command.
pub fn current(sysfs: &Sysfs, store: &Store) -> Vec<Verdict> {
    let (mut live, trouble) = of_machine(sysfs, store);
    let Some(file) = (store.beside(SUFFIX)).filter(|_| trouble == Some(Remedy::OpenTheStoreAsRoot))
    else {
        return live;
    };
    let text = fs::read(file).unwrap_or_default();
    let Ok(recorded) = serde_json::from_slice::<Vec<Verdict>>(&text) else {
        for verdict in live.iter_mut().filter(|it| it.gravity() == 0) {
            verdict.exit_status = Level::Unknown.exit_status();
            verdict.cause = Cause::Unreadable.name().into();
        }
        return live;
    };
    for mut recorded in recorded {
        let Some(live) = live.iter_mut().find(|it| recorded.is_of_same_drive(it)) else {
            recorded.is_present = false;
            live.extend(Some(recorded).filter(|it| it.gravity() > 0));
            continue;
        };
        // The counters know of no acknowledgement. They matter if the file has fallen behind them.
        let is_up_to_date = recorded.is_acknowledged && live.failures <= recorded.failures;
        if is_up_to_date || recorded.gravity() >= live.gravity() {
            (live.exit_status, live.cause) = (recorded.exit_status, recorded.cause);
        }
        live.smart = recorded.smart;
    }
    live
}

/// Rewrites the file if it is out of date. Its disk may be full or failing, which `record` reports.
pub fn publish(sysfs: &Sysfs, store: &Store) -> Published {
    let (verdicts, trouble) = of_machine(sysfs, store);
    let file = store.beside(SUFFIX).filter(|_| trouble.is_none());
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
        let failed = drive
            .stats
            .iter()
            .filter_map(|stats| stats.failed)
            .flatten();
        let verdict = Verdict {
            serial,
            model: drive.identity.model.clone().unwrap_or_default(),
            exit_status: judgement.level().exit_status(),
            cause: judgement.cause().name().into(),
            failures: failed.fold(0, u64::saturating_add),
            is_present: !drive.is_gone,
            smart: drive.smart().copied(),
            is_acknowledged: judgement.acknowledged.is_some(),
            may_lapse: standing.any(|finding| finding.cause.is_passing()),
        };
        // Of several paths to a drive, the worst speaks for it.
        match verdicts.iter_mut().find(|it| verdict.is_of_same_drive(it)) {
            Some(other) if other.gravity() < verdict.gravity() => *other = verdict,
            Some(_) => {}
            None if drive.is_gone && verdict.gravity() == 0 => {}
            None => verdicts.push(verdict),
        }
    }
    (verdicts, trouble)
}

impl Verdict {
    fn is_of_same_drive(&self, other: &Self) -> bool {
        (&self.serial, &self.model) == (&other.serial, &other.model)
    }

    /// Its exit status, with unknown as no worse than ok.
    fn gravity(&self) -> u8 {
        self.exit_status % Level::Unknown.exit_status()
    }
}
