// SPDX-License-Identifier: GPL-2.0

//! What a finding says has happened, as a clause.

use super::kernel;
use super::words::{self, counted};
use crate::model::{
    Age, Basis, Coverage, Drive, Fault, Finding, Identity, Kind, Line, Sign, Smart,
};
use std::collections::BTreeSet;

pub fn detail(drive: &Drive, finding: &Finding) -> String {
    match &finding.basis {
        Basis::Faults {
            kind: Kind::Missing,
            ..
        } => missing(&drive.identity),
        &Basis::Faults {
            kind,
            age,
            are_ours,
            blocks,
            ref faults,
        } => {
            let story = kernel::detail(drive, kind, faults);
            let mut text = story
                .clone()
                .unwrap_or_else(|| amount(finding.count, kind, age));
            if kind == Kind::Media && finding.count > 1 {
                text += &spread(blocks, faults);
            }
            if let Some(example) = faults
                .first()
                .filter(|_| kind != Kind::Junk && story.is_none())
                .and_then(example)
            {
                let is_other =
                    |it: &Fault| it.count > 1 || self::example(it).as_ref() != Some(&example);
                let is_varied = faults.iter().any(is_other);
                let such_as = if is_varied { "such as " } else { "" };
                text += &format!(" ({such_as}{example})");
            }
            if are_ours {
                text += &whose(faults);
            }
            if age == Age::Lapsed {
                text += ", none in the last 7 days";
            }
            text
        }
        &Basis::Smart(sign) if finding.last.is_some() && !matches!(sign, Sign::MediaErrorsRose(_)) => {
            let said = smart(sign, finding.count, &Smart::default()).replacen("says", "said", 1);
            let time = finding.last.map(words::utc).unwrap_or_default();
            format!("at {time} {said}, though it no longer does")
        }
        &Basis::Smart(sign) => smart(
            sign,
            finding.count,
            &drive.smart().copied().unwrap_or_default(),
        ),
        Basis::Obstacle(obstacle) => obstacle.why.clone(),
        Basis::Forgotten => format!(
            "the verdict had the cause {} when the store was found damaged, and its details are lost",
            finding.cause.name()
        ),
        Basis::LogUnread => {
            let why = match &drive.log {
                Coverage::Unread(why) => Some(why.clone()),
                _ => drive.stats.as_ref().and_then(|it| words::state(&it.state)),
            };
            format!("the error log was not read ({})", why.unwrap_or_default())
        }
        Basis::LogIsMemory => "this is no valid log, but looks like the firmware's memory".into(),
    }
}

fn missing(drive: &Identity) -> String {
    let slot = drive.slot.as_ref().map(|slot| format!(" in slot {slot}"));
    let address = drive
        .address
        .as_ref()
        .map(|address| format!(" at {address}"));
    let place = slot.or(address).unwrap_or(" there".into());
    format!("the drive was{place} in an earlier boot, and has not been found in this one")
}

/// Such as "2 new media errors".
fn amount(count: u128, kind: Kind, age: Age) -> String {
    let (one, many) = nouns(kind);
    match age {
        _ if kind >= Kind::Unclear => counted(count, one, many),
        Age::New => counted(count, &format!("new {one}"), &format!("new {many}")),
        Age::Unknown => format!("{} of unknown age", counted(count, one, many)),
        Age::Lapsed => counted(count, one, many),
    }
}

pub fn nouns(kind: Kind) -> (&'static str, &'static str) {
    match kind {
        Kind::Lost => ("loss of the controller", "losses of the controller"),
        Kind::Fatal => ("fatal controller status", "fatal controller statuses"),
        Kind::Media => ("media error", "media errors"),
        Kind::Device => ("device error", "device errors"),
        Kind::Dropout => ("drop off the bus", "drops off the bus"),
        Kind::Hang => ("timeout", "timeouts"),
        Kind::Missing => ("absence", "absences"),
        Kind::Link | Kind::Narrowed => ("PCIe error", "PCIe errors"),
        Kind::CorrectedLink => ("corrected PCIe error", "corrected PCIe errors"),
        Kind::Platform => ("platform error", "platform errors"),
        Kind::FailedIo => ("failed I/O command", "failed I/O commands"),
        Kind::Path => ("path error", "path errors"),
        Kind::Vendor => ("vendor-specific error", "vendor-specific errors"),
        Kind::Unclear => (
            "entry that cannot be judged",
            "entries that cannot be judged",
        ),
        Kind::Junk => ("entry that is junk", "entries that are junk"),
        Kind::Blank => ("entry that reports success", "entries that report success"),
        Kind::Rejected => ("rejected command", "rejected commands"),
        Kind::Doorbell => ("wrong write to a doorbell", "wrong writes to a doorbell"),
    }
}

/// Whether it is one block that fails again and again, or several.
fn spread(blocks: u64, faults: &[Fault]) -> String {
    let is_exact = |fault: &Fault| {
        let is_one = fault.blocks.is_some_and(|it| it.first == it.last);
        fault.count == 1 && is_one && fault.sector().is_none()
    };
    match (blocks, faults.iter().all(is_exact)) {
        (0, _) => String::new(),
        (1, true) => ", all at one block".into(),
        (1, false) if may_be_one_block(faults) => ", perhaps all at one block".into(),
        (1, false) => match sectors(faults) {
            0 | 1 => String::new(),
            sectors => format!(" in requests at {sectors} different sectors, close together"),
        },
        (_, true) => format!(" at {blocks} different blocks"),
        (_, false) => format!(" at {blocks} or more different blocks"),
    }
}

/// Where one bad block can explain them all, whether their places speak for that.
pub fn may_be_one_block(faults: &[Fault]) -> bool {
    let has_place = |it: &Fault| it.blocks.is_some() || it.sector().is_some();
    faults.iter().all(has_place) && sectors(faults) <= 1
}

fn sectors(faults: &[Fault]) -> usize {
    BTreeSet::from_iter(faults.iter().filter_map(Fault::sector)).len()
}

fn example(fault: &Fault) -> Option<String> {
    let mut text = match (fault.line(), fault.line().and_then(Line::unshifted_status)) {
        (_, Some((_, name))) => format!("what is probably {name}, stored unshifted,"),
        (Some(line), _) => words::status(line)?,
        (None, _) => kernel::example(fault.message()?)?,
    };
    let Some(blocks) = fault.blocks else {
        return Some(text.trim_end_matches(',').into());
    };
    if blocks.first == blocks.last {
        text += &format!(" at LBA {}", blocks.first);
    } else {
        text += &format!(" somewhere in LBAs {} to {}", blocks.first, blocks.last);
    }
    if let Some(nsid) = blocks.nsid.filter(|&nsid| nsid != 1) {
        text += &format!(" of namespace {nsid}");
    }
    Some(text)
}

fn whose(faults: &[Fault]) -> String {
    const IDENTIFY: u8 = 0x06;
    let command = |line: &Line| match line.opcode {
        _ if line.is_fetch => "the module's own read of a log",
        _ if line.is_identify => "the module's or the kernel's own Identify command",
        Some(IDENTIFY) => "nvme-errlog's own Identify command",
        _ => "nvme-errlog's own read of a log",
    };
    let commands = BTreeSet::from_iter(faults.iter().filter_map(Fault::line).map(command));
    format!(" on {}", Vec::from_iter(commands).join(" and "))
}

fn smart(sign: Sign, count: u128, smart: &Smart) -> String {
    let errors = counted(count, "media error", "media errors");
    let spare = smart
        .spare()
        .map(|(spare, least)| format!(" ({spare}%, with a threshold of {least}%)"));
    let says = match sign {
        Sign::MediaErrors => return format!("SMART counts {errors} in the drive's life"),
        Sign::MediaErrorsRose(total) => {
            return format!("SMART's count of media errors has risen by {count}, to {total}");
        }
        Sign::SelfTestFailed => {
            let lba = smart.self_test.and_then(|test| test.failing_lba);
            let place = lba.map(|lba| format!(" at LBA {lba}"));
            return format!("the newest self-test failed{}", place.unwrap_or_default());
        }
        Sign::OtherWarning(bits) => return format!("SMART raises the flags {bits:#04x}"),
        Sign::Failed => return "SMART's overall assessment is FAILED".into(),
        Sign::ReadOnly => "the drive has gone read-only".into(),
        Sign::Unreliable => "reliability is degraded".into(),
        Sign::BackupFailed => "the backup of volatile memory has failed".into(),
        Sign::PersistentMemory => "the persistent memory region is unreliable".into(),
        Sign::SpareBelowThreshold => format!("spare capacity is low{}", spare.unwrap_or_default()),
        Sign::SpareNearThreshold => {
            format!(
                "spare capacity is near its threshold{}",
                spare.unwrap_or_default()
            )
        }
        Sign::WornOut => {
            let used = smart.percentage_used.unwrap_or_default();
            let or_more = if used == u8::MAX { " or more" } else { "" };
            let flag = if smart.is_unreliable_only_by_wear() {
                ", which explains its reliability warning"
            } else {
                ""
            };
            format!("{used}%{or_more} of the drive's rated endurance is used{flag}")
        }
        Sign::Temperature => {
            let reading = smart
                .temperature
                .map(|now| match smart.temperature_threshold {
                    Some(most) => format!(" ({now} C, with a threshold of {most} C)"),
                    None => format!(" ({now} C)"),
                });
            format!(
                "the temperature is out of range{}",
                reading.unwrap_or_default()
            )
        }
    };
    format!("SMART says that {says}")
}
