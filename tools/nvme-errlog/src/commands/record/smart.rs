// SPDX-License-Identifier: GPL-2.0

//! Reading each drive's SMART once in an interval.

use crate::model::{Identity, Observation, What, When};
use crate::render::warn;
use crate::sources::drive::Probe;
use crate::sources::store::Batch;
use crate::sources::sysfs::{Controller, Sysfs};
use jiff::Timestamp;
use std::collections::BTreeSet;
use std::time::{Duration, Instant};

const TIMEOUT: Duration = Duration::from_secs(30);
/// How many drives are asked at once.
const AT_ONCE: usize = 64;

pub struct Schedule {
    /// Zero is never.
    interval: Duration,
    end: Instant,
    /// The models and serials of those that have had their turn in this interval. A drive that a
    /// read has crashed is not asked again as it comes back.
    asked: BTreeSet<(Option<String>, Option<String>)>,
}

impl Schedule {
    pub fn new(interval: Duration) -> Self {
        Self {
            interval,
            end: Instant::now() + interval,
            asked: BTreeSet::new(),
        }
    }

    /// When the next interval begins.
    pub fn end(&self) -> Option<Instant> {
        Some(self.end).filter(|_| !self.interval.is_zero())
    }

    /// Those of `drives` whose turn it is.
    pub fn take<'a>(
        &mut self,
        drives: impl Iterator<Item = (&'a Controller, &'a Identity)>,
    ) -> Vec<(Controller, Identity)> {
        let Some(end) = self.end() else {
            return Vec::new();
        };
        if Instant::now() >= end {
            *self = Self::new(self.interval);
        }
        let is = |controller: &Controller, file, value| {
            controller.attribute(file).as_deref() == Some(value)
        };
        drives
            .filter(|(controller, _)| is(controller, "state", "live"))
            .filter(|(controller, _)| !is(controller, "device/power/runtime_status", "suspended"))
            .filter(|(_, it)| self.asked.insert((it.model.clone(), it.serial.clone())))
            .map(|(controller, identity)| (controller.clone(), identity.clone()))
            .collect()
    }
}

pub fn read(sysfs: &Sysfs, drives: &[(Controller, Identity)]) -> Batch {
    let mut batch = Batch::default();
    for drives in drives.chunks(AT_ONCE).filter(|_| !sysfs.is_a_copy()) {
        let start = |(controller, _): &(_, _)| Probe::start(sysfs, controller, TIMEOUT, false);
        let probes = Vec::from_iter(drives.iter().map(start));
        // An ack that comes while a slow drive is waited for must not find these newer than it.
        let when = When::At(Timestamp::now());
        let deadline = Instant::now() + TIMEOUT;
        for ((controller, identity), probe) in drives.iter().zip(probes) {
            let name = &controller.name;
            match probe.finish(deadline).smart {
                // Another drive has taken the name meanwhile.
                Ok(_) if controller.attribute("serial") != identity.serial => {}
                Ok(smart) => {
                    let seen = Observation::new(when, What::Smart(smart.into()));
                    batch.others.push_back((identity.clone(), seen));
                }
                Err(why) => warn(format_args!("{name}: SMART was not read ({why}).")),
            }
        }
    }
    batch
}
