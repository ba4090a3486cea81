// SPDX-License-Identifier: GPL-2.0

//! What a drive says of its own health.

use serde::{Deserialize, Serialize};

/// Figures of the SMART / Health Information log, and of the logs that go with it.
#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq, Serialize)]
#[serde(default)]
pub struct Smart {
    pub critical_warning: Option<u8>,
    /// Media and Data Integrity Errors, over the drive's life.
    pub media_errors: Option<u128>,
    /// Number of Error Information Log Entries, over the drive's life.
    pub num_err_log_entries: Option<u128>,
    /// Of the endurance that the vendor expects. It stops at 255.
    pub percentage_used: Option<u8>,
    /// In percent, as is its threshold.
    pub available_spare: Option<u8>,
    pub spare_threshold: Option<u8>,
    /// In °C, as is its threshold, which is WCTEMP of Identify Controller.
    pub temperature: Option<i32>,
    pub temperature_threshold: Option<i32>,
    /// The newest that ran to its end.
    pub self_test: Option<SelfTest>,
    /// smartctl has summed it up as `FAILED!`, which it does for any critical warning.
    pub has_failed: bool,
}

/// A result in the Device Self-test log.
#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq, Serialize)]
pub struct SelfTest {
    pub has_failed: bool,
    pub power_on_hours: Option<u64>,
    pub failing_lba: Option<u64>,
}

impl Smart {
    /// A drive gives 0 for a temperature that it does not have.
    pub fn celsius(kelvin: i32) -> Option<i32> {
        (kelvin > 0).then_some(kelvin - 273)
    }

    /// Its figures, and those of `other` that it lacks.
    pub fn or(self, other: Self) -> Self {
        Self {
            critical_warning: self.critical_warning.or(other.critical_warning),
            media_errors: self.media_errors.or(other.media_errors),
            num_err_log_entries: self.num_err_log_entries.or(other.num_err_log_entries),
            percentage_used: self.percentage_used.or(other.percentage_used),
            available_spare: self.available_spare.or(other.available_spare),
            spare_threshold: self.spare_threshold.or(other.spare_threshold),
            temperature: self.temperature.or(other.temperature),
            temperature_threshold: self.temperature_threshold.or(other.temperature_threshold),
            self_test: self.self_test.or(other.self_test),
            has_failed: self.has_failed || other.has_failed,
        }
    }

    /// Whether it has the figures that a drive cannot be called clean without.
    pub fn is_whole(&self) -> bool {
        self.critical_warning.is_some() && self.media_errors.is_some() && !self.is_blank()
    }

    pub fn is_failing(&self) -> bool {
        self.has_failed || self.critical_warning.is_some_and(|bits| bits != 0)
    }

    /// The spare capacity and its threshold. Thresholds above 100 are reserved, and drives that
    /// have no flash of their own, as QEMU's, leave both 0.
    pub fn spare(&self) -> Option<(u8, u8)> {
        let figures = self.available_spare.zip(self.spare_threshold);
        figures.filter(|&(spare, least)| least <= 100 && (spare, least) != (0, 0))
    }

    /// Whether the spare capacity is all there, or more than 10 points above its threshold.
    pub fn has_ample_spare(&self) -> Option<bool> {
        self.spare()
            .map(|(spare, least)| spare >= 100 || spare > least + 10)
    }

    /// Many drives call themselves unreliable on reaching the endurance that they were sold with.
    pub fn is_unreliable_only_by_wear(&self) -> bool {
        self.critical_warning
            .is_some_and(|bits| bits & 0b101 == 0b100)
            && self.percentage_used >= Some(100)
            && self.has_ample_spare() == Some(true)
            && self.media_errors == Some(0)
    }

    /// Whether the drive has left its page zero. One that had no spare left would raise a warning.
    pub fn is_blank(&self) -> bool {
        let figures = [
            self.critical_warning,
            self.available_spare,
            self.spare_threshold,
            self.percentage_used,
        ];
        figures == [Some(0); 4] && self.media_errors == Some(0) && self.temperature.is_none()
    }
}

impl SelfTest {
    /// For a Self-test Result. `None` if the test was aborted, or the entry is unused.
    pub fn with_result(result: u64) -> Option<Self> {
        let has_failed = match result {
            0 => false,
            5..=7 => true,
            _ => return None,
        };
        Some(Self {
            has_failed,
            ..Self::default()
        })
    }
}
