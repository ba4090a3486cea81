// SPDX-License-Identifier: GPL-2.0

//! The files under `/sys/class/nvme/nvmeN/`, which `Documentation/ABI/` describes.

use super::store::{Store, ERROR_LOG, FAILURES};
use crate::errlog::history::stats::Stats;
use crate::errlog::schedule::State;
use crate::errlog::spec::class::Class::{self, Device, Host, Media, Path, Unknown, Vendor};
use crate::host::linux::{Files, Stream, Value};
use crate::host::nvme::{Link, Watched};
use kernel::prelude::*;

/// A file that shows a number.
macro_rules! number {
    ($name:literal, $number:expr) => {
        Value($name, |it, out| {
            let number: fn(&Self) -> u64 = $number;
            writeln!(out, "{}", number(&it.watcher))
        })
    };
}

/// What the files show.
pub(crate) trait Shown: Sized + 'static {
    fn store(&self) -> &Store;

    fn stats(&self) -> Stats;

    fn state(&self) -> State;

    /// Fetches now, and waits until the result can be read.
    fn refresh(&self, link: &Link) -> Result;

    /// The files.
    const FILES: Files<Watched<Self>> = Files {
        streams: &[
            Stream(ERROR_LOG, |it, file, offset, out| {
                (it.watcher.store()).read_text(&it.link.controller.device, file, offset, out)
            }),
            Stream(c"error_log_raw", |it, file, offset, out| {
                it.watcher.store().read_raw(file, offset, out)
            }),
            Stream(FAILURES, |it, file, offset, out| {
                (it.watcher.store()).read_failures(&it.link.controller.device, file, offset, out)
            }),
        ],
        control: c"error_log_refresh",
        write: |it, input| match input {
            b"1" | b"1\n" => it.watcher.refresh(&it.link),
            _ => Err(EINVAL),
        },
        folder: c"error_log_stats",
        values: &[
            Value(c"state", |it, out| {
                writeln!(out, "{}", it.watcher.state().name())
            }),
            Value(c"aen_armed", |it, out| {
                writeln!(out, "{}", u8::from(it.link.controller.is_armed()))
            }),
            Value(c"last_aen", |it, out| {
                writeln!(out, "{:#010x}", it.watcher.stats().last_aen.result())
            }),
            number!(c"slots", |it| it.stats().slots.into()),
            number!(c"aen_count", |it| it.stats().aens.get()),
            number!(c"fetch_count", |it| it.stats().fetches.get()),
            number!(c"fetch_error_count", |it| it.stats().fetch_errors.get()),
            number!(c"reset_count", |it| it.stats().resets.get()),
            number!(c"timeout_count", |it| (it.store().failures)
                .with(|all| all.timeouts)),
            number!(c"entry_count", |it| it.stats().entries.total()),
            number!(c"media_count", |it| it.stats().entries.of(Media)),
            number!(c"device_count", |it| it.stats().entries.of(Device)),
            number!(c"path_count", |it| it.stats().entries.of(Path)),
            number!(c"host_count", |it| it.stats().entries.of(Host)),
            number!(c"vendor_count", |it| it.stats().entries.of(Vendor)),
            number!(c"unknown_count", |it| it.stats().entries.of(Unknown)),
            number!(c"lost_count", |it| it.stats().lost.get()),
            number!(c"evicted_count", |it| it.stats().evicted),
            number!(c"failed_media_count", |it| failed(it, Media)),
            number!(c"failed_device_count", |it| failed(it, Device)),
            number!(c"failed_path_count", |it| failed(it, Path)),
            number!(c"failed_host_count", |it| failed(it, Host)),
            number!(c"failed_vendor_count", |it| failed(it, Vendor)),
            number!(c"failed_unknown_count", |it| failed(it, Unknown)),
        ],
    };
}

fn failed(shown: &impl Shown, class: Class) -> u64 {
    (shown.store().failures).with(|failures| failures.tally.of(class))
}
