// SPDX-License-Identifier: GPL-2.0

//! Where md puts the sectors of an array. A member's sectors count from the start of its data.

/// The layouts that are followed, with what each needs to know.
pub enum Layout {
    /// With each member's sectors. If they differ, the larger members form further zones.
    Raid0 {
        sizes: Vec<u64>,
        zones: Zones,
    },
    Raid1,
    /// With so many near copies.
    Raid10(u64),
    /// RAID 5 or 6, left-symmetric, with so many chunks of parity in a stripe.
    Parity(u64),
}

/// From where RAID 0 counts the chunks of a zone, to choose a chunk's member.
#[derive(Clone, Copy, PartialEq)]
pub enum Zones {
    /// From the start of the array.
    Original,
    /// From the start of the zone.
    Alternate,
    Unknown,
}

pub struct Geometry {
    pub layout: Layout,
    /// At least 1, and more than a stripe's parity.
    pub members: u64,
    /// In sectors, and at least 1.
    pub chunk: u64,
}

#[derive(Debug, PartialEq)]
pub enum Content {
    /// This sector of the array.
    Data(u64),
    Parity,
    /// It is in a zone of RAID 0 whose layout is not known.
    Unknown,
}

impl Geometry {
    pub fn content(&self, slot: u64, sector: u64) -> Content {
        let (members, row) = (self.members, sector / self.chunk);
        let chunk = match &self.layout {
            Layout::Raid1 => row,
            Layout::Raid10(copies) => (row * members + slot) / copies,
            Layout::Parity(parity) => {
                // Parity begins on the last member and moves one back in each row. Data follows it.
                let Some(index) = ((slot + 1 + row) % members).checked_sub(*parity) else {
                    return Content::Parity;
                };
                row * (members - parity) + index
            }
            Layout::Raid0 { sizes, zones } => {
                let rows = Vec::from_iter(sizes.iter().map(|size| size / self.chunk));
                let first_row = rows.iter().copied().filter(|&end| end <= row).max();
                let first_row = first_row.unwrap_or(0);
                let first_chunk: u64 = rows.iter().map(|&end| end.min(first_row)).sum();
                let count = |rows: &[u64]| rows.iter().filter(|&&end| end > row).count() as u64;
                let (width, index) = (count(&rows).max(1), count(&rows[..slot as usize]));
                let shift = match zones {
                    Zones::Original => first_chunk % width,
                    Zones::Unknown if first_chunk % width != 0 => return Content::Unknown,
                    _ => 0,
                };
                first_chunk + (row - first_row) * width + (index + width - shift) % width
            }
        };
        Content::Data(chunk * self.chunk + sector % self.chunk)
    }

    /// The other slots and sectors that hold copies of this one, or the rest of its stripe.
    pub fn partners(&self, slot: u64, sector: u64) -> Vec<(u64, u64)> {
        let mut all = match self.layout {
            Layout::Raid0 { .. } => Vec::new(),
            Layout::Raid1 | Layout::Parity(_) => {
                Vec::from_iter((0..self.members).map(|slot| (slot, sector)))
            }
            Layout::Raid10(copies) => {
                let first = (sector / self.chunk * self.members + slot) / copies * copies;
                let place = |copy: u64| {
                    let row = copy / self.members;
                    (copy % self.members, row * self.chunk + sector % self.chunk)
                };
                Vec::from_iter((first..first + copies).map(place))
            }
        };
        all.retain(|(other, _)| *other != slot);
        all
    }
}
