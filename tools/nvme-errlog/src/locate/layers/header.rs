// SPDX-License-Identifier: GPL-2.0

//! The headers of LUKS and LVM, which say where their own metadata is even if no volume is active.

use super::layer::Stop;
use crate::locate::device::bytes::Bytes;
use crate::locate::device::disk::Disk;
use crate::sources::sysfs::block::SECTOR;
use serde_json::Value;
use std::ops::Range;

/// The first bytes of a physical volume, in which its label is.
pub const LVM_LABEL: Range<u64> = 0..4096;

pub enum Header {
    /// With the byte at which the data begins.
    Luks(u64),
    /// With the bytes that hold its metadata.
    Lvm(Vec<Range<u64>>),
}

impl Header {
    pub fn read(disk: &Disk) -> Option<Self> {
        luks(disk).or_else(|| lvm(disk))
    }

    /// What a sector is that no active device has.
    pub fn explain(&self, path: &str, sector: u64) -> Stop {
        let position = sector * SECTOR;
        match self {
            Self::Luks(data) if position < *data => in_luks_header(path),
            Self::Luks(_) => Stop::unknown(format!(
                "it is encrypted data of LUKS on {path}, which no open volume has"
            )),
            Self::Lvm(areas) if areas.iter().any(|area| area.contains(&position)) => {
                in_lvm_metadata(path)
            }
            Self::Lvm(_) => Stop::unknown(format!(
                "no active volume of LVM has this part of {path}: it is unallocated, or in an \
                 inactive volume"
            )),
        }
    }
}

pub fn in_luks_header(path: &str) -> Stop {
    Stop::end(format!(
        "it is in the LUKS header of {path}, which holds the keys to all its data: unless the \
         header is backed up, copy the data off before the volume is closed or the machine restarts"
    ))
    .holding("metadata")
}

pub fn in_lvm_metadata(path: &str) -> Stop {
    let why = format!("it is in the metadata of LVM on {path}, which `vgcfgbackup` can save");
    Stop::unknown(why).holding("metadata")
}

fn luks(disk: &Disk) -> Option<Header> {
    /// Where LUKS2 has its second header, unless it was told otherwise.
    const SECOND: u64 = 16 << 10;
    const BINARY: u64 = 4096;
    let data = |at: u64, magic: &[u8]| {
        let head = disk.read(at, SECTOR).ok()?;
        if !head.starts_with(magic) {
            return None;
        }
        if head.be16(6) == 1 {
            return Some(head.be32(104) * SECTOR);
        }
        let length = head.be64(8).checked_sub(BINARY)?.min(1 << 20);
        let text = disk.read(at + BINARY, length).ok()?;
        let json: Value = serde_json::from_slice(text.split(|&byte| byte == 0).next()?).ok()?;
        json["segments"]["0"]["offset"].as_str()?.parse().ok()
    };
    // A second header may be left over under something else, so it counts only for a lost first.
    let second = || data(SECOND, b"SKUL\xba\xbe").filter(|_| disk.is_bad(0, SECOND));
    data(0, b"LUKS\xba\xbe").or_else(second).map(Header::Luks)
}

fn lvm(disk: &Disk) -> Option<Header> {
    let mut sectors = (0..4).filter_map(|sector| disk.read(sector * SECTOR, SECTOR).ok());
    let label = sectors.find(|sector| sector.starts_with(b"LABELONE"))?;
    // After the UUID and the size come two lists that end in zeros: data areas, and metadata areas.
    let mut areas = (label.after(label.le32(20) + 40).chunks_exact(16))
        .map(|area| area.le64(0)..area.le64(0).saturating_add(area.le64(8)));
    areas.find(|area| area.start == 0)?;
    let metadata = areas.take_while(|area| area.start != 0);
    Some(Header::Lvm(metadata.chain([LVM_LABEL]).collect()))
}
