// SPDX-License-Identifier: GPL-2.0

//! Which of this machine's drives a command is about.

use crate::correlate;
use crate::judge::judge;
use crate::model::{Age, Basis, Drive, Finding, Judgement, Level, Scope, NO_DRIVE};
use crate::sources::store::Store;
use crate::sources::sysfs::Sysfs;
use anyhow::{bail, Result};
use jiff::Timestamp;
use std::path::PathBuf;
use std::time::Duration;

pub fn judge_now(drive: &Drive, since: Option<Timestamp>) -> Judgement<'_> {
    let now = Some(Timestamp::now());
    judge(drive, correlate::faults(drive), Scope { now, since })
}

/// For a list of verdicts. A drive that is gone is in it if it is named, or calls for action.
pub fn listed(
    sysfs: &Sysfs,
    store: &Store,
    devices: &[PathBuf],
    timeout: Option<Duration>,
    since: Option<Timestamp>,
) -> Vec<Drive> {
    let mut drives = store.since(since).gather(sysfs, devices, timeout);
    if !devices.is_empty() {
        return drives;
    }
    // Were it the only one, nothing at all would be said.
    let is_news = |it: &Drive| !it.is_gone || judge_now(it, since).findings.iter().any(outlasts);
    if drives.iter().any(is_news) {
        drives.retain(is_news);
    }
    if drives.iter().any(|drive| drive.is_gone) {
        drives.retain(|it| it.identity.name != NO_DRIVE || it.store_obstacle().is_some());
    }
    drives
}

/// Whether it still calls for action once the drive is gone. Wear and errors of unknown age do not.
fn outlasts(finding: &Finding) -> bool {
    let is_old = matches!(
        finding.basis,
        Basis::Smart(_)
            | Basis::Faults {
                age: Age::Unknown,
                ..
            }
    );
    finding.level == Level::Critical || (finding.level == Level::Warning && !is_old)
}

/// For a command to which a name that stands for no drive is an error.
pub fn named(
    sysfs: &Sysfs,
    store: &Store,
    devices: &[PathBuf],
    timeout: Option<Duration>,
) -> Result<Vec<Drive>> {
    sysfs.require_sysfs()?;
    let drives = store.gather(sysfs, devices, timeout);
    if let Some(unknown) = drives.iter().find(|it| !it.is_live && !devices.is_empty()) {
        let reasons = Vec::from_iter(unknown.obstacles.iter().map(|it| it.why.as_str()));
        bail!("{}", reasons.join("; "));
    }
    Ok(drives)
}
