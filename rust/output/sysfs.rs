// SPDX-License-Identifier: GPL-2.0

//! The files under `error_log_stats/`, and the uevents. `bindings/device.c` lists the files.

use super::store::Store;
use crate::errlog::history::stats::Stats;
use crate::errlog::schedule::Retry;
use crate::errlog::spec::class::Class;
use crate::host::linux::Device;
use crate::host::nvme::Controller;
use core::fmt;
use kernel::prelude::*;

/// Writes the line of the file `name`.
pub(crate) fn show(
    name: &str,
    controller: &Controller,
    store: &Store,
    stats: &Stats,
    state: Retry,
    out: &mut dyn fmt::Write,
) -> fmt::Result {
    let (failed, timeouts) = store.failures.with(|all| (all.tally, all.timeouts));
    let number = match name {
        "state" => return writeln!(out, "{}", state.name()),
        "last_aen" => return writeln!(out, "{:#010x}", stats.last_aen.result()),
        "aen_armed" => controller.is_armed().into(),
        "slots" => stats.fetches.slots as u64,
        "aen_count" => stats.aens,
        "fetch_count" => stats.fetches.sent,
        "fetch_error_count" => stats.fetches.errors,
        "entry_count" => stats.fetches.entries.total(),
        "lost_count" => stats.fetches.lost,
        "evicted_count" => stats.fetches.evicted,
        "reset_count" => stats.resets,
        "timeout_count" => timeouts,
        _ => {
            // CLASS_count, or failed_CLASS_count.
            let (name, tally) = match name.strip_prefix("failed_") {
                Some(rest) => (rest, failed),
                None => (name, stats.fetches.entries),
            };
            let is_named = |class: &Class| name.strip_suffix("_count") == Some(class.name());
            tally.of(Class::ALL.into_iter().find(is_named).ok_or(fmt::Error)?)
        }
    };
    writeln!(out, "{number}")
}

/// Sends a `change` uevent: `attached`, or new `entries` or `failures` and their worst class.
pub(crate) fn uevent(device: &Device, what: &str, worst: Option<Class>) -> Result {
    let what = ("NVME_ERROR_LOG", what);
    match worst {
        Some(worst) => device.uevent(&[what, ("NVME_ERROR_CLASS", worst.name())]),
        None => device.uevent(&[what]),
    }
}
