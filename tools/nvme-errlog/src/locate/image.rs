// SPDX-License-Identifier: GPL-2.0

//! The search of a file system in an image file, which needs no drive, mount or privilege. The
//! tests and the benchmark of the formats use it.

use super::device::bad::{BadSectors, Evidence};
use super::files::{search, Device};
use super::places::{Link, Name, Place, Places};
use super::report::Report;
use crate::sources::sysfs::block::SECTOR;
use serde_json::Value;
use std::path::Path;

/// Gives the object of `locate --json` for each sector, as if the image were mounted on `/`.
pub fn in_image(kind: &str, image: &Path, sectors: &[u64]) -> Vec<Value> {
    let position = |sector: u64| sector.saturating_mul(SECTOR);
    let mut bad = BadSectors::default();
    for &sector in sectors {
        bad.insert(sector..sector.saturating_add(1), Evidence::Suspected);
    }
    let places = Places::from_iter(sectors.iter().map(|&at| (position(at), Place::default())));
    let mut devices = [Device {
        path: image.into(),
        bad,
        places,
    }];
    search(kind, &mut devices, &[]);

    let [Device { mut places, .. }] = devices;
    for file in places.values_mut().flat_map(Place::files) {
        if let Name::Internal(links) = &file.name {
            file.name = Name::Mounted {
                point: "/".into(),
                path: Link::path(links),
                process: None,
                doubt: None,
            };
        }
    }
    let report =
        |&sector: &u64| Report::in_image(image, sector, &places[&position(sector)]).to_json();
    sectors.iter().map(report).collect()
}
