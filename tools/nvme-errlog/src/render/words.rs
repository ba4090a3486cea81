// SPDX-License-Identifier: GPL-2.0

//! Small pieces of English that many sentences share.

use crate::model::{Line, State};
use jiff::{tz::TimeZone, Timestamp};

pub fn counted(count: impl Into<u128>, one: &str, many: &str) -> String {
    let count = count.into();
    format!("{count} {}", if count == 1 { one } else { many })
}

pub fn entries(count: u64) -> String {
    counted(count, "entry", "entries")
}

/// Makes a sentence of a clause.
pub fn sentence(clause: &str) -> String {
    let mut letters = clause.chars();
    let first = letters.next().map(|letter| letter.to_ascii_uppercase());
    first.into_iter().chain(letters).chain(['.']).collect()
}

pub fn utc(time: Timestamp) -> String {
    time.strftime("%F %T UTC").to_string()
}

/// In this machine's zone, as dmesg and the journal give their times.
pub fn local(time: Timestamp) -> String {
    time.to_zoned(TimeZone::system())
        .strftime("%F %T %Z")
        .to_string()
}

/// A gap in the drive's count need not mean that anything was overwritten: some drives skip.
pub fn lost(count: u64) -> String {
    format!(
        "{} lost: numbered by the drive, but never seen",
        entries(count)
    )
}

/// What a state of the module other than `active` means.
pub fn state(state: &State) -> Option<String> {
    let meaning = match state {
        State::Active => return None,
        State::Pending => ": the controller has not answered yet",
        State::Unsupported => ": the controller has no error log, or rejects reads of it",
        State::Stopped => ": reading the log kept failing, so new entries go unseen",
        State::Other(_) => "",
    };
    Some(format!("the state is {}{meaning}", state.name()))
}

pub fn how_to_resume(name: &str) -> String {
    format!("To resume, write 1 to /sys/class/nvme/{name}/error_log_refresh.")
}

/// The name of a line's status, or of its event if it has no status.
pub fn status(line: &Line) -> Option<String> {
    with_code(&line.status, line.code()).or(line.aen.as_deref().map(str::to_owned))
}

/// A name, with its code if many codes share it.
pub fn with_code(name: &Option<Box<str>>, code: Option<u16>) -> Option<String> {
    Some(match (name.as_deref()?, code) {
        (name @ ("vendor_specific" | "unknown"), Some(code)) => format!("{name}({code:#x})"),
        (name, _) => name.into(),
    })
}

/// The process that sent a line's command, or the kernel, if the host saw the command.
pub fn sender(line: &Line) -> Option<&str> {
    if line.is_fetch {
        return Some("module");
    }
    let is_the_kernels = line.has_command && !line.is_passthrough;
    line.comm.as_deref().or(is_the_kernels.then_some("kernel"))
}
