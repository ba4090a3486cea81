// SPDX-License-Identifier: GPL-2.0

//! Device-mapper's tables, read backwards.

use super::blocks::device_number;
use super::ioctl;
use rustix::fs::Dev;
use std::io::ErrorKind;

#[derive(Default)]
pub struct Table(Vec<Target>);

/// One line of a table. It keeps no parameter but these, since that of crypt can hold the key.
struct Target {
    start: u64,
    length: u64,
    kind: String,
    devices: Vec<Dev>,
    /// Where it begins on those, if it maps them one to one.
    offset: Option<u64>,
}

/// The error is a clause about the table.
pub fn table(device: Dev) -> Result<Table, String> {
    let mut table = Table::default();
    let read = ioctl::mapper_table(device, |start, length, kind, parameters| {
        table.push(start, length, kind, parameters);
    });
    match read {
        Ok(()) => Ok(table),
        Err(error) if error.kind() == ErrorKind::PermissionDenied => {
            Err("only root may read".into())
        }
        Err(error) => Err(format!("cannot be read: {error}")),
    }
}

impl Table {
    fn push(&mut self, start: u64, length: u64, kind: &str, parameters: &str) {
        let words: Vec<_> = parameters.split_ascii_whitespace().collect();
        let (devices, offset) = match (kind, &words[..]) {
            ("linear", [device, offset]) | ("crypt", [_, _, _, device, offset, ..]) => {
                (std::slice::from_ref(device), offset.parse().ok())
            }
            ("multipath", _) => (&words[..], Some(0)),
            _ => (&words[..], None),
        };
        self.0.push(Target {
            start,
            length,
            kind: kind.into(),
            devices: devices.iter().copied().filter_map(device_number).collect(),
            offset,
        });
    }

    fn targets_on(&self, below: Dev) -> impl Iterator<Item = &Target> {
        (self.0.iter()).filter(move |target| target.devices.contains(&below))
    }

    /// The sectors of its device that are stored in `sector` of the device `below`.
    pub fn sectors(&self, below: Dev, sector: u64) -> impl Iterator<Item = u64> + '_ {
        self.targets_on(below).filter_map(move |target| {
            let distance = sector.checked_sub(target.offset?)?;
            (distance < target.length).then(|| target.start + distance)
        })
    }

    /// A kind of target that uses `below` in a way that is not known here.
    pub fn unknown_target(&self, below: Dev) -> Option<&str> {
        let target = self.targets_on(below).find(|t| t.offset.is_none())?;
        Some(&target.kind)
    }
}

#[cfg(test)]
mod tests {
    use crate::locate::mapper::Table;
    use rustix::fs::makedev;

    fn sectors(table: &Table, minor: u32, sector: u64) -> Vec<u64> {
        table.sectors(makedev(259, minor), sector).collect()
    }

    #[test]
    fn a_volume_in_pieces_is_followed_to_the_edges_of_each() {
        let mut table = Table::default();
        table.push(0, 100, "linear", "259:1 5000");
        table.push(100, 50, "linear", "259:2 5000");
        table.push(150, 100, "linear", "259:1 2048");
        for (minor, sector, expected) in [
            (1, 2047, None),
            (1, 2048, Some(150)),
            (1, 2147, Some(249)),
            (1, 2148, None),
            (1, 5099, Some(99)),
            (2, 5000, Some(100)),
            (3, 5000, None),
        ] {
            assert_eq!(sectors(&table, minor, sector), Vec::from_iter(expected));
        }
    }

    #[test]
    fn crypt_is_mapped_by_its_offset_and_not_by_that_of_its_iv() {
        let mut table = Table::default();
        let key = ":64:logon:cryptsetup:1-d0";
        let parameters = format!("aes-xts-plain64 {key} 7 259:1 32768 1 sector_size:4096");
        table.push(0, 100, "crypt", &parameters);
        assert_eq!(sectors(&table, 1, 32770), [2]);
    }

    #[test]
    fn any_other_target_maps_nothing_and_is_named() {
        let mut table = Table::default();
        table.push(0, 100, "striped", "2 8 259:1 0 259:2 0");
        assert!(sectors(&table, 1, 3).is_empty());
        assert_eq!(table.unknown_target(makedev(259, 2)), Some("striped"));
        assert_eq!(table.unknown_target(makedev(259, 3)), None);
    }
}
