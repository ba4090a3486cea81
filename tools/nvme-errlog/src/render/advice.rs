// SPDX-License-Identifier: GPL-2.0

//! What to do next, in whole sentences.

use super::finding::may_be_one_block;
use super::{kernel, words};
use crate::model::{
    Age, Basis, Coverage, Drive, Fault, Finding, Judgement, Kind, Level, Line, Remedy, Sign, State,
};
use errlog::spec::class::Class;

const REPLACE: &str = "Back up the data, and replace the drive.";
const WATCH: &str = "Back up the data, and watch whether more come.";
const REPLACE_IF_MORE: &str =
    "Back up the data, and replace the drive if writes or more blocks fail.";
const GO_BY_SMART: &str = "Go by SMART and the kernel log, and look for newer firmware.";
const KERNEL_LOG: &str = "Look for the cause in the kernel log.";

pub fn next_step(drive: &Drive, judgement: &Judgement) -> String {
    let Some(worst) = judgement
        .findings
        .first()
        .filter(|it| it.level != Level::Ok)
    else {
        return when_ok(drive, judgement).into();
    };
    let mut step = for_finding(drive, worst);
    // Without the module no entry has a time, so that would accept all later ones too.
    let is_old = matches!(
        worst.basis,
        Basis::Smart(Sign::MediaErrors)
            | Basis::Faults {
                kind: Kind::Media | Kind::Device,
                age: Age::Unknown,
                are_ours: false,
                ..
            }
    );
    if is_old && drive.is_remembered() {
        step += &format!(" `nvme-errlog ack {}` accepts these.", drive.identity.name);
    } else if drive.is_gone && drive.is_remembered() && worst.level >= Level::Warning {
        let serial = drive.identity.serial.as_deref().unwrap_or_default();
        step += &format!(" `nvme-errlog ack {serial}` takes it off this list.");
    } else if is_old && drive.stats.is_some() {
        step += " `check --since TIME` leaves out faults of unknown age.";
    }
    step.extend(locate(drive, judgement).filter(|_| !drive.is_gone));
    step
}

fn for_finding(drive: &Drive, finding: &Finding) -> String {
    let is_stopped = (drive.stats.as_ref()).is_some_and(|stats| stats.state == State::Stopped);
    match finding.basis {
        Basis::Faults { are_ours: true, .. } => {
            "No data was involved. If it comes again, look for newer firmware."
        }
        Basis::Faults {
            kind, age, blocks, ..
        } => match kernel::advice(drive, kind, finding.faults()) {
            Some(advice) => return advice,
            None => for_faults(kind, age, finding, blocks),
        },
        Basis::Smart(sign) => for_sign(sign),
        Basis::Obstacle(obstacle) => return for_remedy(&obstacle.remedy),
        Basis::LogUnread if is_stopped => return words::how_to_resume(&drive.identity.name),
        Basis::LogUnread if drive.is_live => KERNEL_LOG,
        Basis::LogUnread => "Run `nvme-errlog check` on the drive's machine.",
        Basis::Forgotten => "See `journalctl -u nvme-errlog` for what happened, and `nvme-errlog ack` it when that is dealt with.",
        Basis::LogIsMemory => GO_BY_SMART,
    }
    .into()
}

fn for_faults(kind: Kind, age: Age, finding: &Finding, blocks: u64) -> &'static str {
    let faults = finding.faults();
    match kind {
        Kind::Media | Kind::Device if age == Age::Unknown => WATCH,
        Kind::Media if blocks > 1 || faults.iter().any(Fault::is_write) => "Back up the data, and plan to replace the drive.",
        Kind::Media if finding.count > 1 && may_be_one_block(faults) => {
            "Back up the data, and restore or rewrite that block. Replace the drive if writes or other blocks fail."
        }
        Kind::Media => REPLACE_IF_MORE,
        Kind::Device | Kind::Fatal => "Back up the data, and update the firmware or replace the drive.",
        Kind::Missing => "Unless it was taken out, turn the machine off and on, and reseat the drive.",
        Kind::Lost | Kind::Dropout | Kind::Hang | Kind::Platform => KERNEL_LOG,
        Kind::Link | Kind::Narrowed | Kind::CorrectedLink => "Reseat the drive, and check its slot, riser and cable.",
        Kind::FailedIo => "Look for I/O errors in the kernel log, and back up the data if there are any.",
        Kind::Path => "Check the link, the target and `nvme list-subsys`.",
        Kind::Vendor => "Ask the vendor what the status means.",
        Kind::Unclear | Kind::Junk | Kind::Blank | Kind::Rejected | Kind::Doorbell => GO_BY_SMART,
    }
}

fn for_sign(sign: Sign) -> &'static str {
    match sign {
        Sign::ReadOnly => "Copy the data off now, and replace the drive.",
        Sign::SpareBelowThreshold
        | Sign::Unreliable
        | Sign::BackupFailed
        | Sign::SelfTestFailed => REPLACE,
        Sign::MediaErrorsRose(_) => REPLACE_IF_MORE,
        Sign::MediaErrors => WATCH,
        Sign::WornOut | Sign::SpareNearThreshold => "Keep a backup, and plan to replace the drive.",
        Sign::Temperature => "Check the drive's cooling.",
        Sign::PersistentMemory => "Stop using that region.",
        Sign::OtherWarning(_) => "See the drive's manual.",
        Sign::Failed => "Back up the data, and see `smartctl -H` for the cause.",
    }
}

fn for_remedy(remedy: &Remedy) -> String {
    match remedy {
        Remedy::FindTheDrive => "Look for the drive in `nvme list` and the kernel log.",
        Remedy::NameAnother => "Name another.",
        Remedy::ReadTheKernelLog => KERNEL_LOG,
        Remedy::RunAsRoot | Remedy::OpenTheStoreAsRoot => "Run as root.",
        Remedy::MendTheStore => "Check the store's disk, and see `journalctl -u nvme-errlog`.",
        Remedy::GiveALog => "It reads the output of `dmesg`, `smartctl -a` and `nvme error-log`.",
        Remedy::GiveItUnchanged => "Give the tool's output unchanged.",
        Remedy::SplitIt => "Split it.",
        Remedy::ReadTheHelp => "See `nvme-errlog check --help`.",
        Remedy::UpdateFirmware => "Look for newer firmware. Asking again may reset the drive.",
    }
    .into()
}

/// "Nothing to do" is said only if nothing was left out.
fn when_ok(drive: &Drive, judgement: &Judgement) -> &'static str {
    let stats = drive
        .stats
        .as_ref()
        .filter(|_| judgement.is_of_whole_life());
    let is_partial = drive.log != Coverage::Whole
        || stats.is_some_and(|it| it.lost > 0)
        || !kernel::remarks(drive).is_empty();
    if stats.is_some_and(|it| it.resets > Some(0)) && judgement.findings.is_empty() {
        return "If nobody asked for a reset, look for its cause in the kernel log.";
    }
    let Some(smart) = drive.smart() else {
        return "To weigh SMART too, run `nvme-errlog check` on the drive's machine.";
    };
    if !judgement.is_of_whole_life() {
        "Nothing new calls for action."
    } else if is_partial || !smart.is_whole() {
        "What could be seen calls for no action."
    } else {
        "Nothing to do."
    }
}

/// A sentence that points to `locate`, if there is a block to look for.
fn locate(drive: &Drive, judgement: &Judgement) -> Option<String> {
    let is_about_media = |fault: &&Fault| {
        let is_so = |it: &Line| it.class() == Class::Vendor || it.unshifted_status().is_some();
        fault.kind == Kind::Media || fault.line().is_some_and(is_so)
    };
    let faults = judgement.findings.iter().flat_map(Finding::faults);
    let (fault, blocks) = (faults.filter(is_about_media)).find_map(|it| Some((it, it.blocks?)))?;
    let name = &drive.identity.name;
    let lbas = match blocks.last - blocks.first {
        0 => blocks.first.to_string(),
        _ => format!("$(seq {} {})", blocks.first, blocks.last),
    };
    let is_on_record = drive.is_live && drive.stats.is_some() && fault.kind == Kind::Media;
    let (arguments, which) = match blocks.nsid.filter(|&nsid| nsid != 1) {
        _ if is_on_record => (name.clone(), String::new()),
        Some(nsid) => (
            format!("DEVICE {lbas}"),
            format!(", with namespace {nsid} as DEVICE"),
        ),
        None if drive.is_live => (format!("{name} {lbas}"), String::new()),
        None => (format!("DEVICE {lbas}"), String::new()),
    };
    Some(format!(
        " `nvme-errlog locate {arguments}` says what lies there{which}."
    ))
}
