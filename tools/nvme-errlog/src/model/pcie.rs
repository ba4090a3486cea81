// SPDX-License-Identifier: GPL-2.0

//! Where a drive is on PCIe, and how its link is doing.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use std::fmt;

/// That of a PCI function, as in `0000:01:00.0`.
#[derive(Clone, Copy, Debug, Default, Deserialize, Eq, Hash, PartialEq, Serialize)]
pub struct Address {
    pub domain: u32,
    pub bus: u8,
    pub device: u8,
    pub function: u8,
}

impl Address {
    /// The IOMMU's messages leave out a domain of 0, and some have `0x` before each number.
    pub fn parse(text: &str) -> Option<Self> {
        let (rest, function) = text.rsplit_once('.')?;
        let (rest, device) = rest.rsplit_once(':')?;
        let (domain, bus) = rest.rsplit_once(':').unwrap_or(("0", rest));
        Some(Self {
            domain: u32::from_str_radix(domain, 16).ok()?,
            bus: u8::from_str_radix(bus.trim_start_matches("0x"), 16).ok()?,
            device: u8::from_str_radix(device.trim_start_matches("0x"), 16).ok()?,
            function: function.parse().ok()?,
        })
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:04x}:{:02x}:", self.domain, self.bus)?;
        write!(f, "{:02x}.{}", self.device, self.function)
    }
}

/// One reading of sysfs. The counts are of the drive and the ports above it together.
#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq, Serialize)]
#[serde(default)]
pub struct Link {
    /// The lanes in use.
    pub width: Option<u8>,
    pub corrected: u64,
    pub uncorrected: u64,
    /// The start of this boot, before which the counts were 0.
    pub since: Timestamp,
    /// The ports' counts include errors of a drive that was there earlier in this boot.
    pub is_inherited: bool,
}
