// SPDX-License-Identifier: GPL-2.0

//! The trace events of `bindings/events.h`.

use crate::errlog::history::captured::Captured;
use crate::errlog::history::failure::Failure;
use crate::errlog::history::line::{Untimed, Writer, MAX_LENGTH};
use crate::errlog::schedule::trigger::{Aen, Trigger};
use crate::errlog::spec::command::Command;
use crate::errlog::time::Nanos;
use crate::host::bindings;
use crate::host::linux::string;
use core::fmt::{Display, Write};
use kernel::ffi::c_char;

/// An Error event has arrived.
pub(crate) fn aen(id: i32, aen: Aen) {
    // SAFETY: It takes plain numbers, in any context.
    unsafe { bindings::nel_trace_aen(id, aen.result()) };
}

/// `count` entries were gone before they could be read.
pub(crate) fn lost(id: i32, count: u64) {
    // SAFETY: It takes plain numbers, in any context.
    unsafe { bindings::nel_trace_lost(id, count) };
}

/// A fetch has ended with `status`: 0, an NVMe status, or a negative errno.
pub(crate) fn fetch(id: i32, trigger: Trigger, status: i32, new_entries: u32, duration: Nanos) {
    // SAFETY: It takes plain numbers, in any context.
    unsafe { bindings::nel_trace_fetch(id, trigger as u8, status, new_entries, duration) };
}

/// An entry has been captured.
pub(crate) fn entry(id: i32, captured: &Captured) {
    // SAFETY: It has no preconditions.
    if unsafe { bindings::nel_trace_entry_enabled() } {
        emit_entry(id, captured);
    }
}

/// The host has seen a failure. This can be called in any context.
pub(crate) fn failure(id: i32, failure: &Failure) {
    // SAFETY: It has no preconditions.
    if unsafe { bindings::nel_trace_failure_enabled() } {
        emit_failure(id, failure);
    }
}

#[inline(never)]
fn emit_entry(ctrl_id: i32, captured: &Captured) {
    let (entry, meaning) = (&captured.entry, captured.meaning());
    let (mut status, mut command, mut comm) = ([0; 80], [0; 80], [0; 80]);
    let mut text = [0; MAX_LENGTH];
    let arguments = bindings::nel_line {
        ctrl_id,
        error_count: entry.error_count.get(),
        sqid: entry.sqid.get(),
        cmdid: entry.cmdid.get(),
        status_field: entry.status().0,
        phase_tag: entry.phase_tag().into(),
        parm_error_location: entry.parm_error_location.get(),
        lba: entry.lba.get(),
        nsid: entry.nsid.get(),
        vs: entry.vs,
        trtype: entry.trtype,
        csi: entry.csi,
        opcode: entry.opcode,
        cs: entry.cs.get(),
        trtype_spec_info: entry.trtype_spec_info.get(),
        log_page_version: entry.log_page_version,
        sct: entry.status().sct(),
        sc: entry.status().sc(),
        class: meaning.class as u8,
        trigger: captured.trigger as u8,
        backlog: captured.is_backlog.into(),
        parm_value: captured.parm_value().map_or(-1, i64::from),
        status: c_string(&mut status, Some(meaning.status)),
        command: c_string(&mut command, meaning.command),
        text: c_string(&mut text, Some(Untimed(captured))),
        ..of_command(captured.cause.as_ref(), &mut comm)
    };
    // SAFETY: The strings are C strings in buffers that outlive the call.
    unsafe { bindings::nel_trace_entry(&arguments) };
}

#[inline(never)]
fn emit_failure(ctrl_id: i32, failure: &Failure) {
    let failed = failure.what.command();
    let (mut status, mut command, mut comm) = ([0; 80], [0; 80], [0; 80]);
    let mut text = [0; MAX_LENGTH / 2];
    let arguments = bindings::nel_line {
        ctrl_id,
        failure_count: failure.number,
        class: failure.class as u8,
        timed_out: failure.what.has_timed_out().into(),
        sqid: failed.map_or(u16::MAX, |failed| failed.sqid),
        cmdid: failed.map_or(u16::MAX, Command::cmdid),
        status_field: failed.map_or(0, |failed| failed.status.0),
        sct: failed.map_or(0, |failed| failed.status.sct()),
        sc: failed.map_or(0, |failed| failed.status.sc()),
        status: c_string(&mut status, failed.map(|failed| failed.describe().0)),
        command: c_string(&mut command, failed.and_then(|it| it.context().command())),
        text: c_string(&mut text, Some(Untimed(failure))),
        ..of_command(failed, &mut comm)
    };
    // SAFETY: The strings are C strings in buffers that outlive the call.
    unsafe { bindings::nel_trace_failure(&arguments) };
}

/// The fields that the host knows of a command. Of the strings, only `comm` is set.
fn of_command(command: Option<&Command>, comm: &mut [u8]) -> bindings::nel_line {
    let range = command.and_then(Command::lba_range);
    let sender = command.and_then(|command| command.sender);
    let cdw10 = command.and_then(|command| command.dword(10));
    bindings::nel_line {
        cmd_opcode: command.and_then(Command::opcode).map_or(-1, i16::from),
        cmd_nsid: command.and_then(Command::nsid).unwrap_or(0),
        cmd_slba: range.map_or(0, |(first, _)| first),
        cmd_blocks: range.map_or(0, |(_, blocks)| blocks),
        cmd_cdw10: cdw10.map_or(-1, i64::from),
        pid: sender.map_or(0, |sender| sender.pid.get()),
        comm: c_string(comm, sender.map(|sender| sender.comm)),
        ..Default::default()
    }
}

/// Writes `value` and a NUL into `buffer`. It is empty if there is none, or it is too long.
fn c_string(buffer: &mut [u8], value: Option<impl Display>) -> *const c_char {
    match value.map(|value| write!(Writer::new(buffer), "{value}\0")) {
        Some(Ok(())) => buffer.as_ptr().cast(),
        _ => string::pointer(c""),
    }
}
