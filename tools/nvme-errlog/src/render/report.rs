// SPDX-License-Identifier: GPL-2.0

//! One page on a drive, for people who are to learn nothing of the machine that it is in.

use super::words::{counted, sentence, utc};
use super::{finding, history};
use crate::escape::safe;
use crate::model::kernel::Event;
use crate::model::pcie::Address;
use crate::model::{Coverage, Drive, Identity, Judgement, Line, Remedy, Smart, Source, What};
use errlog::spec::class::Class;
use jiff::Timestamp;

/// The most lines of the timeline, from its start and from its end.
const FIRST_EVENTS: usize = 8;
const LAST_EVENTS: usize = 32;
const ENTRIES: usize = 16;
/// The keys of an entry that are the controller's own.
const RAW_KEYS: [&str; 15] = [
    "error_count",
    "sqid",
    "cmdid",
    "status_field",
    "phase_tag",
    "parm_error_location",
    "lba",
    "nsid",
    "vs",
    "trtype",
    "csi",
    "opcode",
    "cs",
    "trtype_spec_info",
    "log_page_version",
];

/// Takes out whatever can name a host, a process or a file. The verdict stays the same.
pub fn redact(drive: &mut Drive) {
    // A fabrics address can be a host's name.
    let only_pci = |it: &mut Identity| drop(it.address.take_if(|it| Address::parse(it).is_none()));
    let no_sender =
        |line: &mut Line| line.comm = line.is_ours().then(|| line.comm.take()).flatten();
    only_pci(&mut drive.identity);
    for seen in &mut drive.observations {
        match &mut seen.what {
            What::Line(line) => no_sender(line),
            What::Unkept(unkept) => unkept.like.iter_mut().for_each(no_sender),
            What::Ack(note) => *note = None,
            What::Arrival(arrival) => {
                only_pci(&mut arrival.identity);
                arrival.boot.clear();
            }
            What::Kernel(message) => match message.event {
                Event::Timeout { .. }
                | Event::Down { .. }
                | Event::NotReady
                | Event::Fatal
                | Event::Failed { .. } => {}
                _ => message.text = message.name().replace('_', " ").into(),
            },
            _ => {}
        }
    }
    for obstacle in &mut drive.obstacles {
        obstacle.why = match obstacle.remedy {
            Remedy::FindTheDrive => "the drive is gone",
            Remedy::MendTheStore | Remedy::OpenTheStoreAsRoot => "its stored history was not read",
            _ => "SMART or the kernel's log was not read",
        }
        .into();
    }
    if let Coverage::Unread(why) = &mut drive.log {
        *why = "there was no access to it".into();
    }
}

pub fn page(drive: &Drive, judgement: &Judgement, unlogged: &[&Line], now: Timestamp) -> String {
    let identity = &drive.identity;
    let program = concat!(env!("CARGO_PKG_NAME"), " ", env!("CARGO_PKG_VERSION"));
    let about = fields([
        ("Model", identity.model.clone()),
        ("Serial", identity.serial.clone()),
        ("Firmware", identity.firmware.clone()),
        ("Slot", identity.slot.clone()),
        ("PCI address", identity.address.clone()),
        (
            "Present",
            Some(if drive.is_gone { "no" } else { "yes" }.into()),
        ),
        ("Written", Some(format!("{}, by {program}", utc(now)))),
    ]);
    let sections = [
        ("NVMe drive report".to_owned(), about),
        verdict(drive, judgement),
        ("Timeline".into(), timeline(drive, unlogged)),
        smart(drive),
        (
            "Error Information log entries, newest first".into(),
            entries(drive),
        ),
    ];
    let section = |(title, mut lines): (String, Vec<String>)| {
        if lines.is_empty() {
            lines.push("None on record.".into());
        }
        let lines = lines.iter().map(|line| format!("  {}\n", safe(line)));
        format!("{title}\n{}", String::from_iter(lines))
    };
    sections.map(section).join("\n")
}

fn verdict(drive: &Drive, judgement: &Judgement) -> (String, Vec<String>) {
    let findings = judgement.findings.iter().map(|it| {
        let (level, cause) = (it.level.name(), it.cause.name());
        format!("{level}, {cause}: {}.", finding::detail(drive, it))
    });
    let mut lines = Vec::from_iter(findings);
    if let Some(time) = judgement.acknowledged {
        let errors = counted(judgement.left_out, "error", "errors");
        let clause = format!("this leaves out {errors}, acknowledged by {}", utc(time));
        lines.push(sentence(&clause));
    }
    if lines.is_empty() {
        lines.push("Nothing on record points to a fault.".into());
    }
    let level = judgement.level().name().to_uppercase();
    (format!("Verdict: {level}"), lines)
}

fn timeline(drive: &Drive, unlogged: &[&Line]) -> Vec<String> {
    let mut lines = history::timeline(drive, unlogged, None);
    let middle = FIRST_EVENTS + 1..lines.len().saturating_sub(LAST_EVENTS);
    if middle.len() > 1 {
        let note = format!("({} lines are left out here.)", middle.len());
        lines.splice(middle, [note]);
    }
    lines
}

fn smart(drive: &Drive) -> (String, Vec<String>) {
    let Some((seen, smart)) = drive.readings().next_back() else {
        return ("SMART".into(), Vec::new());
    };
    let Smart {
        spare_threshold,
        temperature_threshold,
        ..
    } = smart;
    let test = smart
        .self_test
        .map(|test| match (test.has_failed, test.failing_lba) {
            (false, _) => "passed".into(),
            (true, None) => "failed".into(),
            (true, Some(lba)) => format!("failed at LBA {lba}"),
        });
    let lines = fields([
        (
            "Critical warning",
            smart.critical_warning.map(|it| format!("{it:#04x}")),
        ),
        ("Media errors", smart.media_errors.map(|it| it.to_string())),
        (
            "Error log entries",
            smart.num_err_log_entries.map(|it| it.to_string()),
        ),
        (
            "Percentage used",
            smart.percentage_used.map(|it| format!("{it}%")),
        ),
        (
            "Available spare",
            smart.available_spare.map(|it| format!("{it}%")),
        ),
        (
            "Spare threshold",
            spare_threshold.map(|it| format!("{it}%")),
        ),
        ("Temperature", smart.temperature.map(|it| format!("{it} C"))),
        (
            "Warning temperature",
            temperature_threshold.map(|it| format!("{it} C")),
        ),
        ("Newest self-test", test),
    ]);
    let time = seen
        .when
        .seen()
        .map(|it| format!(", as read at {}", utc(it)));
    (format!("SMART{}", time.unwrap_or_default()), lines)
}

/// The newest. Rejected commands get only the lines that faults leave.
fn entries(drive: &Drive) -> Vec<String> {
    let mut entries = Vec::from_iter(drive.lines(Source::Drive).enumerate());
    let all = entries.len();
    entries.sort_by_key(|(_, it)| (!it.is_drive_fault(), it.class() == Class::Host));
    entries.truncate(ENTRIES);
    entries.sort_by_key(|&(at, it)| (std::cmp::Reverse(it.time), at));
    let is_raw = |word: &&str| {
        word.split_once('=')
            .is_some_and(|it| RAW_KEYS.contains(&it.0))
    };
    let raw = |line: &Line| Vec::from_iter(line.text.split(' ').filter(is_raw)).join(" ");
    let mut lines = Vec::from_iter(entries.into_iter().map(|(_, line)| raw(line)));
    if all > ENTRIES {
        lines.push(format!("({} more are on record.)", all - ENTRIES));
    }
    lines
}

fn fields<const N: usize>(fields: [(&str, Option<String>); N]) -> Vec<String> {
    let line = |(name, value): (&str, Option<String>)| Some(format!("{name:20} {}", value?));
    fields.into_iter().filter_map(line).collect()
}
