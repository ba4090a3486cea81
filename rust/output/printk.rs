// SPDX-License-Identifier: GPL-2.0

//! One controller's lines in the kernel log.

use crate::errlog::schedule::trigger::Aen;
use crate::errlog::schedule::{FetchError, Retry};
use crate::host::nvme::Controller;
use core::fmt::{self, Write};
use kernel::prelude::*;

/// An Error event.
pub(crate) fn aen(id: i32, aen: Aen) {
    let result = aen.result();
    warn(
        id,
        format_args!("Error event: aen={aen} result={result:#010x}"),
    );
}

/// An entry or a failure.
pub(crate) fn line(id: i32, line: impl fmt::Display) {
    warn(id, format_args!("{line}"));
}

/// Which drive the controller is, after the words in `prefix`. Tells whether that is known yet.
pub(crate) fn identity(controller: &Controller, prefix: &str) -> bool {
    let Some([model, serial]) = controller.identity().map(|fields| fields.map(Field)) else {
        return false;
    };
    warn(
        controller.id(),
        format_args!("{prefix}model \"{model}\", serial \"{serial}\""),
    );
    true
}

/// The rate limit has kept out `count` lines about `what`.
pub(crate) fn withheld(id: i32, count: u64, what: &str) {
    warn(id, format_args!("{count} {what} were not logged"));
}

/// A fetch has led to `state`, for the reason in `error`.
pub(crate) fn new_state(id: i32, state: Retry, error: Option<FetchError>) {
    let say = |reason: fmt::Arguments<'_>| gave_up(id, state, reason);
    match error {
        None => warn(id, format_args!("active: the error log can be read again")),
        Some(FetchError::NoLog | FetchError::NotLive | FetchError::Busy) => {}
        Some(FetchError::OneTag) => warn(
            id,
            format_args!("unsupported: the one admin tag is left to the NVMe core"),
        ),
        Some(FetchError::TimedOut) => say(format_args!("reading the error log timed out again")),
        Some(error @ FetchError::Status(status)) if error.is_rejection() => say(format_args!(
            "the controller rejects the reading of its error log with status {:#06x}",
            status.0
        )),
        Some(FetchError::Status(status)) => say(format_args!(
            "reading the error log keeps failing, last with status {:#06x}",
            status.0
        )),
        Some(FetchError::Host(errno)) => say(format_args!(
            "reading the error log keeps failing, last with error {errno}"
        )),
    }
}

/// Fetches have ended, since they may be what brings the controller down.
pub(crate) fn halted(id: i32) {
    let reason = format_args!("the controller went down twice while its error log was being read");
    gave_up(id, Retry::Halted, reason);
}

/// udev was not told that the files exist.
pub(crate) fn no_uevent(id: i32, error: Error) {
    let errno = error.to_errno();
    warn(id, format_args!("cannot send a uevent: error {errno}"));
}

fn gave_up(id: i32, state: Retry, reason: fmt::Arguments<'_>) {
    let state = state.name();
    warn(
        id,
        format_args!(
            "{state}: {reason}; to try again, write 1 to /sys/class/nvme/nvme{id}/error_log_refresh"
        ),
    );
}

/// A text field of Identify, without its padding. It can hold any byte.
struct Field<'a>(&'a [u8]);

impl fmt::Display for Field<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = self.0.split(|&byte| byte == 0).next().unwrap_or_default();
        text.trim_ascii().iter().try_for_each(|&byte| match byte {
            b'"' | b'\\' | ..b' ' | 0x7f.. => write!(f, "\\x{byte:02x}"),
            _ => f.write_char(byte.into()),
        })
    }
}

fn warn(id: i32, text: fmt::Arguments<'_>) {
    pr_warn!("nvme{}: {}\n", id, text);
}
