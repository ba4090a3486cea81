// SPDX-License-Identifier: GPL-2.0

//! Device-mapper's tables, read backwards: linear, striped, crypt and multipath.

use super::header::{in_luks_header, in_lvm_metadata, LVM_LABEL};
use super::layer::{Kind, Layer, Node, Step, Stop};
use super::mapper_table;
use crate::locate::device::bad::Known;
use crate::sources::sysfs::block::{device_number, SECTOR};
use rustix::fs::Dev;
use std::io::ErrorKind;

#[derive(Default)]
struct Mapped {
    path: String,
    /// It begins with the name of the program that made the device.
    uuid: String,
    stripes: Vec<Stripe>,
    /// The type of each target that is not followed, with a device that it uses.
    unknown: Vec<(String, Dev)>,
    /// Why none of it can be followed, as a clause about the device.
    obstacle: Option<String>,
}

/// What one line of a table keeps on one device. A linear target is one stripe of one chunk.
struct Stripe {
    device: Dev,
    offset: u64,
    /// The target's sectors.
    start: u64,
    length: u64,
    chunk: u64,
    index: u64,
    count: u64,
}

impl Stripe {
    fn sector(&self, below: u64) -> Option<u64> {
        let distance = below.checked_sub(self.offset)?;
        if distance >= self.length / self.count {
            return None;
        }
        let chunk = distance.checked_div(self.chunk)? * self.count + self.index;
        Some(self.start + chunk * self.chunk + distance % self.chunk)
    }
}

pub fn read(node: &Node) -> Option<Box<dyn Layer>> {
    let mut mapped = Mapped {
        path: node.path.clone(),
        uuid: node.text("dm/uuid")?,
        ..Mapped::default()
    };
    let read = mapper_table::read(node.id?, |start, length, kind, parameters| {
        mapped.push(start, length, kind, parameters);
    });
    mapped.obstacle = match read {
        // A read of it would wait until it is resumed.
        Ok(()) if node.number("dm/suspended") == Some(1) => Some("which is suspended".into()),
        Ok(()) => None,
        Err(error) if error.kind() == ErrorKind::PermissionDenied => {
            Some("whose table only root may read".into())
        }
        Err(error) => Some(format!("whose table cannot be read: {error}")),
    };
    Some(Box::new(mapped))
}

impl Mapped {
    /// Takes a line of the table. No parameter is kept as text: that of crypt can hold the key.
    fn push(&mut self, start: u64, length: u64, kind: &str, parameters: &str) {
        let words = Vec::from_iter(parameters.split_ascii_whitespace());
        let stripe = |device: &str, offset: &str| {
            Some(Stripe {
                device: device_number(device)?,
                offset: offset.parse().ok()?,
                start,
                length,
                chunk: length,
                index: 0,
                count: 1,
            })
        };
        match (kind, &words[..]) {
            ("linear", [device, offset]) | ("crypt", [_, _, _, device, offset, ..]) => {
                self.stripes.extend(stripe(device, offset));
            }
            ("multipath", _) => (self.stripes).extend(words.iter().filter_map(|w| stripe(w, "0"))),
            ("striped", [_, chunk, places @ ..]) => {
                let stripes = (0..).zip(places.chunks_exact(2)).map(|(index, place)| {
                    Some(Stripe {
                        chunk: chunk.parse().ok()?,
                        index,
                        count: places.len() as u64 / 2,
                        ..stripe(place[0], place[1])?
                    })
                });
                self.stripes.extend(stripes.flatten());
            }
            _ => {
                let devices = words.iter().copied().filter_map(device_number);
                (self.unknown).extend(devices.map(|device| (kind.into(), device)));
            }
        }
    }

    fn stripes_on(&self, below: &Node) -> impl Iterator<Item = &Stripe> {
        let id = below.id;
        (self.stripes.iter()).filter(move |stripe| Some(stripe.device) == id)
    }
}

impl Layer for Mapped {
    fn kind(&self) -> Kind {
        Kind::Mapper
    }

    fn step(&self, below: &Node, sector: u64, _: &Known) -> Option<Step> {
        let stop = |why: &str| {
            let why = format!("{} is part of {}, {why}", below.path, self.path);
            Some(Err(Stop::unknown(why)).into())
        };
        let mut sectors = self.stripes_on(below).filter_map(|s| s.sector(sector));
        let mut unknown = self.unknown.iter().filter(|(_, on)| Some(*on) == below.id);
        match (&self.obstacle, sectors.next(), sectors.next()) {
            (Some(_), None, _) if !self.stripes.is_empty() && unknown.next().is_none() => None,
            (Some(obstacle), ..) => stop(obstacle),
            (None, Some(sector), None) => Some(Ok(sector).into()),
            (None, Some(_), Some(_)) => stop("which maps this sector more than once"),
            (None, None, _) => match unknown.next()?.0.as_str() {
                "thin-pool" => stop("a thin pool, which is not followed"),
                target => stop(&format!(
                    "whose device-mapper target, {target}, is not followed"
                )),
            },
        }
    }

    fn outside(&self, below: &Node, sector: u64) -> Stop {
        let is_in_front = self.stripes_on(below).all(|stripe| sector < stripe.offset);
        if self.uuid.starts_with("CRYPT-LUKS") && is_in_front {
            return in_luks_header(&below.path);
        }
        if self.uuid.starts_with("LVM-") && LVM_LABEL.contains(&(sector * SECTOR)) {
            return in_lvm_metadata(&below.path);
        }
        Stop::unknown(format!(
            "no active volume has this part of {}: it is metadata, unallocated, or in an inactive \
             volume",
            below.path
        ))
    }
}

#[cfg(test)]
mod tests {
    use crate::locate::device::bad::Known;
    use crate::locate::layers::layer::{Layer, Node};
    use crate::locate::layers::mapper::Mapped;
    use rustix::fs::makedev;

    fn step(mapped: &Mapped, minor: u32, sector: u64) -> Option<Result<u64, String>> {
        let below = Node {
            name: "below".into(),
            path: "/dev/below".into(),
            id: Some(makedev(259, minor)),
            dir: "".into(),
        };
        let step = mapped.step(&below, sector, &Known::default())?;
        Some(step.to.map_err(|stop| stop.why))
    }

    #[test]
    fn a_volume_in_pieces_is_followed_to_the_edges_of_each() {
        let mut mapped = Mapped::default();
        mapped.push(0, 100, "linear", "259:1 5000");
        mapped.push(100, 50, "linear", "259:2 5000");
        mapped.push(150, 100, "linear", "259:1 2048");
        mapped.push(250, 32, "striped", "2 8 259:4 10 259:5 20");
        for (minor, sector, expected) in [
            (1, 2047, None),
            (1, 2048, Some(150)),
            (1, 2147, Some(249)),
            (1, 2148, None),
            (1, 5099, Some(99)),
            (2, 5000, Some(100)),
            (3, 5000, None),
            (4, 9, None),
            (4, 17, Some(257)),
            (4, 18, Some(266)),
            (5, 20, Some(258)),
            (5, 35, Some(281)),
            (5, 36, None),
        ] {
            assert_eq!(step(&mapped, minor, sector), expected.map(Ok));
        }
    }

    #[test]
    fn crypt_is_mapped_by_its_offset_and_not_by_that_of_its_iv() {
        let mut mapped = Mapped::default();
        let key = ":64:logon:cryptsetup:1-d0";
        let parameters = format!("aes-xts-plain64 {key} 7 259:1 32768 1 sector_size:4096");
        mapped.push(0, 100, "crypt", &parameters);
        assert_eq!(step(&mapped, 1, 32770), Some(Ok(2)));
    }

    #[test]
    fn any_other_target_maps_nothing_and_is_named() {
        let mut mapped = Mapped::default();
        mapped.push(0, 100, "snapshot", "259:1 259:2 P 8");
        let why = step(&mapped, 2, 3).unwrap().unwrap_err();
        assert!(why.contains("snapshot, is not followed"), "{why}");
        assert_eq!(step(&mapped, 3, 3), None);
    }
}
