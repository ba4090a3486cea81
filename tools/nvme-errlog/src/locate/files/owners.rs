// SPDX-License-Identifier: GPL-2.0

//! The wanted places of all file systems. One search of each serves all its places.

use super::search::{search, Device};
use crate::locate::device::bad::Known;
use crate::locate::device::mounts::Mounted;
use crate::locate::layers::Arrival;
use crate::locate::places::{Place, Places};
use std::collections::BTreeMap;
use std::path::Path;
use std::rc::Rc;

#[derive(Default)]
pub struct Owners {
    /// By their devices.
    mounted: BTreeMap<Vec<String>, Rc<Mounted>>,
    /// By the name of the device.
    places: BTreeMap<String, Places>,
}

impl Owners {
    pub fn want(&mut self, at: Arrival) {
        let places = self.places.entry(at.device).or_default();
        places.insert(at.position, Place::default());
        self.mounted.insert(at.mounted.devices.clone(), at.mounted);
    }

    pub fn find(&mut self, known: &Known) {
        for (names, mounted) in &self.mounted {
            let mut devices = Vec::from_iter(names.iter().map(|name| Device {
                path: Path::new("/dev").join(name),
                bad: known.on(name).clone(),
                places: self.places.remove(name).unwrap_or_default(),
            }));
            search(&mounted.kind, &mut devices, &mounted.mounts);
            let places = devices.into_iter().map(|device| device.places);
            self.places.extend(names.iter().cloned().zip(places));
        }
    }

    pub fn at(&self, at: &Arrival) -> Option<&Place> {
        self.places.get(&at.device)?.get(&at.position)
    }
}
