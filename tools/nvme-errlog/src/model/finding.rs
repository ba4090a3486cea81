// SPDX-License-Identifier: GPL-2.0

//! The result of judging a drive.

use super::drive::Obstacle;
use super::fault::Fault;
use super::kind::{Cause, Kind, Level};
use jiff::Timestamp;

/// Which part of a drive's past counts.
#[derive(Clone, Copy, Default)]
pub struct Scope {
    /// Passing trouble lapses by this clock. In a file nothing lapses.
    pub now: Option<Timestamp>,
    pub since: Option<Timestamp>,
}

pub struct Judgement<'a> {
    /// Worst first.
    pub findings: Vec<Finding<'a>>,
    /// The errors that say nothing against the drive.
    pub harmless: Vec<Fault<'a>>,
    pub since: Option<Timestamp>,
    /// The time of the latest acknowledgement.
    pub acknowledged: Option<Timestamp>,
    /// How many errors those two leave out.
    pub left_out: u64,
}

impl Judgement<'_> {
    pub fn level(&self) -> Level {
        self.findings.first().map_or(Level::Ok, |worst| worst.level)
    }

    /// That of the finding which decides the verdict.
    pub fn cause(&self) -> Cause {
        let worst = self.findings.first().filter(|it| it.level != Level::Ok);
        worst.map_or(Cause::None, |worst| worst.cause)
    }

    /// Whether nothing is left out for its age.
    pub fn is_of_whole_life(&self) -> bool {
        self.since.is_none() && self.acknowledged.is_none()
    }
}

pub struct Finding<'a> {
    pub cause: Cause,
    pub level: Level,
    pub count: u128,
    pub first: Option<Timestamp>,
    pub last: Option<Timestamp>,
    pub basis: Basis<'a>,
}

impl<'a> Finding<'a> {
    /// Of one thing, whose time is not known.
    pub fn new(cause: Cause, level: Level, basis: Basis<'a>) -> Self {
        Self {
            cause,
            level,
            count: 1,
            first: None,
            last: None,
            basis,
        }
    }

    pub fn faults(&self) -> &[Fault<'a>] {
        match &self.basis {
            Basis::Faults { faults, .. } => faults,
            _ => &[],
        }
    }
}

/// What a finding rests on.
pub enum Basis<'a> {
    /// Faults of one kind and age, those with most to tell first.
    Faults {
        kind: Kind,
        age: Age,
        /// The commands that failed were the module's or this program's.
        are_ours: bool,
        /// They are at so many different blocks, at the least.
        blocks: u64,
        faults: Vec<Fault<'a>>,
    },
    Smart(Sign),
    Obstacle(&'a Obstacle),
    /// The store was found damaged while this verdict stood.
    Forgotten,
    LogUnread,
    /// The log is a piece of the firmware's memory.
    LogIsMemory,
}

#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd)]
pub enum Age {
    /// The module or the kernel saw it happen.
    New,
    Unknown,
    /// It was passing trouble, and has not come again for a week.
    Lapsed,
}

/// A sign of trouble in SMART.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Sign {
    ReadOnly,
    SpareBelowThreshold,
    Unreliable,
    BackupFailed,
    SelfTestFailed,
    /// The count of media errors has risen by the finding's count, to this.
    MediaErrorsRose(u128),
    MediaErrors,
    WornOut,
    SpareNearThreshold,
    Temperature,
    PersistentMemory,
    /// Bits of the critical warning that have no meaning yet.
    OtherWarning(u8),
    /// smartctl says `FAILED!`, and no more.
    Failed,
}
