// SPDX-License-Identifier: GPL-2.0

//! Log page 02h, SMART / Health Information, and 06h, Device Self-test.

use crate::command::put;

const SIZE: usize = 512;
const SPARE_THRESHOLD: u8 = 10;

/// The names are those of `nvme smart-log -o json`.
#[derive(Clone, Copy)]
pub struct Smart {
    pub critical_warning: u8,
    /// In kelvin.
    pub temperature: u16,
    pub avail_spare: u8,
    pub percent_used: u8,
    pub media_errors: u64,
    /// Reported in place of the true number of entries ever made.
    pub num_err_log_entries: Option<u64>,
    /// Every bit of the page is set.
    pub ones: bool,
    /// The temperature and the spare capacity are 0, as those of Linux's own target.
    pub no_health: bool,
    /// The result of the only self-test, if the drive has that log.
    pub self_test: Option<u8>,
}

impl Default for Smart {
    fn default() -> Self {
        Self {
            critical_warning: 0,
            temperature: 300,
            avail_spare: 100,
            percent_used: 0,
            media_errors: 0,
            num_err_log_entries: None,
            ones: false,
            no_health: false,
            self_test: None,
        }
    }
}

impl Smart {
    /// The page of a drive that has made `lifetime_entries`.
    pub fn page(&self, lifetime_entries: u64) -> Vec<u8> {
        if self.ones {
            return vec![0xff; SIZE];
        }
        let entries = self.num_err_log_entries.unwrap_or(lifetime_entries);
        let mut page = vec![0; SIZE];
        page[0] = self.critical_warning;
        put(&mut page, 1, &self.temperature.to_le_bytes());
        put(
            &mut page,
            3,
            &[self.avail_spare, SPARE_THRESHOLD, self.percent_used],
        );
        if self.no_health {
            page[1..5].fill(0);
        }
        put(&mut page, 160, &self.media_errors.to_le_bytes());
        put(&mut page, 176, &entries.to_le_bytes());
        page
    }

    /// An extended test with that result, and 19 unused entries.
    pub fn self_test_page(&self) -> Vec<u8> {
        let mut page = vec![0; 564];
        (0..20).for_each(|entry| page[4 + 28 * entry] = 0xf);
        page[4] = 0x20 | self.self_test.unwrap_or(0xf);
        page
    }
}
