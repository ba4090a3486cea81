// SPDX-License-Identifier: GPL-2.0

//! The drives of this machine.

use super::drive::{Answers, Log, Probe};
use super::sysfs::{device, Controller, Sysfs};
use super::{boot, junk, line};
use crate::model::{Coverage, Drive, Observation, Obstacle, Remedy, State, What, When, NO_DRIVE};
use jiff::Timestamp;
use std::collections::BTreeSet;
use std::path::PathBuf;
use std::time::{Duration, Instant};

/// How many drives are asked at once.
const BATCH: usize = 64;

/// All that is known of `devices`, or of every drive. What cannot be found is a drive with an
/// obstacle. The drives are sent commands only if there is a `timeout` for those.
pub fn gather(sysfs: &Sysfs, devices: &[PathBuf], timeout: Option<Duration>) -> Vec<Drive> {
    let timeout = timeout.filter(|_| !sysfs.is_a_copy());
    let (controllers, unseen) = find(sysfs, devices);
    let mut drives = Vec::new();
    for batch in Vec::from_iter(controllers).chunks(BATCH) {
        let start = |controller: &Controller| {
            let timeout = timeout.filter(|_| !controller.is_discovery())?;
            Some(Probe::start(sysfs, controller, timeout, true))
        };
        let probes = Vec::from_iter(batch.iter().map(start));
        let deadline = Instant::now() + timeout.unwrap_or_default();
        for (controller, probe) in batch.iter().zip(probes) {
            drives.push(drive(controller, probe.map(|it| it.finish(deadline))));
        }
    }
    drives.extend(unseen);
    boot::complete(sysfs, devices, &mut drives);
    drives
}

fn find(sysfs: &Sysfs, devices: &[PathBuf]) -> (BTreeSet<Controller>, Vec<Drive>) {
    let (mut found, mut unseen) = (BTreeSet::new(), Vec::new());
    let not_found = |name: &str, why: String| Drive::unseen(name, why, Remedy::FindTheDrive);
    for name in devices {
        match device::resolve(sysfs, std::slice::from_ref(name)) {
            Ok(controllers) => found.extend(controllers),
            Err(error) => unseen.push(not_found(&name.to_string_lossy(), format!("{error:#}"))),
        }
    }
    if devices.is_empty() {
        match sysfs.controllers() {
            Ok(all) => found.extend(all.into_iter().filter(|c| !c.is_discovery())),
            Err(error) => unseen.push(not_found(NO_DRIVE, format!("{error:#}"))),
        }
        for address in sysfs.drives_without_controller() {
            let why = "this PCI device is an NVMe drive, but has no controller";
            unseen.push(not_found(&address, why.into()));
        }
        if found.is_empty() && unseen.is_empty() {
            let root = sysfs.path("");
            let why = format!("there is no NVMe controller in {}", root.display());
            unseen.push(not_found(NO_DRIVE, why));
        }
    }
    (found, unseen)
}

fn drive(controller: &Controller, answers: Option<Answers>) -> Drive {
    if controller.is_discovery() {
        let why = "this is a discovery controller, which has no drive behind it";
        return Drive::unseen(&controller.name, why, Remedy::NameAnother);
    }
    let log = answers.as_ref().map(|answers| &answers.log);
    let mut drive = match (log, controller.drive()) {
        (Some(Ok(Log::Page { bytes, has_more })), _) => from_page(controller, bytes, *has_more),
        (_, Ok(drive)) => drive,
        // The counters need no permission, and may be enough.
        (_, Err(error)) => Drive {
            log: Coverage::Unread(match log {
                Some(Err(why)) if !controller.is_watched() => why.clone(),
                _ => controller.explain(error).to_string(),
            }),
            stats: controller.stats().ok(),
            ..controller.bare_drive()
        },
    };
    let Some(answers) = answers else {
        return drive;
    };
    let is_active = (drive.stats.as_ref()).is_some_and(|stats| stats.state == State::Active);
    match answers.smart {
        Ok(smart) => {
            let now = When::At(Timestamp::now());
            (drive.observations).push(Observation::new(now, What::Smart(smart.into())));
            if let (Ok(_), Err(why)) = (&answers.log, answers.self_test) {
                let why = format!("the self-test log was not read ({why})");
                drive
                    .obstacles
                    .push(Obstacle::new(why, Remedy::ReadTheKernelLog));
            }
            if let (Err(why), true) = (answers.log, is_active && drive.log == Coverage::Whole) {
                drive.log = Coverage::Unread(why);
            }
        }
        Err(why) => {
            let remedy = if answers.is_barred {
                Remedy::UpdateFirmware
            } else if rustix::process::geteuid().is_root() {
                Remedy::ReadTheKernelLog
            } else {
                Remedy::RunAsRoot
            };
            let why = format!("SMART was not read ({why})");
            drive.obstacles.push(Obstacle::new(why, remedy));
        }
    }
    drive
}

fn from_page(controller: &Controller, page: &[u8], has_more: bool) -> Drive {
    let mut entries = line::of_page(page);
    junk::mark(&mut entries);
    let mut drive = controller.bare_drive();
    (drive.observations).extend(entries.into_iter().rev().map(Observation::from));
    if has_more {
        drive.log = Coverage::Part { missing: None };
    }
    drive
}
