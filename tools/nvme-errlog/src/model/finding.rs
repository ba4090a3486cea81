// SPDX-License-Identifier: GPL-2.0

//! The result of judging a drive.

use super::drive::Obstacle;
use super::fault::Fault;
use super::kind::Kind;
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

/// The states of a monitoring plugin, from the best to the worst.
#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd)]
pub enum Level {
    Ok,
    Unknown,
    Warning,
    Critical,
}

impl Level {
    pub fn name(self) -> &'static str {
        match self {
            Self::Ok => "ok",
            Self::Unknown => "unknown",
            Self::Warning => "warning",
            Self::Critical => "critical",
        }
    }

    pub fn exit_status(self) -> u8 {
        match self {
            Self::Ok => 0,
            Self::Warning => 1,
            Self::Critical => 2,
            Self::Unknown => 3,
        }
    }
}

/// What programs read of a finding. Documentation/triage.rst says what each means.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Cause {
    Lost,
    Media,
    Device,
    Wear,
    Hang,
    Dropout,
    Link,
    Platform,
    Fabric,
    Missing,
    Temperature,
    Vendor,
    Io,
    Unreadable,
    None,
}

impl Cause {
    /// Whether it lapses when it has not come again for a week.
    pub fn is_passing(self) -> bool {
        matches!(
            self,
            Self::Hang | Self::Dropout | Self::Link | Self::Platform | Self::Fabric
        )
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Lost => "lost",
            Self::Media => "media",
            Self::Device => "device",
            Self::Wear => "wear",
            Self::Hang => "hang",
            Self::Dropout => "dropout",
            Self::Link => "link",
            Self::Platform => "platform",
            Self::Fabric => "fabric",
            Self::Missing => "missing",
            Self::Temperature => "temperature",
            Self::Vendor => "vendor",
            Self::Io => "io",
            Self::Unreadable => "unreadable",
            Self::None => "none",
        }
    }
}
