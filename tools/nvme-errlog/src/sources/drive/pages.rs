// SPDX-License-Identifier: GPL-2.0

//! The fields of Identify Controller, of SMART and of the self-test log.

use crate::model::{SelfTest, Smart};
use anyhow::{bail, Result};

pub const SMART_SIZE: usize = 512;
pub const SELF_TEST_SIZE: usize = 564;

#[derive(Default)]
pub struct Identify {
    /// Whether it knows the Retain Asynchronous Event bit, which came with NVMe 1.3.
    pub has_rae: bool,
    pub has_self_test: bool,
    pub mdts: u8,
    /// How many entries its error log has.
    pub slots: usize,
    pub temperature_threshold: Option<i32>,
}

pub fn identify(data: &[u8]) -> Identify {
    Identify {
        has_rae: field(data, 80, 4) >= 0x1_0300,
        has_self_test: field(data, 256, 2) & (1 << 4) != 0,
        mdts: field(data, 77, 1) as u8,
        slots: field(data, 262, 1) as usize + 1,
        temperature_threshold: celsius(data, 266),
    }
}

pub fn smart(page: &[u8]) -> Result<Smart> {
    if page.iter().all(|&byte| byte == 0xff) {
        bail!("the page is all ones");
    }
    let byte = |at: usize| page.get(at).copied();
    Ok(Smart {
        critical_warning: byte(0),
        temperature: celsius(page, 1),
        available_spare: byte(3),
        spare_threshold: byte(4),
        percentage_used: byte(5),
        media_errors: Some(field(page, 160, 16)),
        num_err_log_entries: Some(field(page, 176, 16)),
        ..Smart::default()
    })
}

/// The newest test that ran to its end.
pub fn self_test(page: &[u8]) -> Option<SelfTest> {
    let results = page.get(4..)?.chunks_exact(28);
    // A result with no Self-test Code is one that the drive has left zero.
    results.filter(|it| it[0] >> 4 != 0).find_map(|result| {
        let has_lba = result[2] & (1 << 1) != 0;
        Some(SelfTest {
            power_on_hours: Some(field(result, 4, 8) as u64),
            failing_lba: has_lba.then(|| field(result, 16, 8) as u64),
            ..SelfTest::with_result((result[0] & 0xf).into())?
        })
    })
}

fn celsius(data: &[u8], at: usize) -> Option<i32> {
    Smart::celsius(field(data, at, 2) as i32)
}

/// The little-endian number of `length` bytes at `at`.
fn field(data: &[u8], at: usize, length: usize) -> u128 {
    let bytes = data.iter().skip(at).take(length).rev();
    bytes.fold(0, |value, &byte| (value << 8) | u128::from(byte))
}
