// SPDX-License-Identifier: GPL-2.0

//! What an entry is known by. Counts repeat after a restart and can be junk, so it is all fields.

use crate::errlog::spec::entry::Entry;
use core::num::NonZeroU16;

/// An entry's count, and hashes of its other fields.
#[derive(Clone, Copy, Default, Eq, PartialEq)]
#[repr(C, packed(2))] // So that it fits 16 bytes together with its slot and age.
pub(super) struct Fingerprint {
    pub(super) count: u64,
    fields: u32,
    /// `None` for an LBA of 0.
    lba: Option<NonZeroU16>,
}

impl Fingerprint {
    /// The phase tag and the reserved bytes mean nothing and may vary, so they are left out.
    #[inline(always)]
    pub(super) fn of(entry: &Entry) -> Self {
        let halves = |low: u16, high: u16| u32::from(low) | (u32::from(high) << 16);
        let join = |low: u32, high: u32| u64::from(low) | (u64::from(high) << 32);
        let (status, location) = (
            entry.status_field.get() & !1,
            entry.parm_error_location.get(),
        );
        let bytes = [entry.vs, entry.trtype, entry.csi, entry.opcode];
        let fields = hash([
            join(
                halves(entry.sqid.get(), entry.cmdid.get()),
                halves(status, location),
            ),
            join(entry.nsid.get(), u32::from_le_bytes(bytes)),
            entry.cs.get(),
            halves(entry.trtype_spec_info.get(), entry.log_page_version.into()).into(),
        ]);
        let lba = entry.lba.get();
        Self {
            count: entry.error_count.get(),
            fields,
            lba: (lba != 0).then(|| NonZeroU16::MIN.saturating_add((hash([lba]) >> 16) as u16)),
        }
    }

    /// Whether both can be of one entry. While a sanitize runs, its LBA reads as 0.
    pub(super) fn matches(self, other: Self) -> bool {
        (self.count, self.fields) == (other.count, other.fields)
            && self.lba.zip(other.lba).is_none_or(|(a, b)| a == b)
    }
}

fn hash<const N: usize>(words: [u64; N]) -> u32 {
    let mix = |hash: u64, word: u64| {
        let product = (hash ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        product ^ (product >> 32)
    };
    words.into_iter().fold(1, mix) as u32
}
