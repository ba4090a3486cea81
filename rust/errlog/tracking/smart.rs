// SPDX-License-Identifier: GPL-2.0

//! Where the count stands while the log is empty, by the SMART page (log 02h).

/// The size of the SMART page in bytes.
pub const SMART_SIZE: usize = 512;

/// Composite Temperature, and then Available Spare and its threshold, which are percentages.
const HEALTH: core::ops::Range<usize> = 1..5;

/// Number of Error Information Log Entries.
const TOTAL: usize = 176;

/// How many entries the controller has made in its life, unless `page` is junk.
pub(super) fn total(page: &[u8]) -> Option<u64> {
    let page = page.get(..SMART_SIZE)?;
    let is_sound = matches!(page.get(HEALTH)?, [_, _, ..=100, ..=100]);
    let total = u128::from_le_bytes(*page.get(TOTAL..)?.first_chunk()?);
    total.try_into().ok().filter(|_| is_sound)
}

/// Whether `page` shows that an earlier page of zeros was true, with the log now at `count`.
///
/// Some drives answer with zeros now and then, or whenever RAE is set. But a controller that counts
/// its entries and reports no health, as Linux's own target, has nothing else to show at first.
pub(super) fn confirms_zeros(page: &[u8], count: u64) -> bool {
    page.get(HEALTH) == Some(&[0; 4]) && total(page).is_some_and(|total| total >= count)
}
