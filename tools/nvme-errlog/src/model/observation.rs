// SPDX-License-Identifier: GPL-2.0

//! One thing that a source has seen, and when.

use super::identity::Identity;
use super::kernel::Message;
use super::kind::{Cause, Level};
use super::line::{Line, Source};
use super::pcie::Link;
use super::smart::Smart;
use errlog::spec::class::Class;
use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug)]
pub struct Observation {
    pub when: When,
    pub what: What,
    /// How many alike it stands for. More than one where a source has folded a storm.
    pub count: u64,
}

#[derive(Clone, Debug)]
pub enum What {
    /// An entry of the drive's log, or a failed command or an Error event that the host saw.
    Line(Box<Line>),
    Smart(Box<Smart>),
    Kernel(Box<Message>),
    Link(Link),
    /// The controller's `state` in sysfs is `dead`.
    Dead,
    /// An operator has accepted all that was known, and left this note.
    Ack(Option<String>),
    Unkept(Box<Unkept>),
    /// Entries that the drive numbered, and that were gone before the module could read them.
    Gap,
    /// The verdict that stood when the store was found damaged, and its grounds were lost.
    Forgotten(Forgotten),
    Arrival(Box<Arrival>),
    /// The controller of this name has gone, for whatever reason.
    Departure(String),
    /// The drive was there in an earlier boot, and should be in this one.
    Missing,
}

/// Entries or failures of which only the number is known.
#[derive(Clone, Debug)]
pub struct Unkept {
    pub source: Source,
    pub class: Class,
    /// An earlier line that weighs the same, if there is one.
    pub like: Option<Line>,
}

#[derive(Clone, Copy, Debug, Deserialize, Serialize)]
pub struct Forgotten {
    pub level: Level,
    pub cause: Cause,
}

/// One of the drive's controllers has been found.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Arrival {
    #[serde(flatten)]
    pub identity: Identity,
    /// The kernel's `boot_id`.
    pub boot: String,
}

impl Observation {
    pub fn new(when: When, what: What) -> Self {
        let count = 1;
        Self { when, what, count }
    }

    pub fn line(&self) -> Option<&Line> {
        match &self.what {
            What::Line(line) => Some(line),
            _ => None,
        }
    }

    pub fn message_mut(&mut self) -> Option<&mut Message> {
        match &mut self.what {
            What::Kernel(message) => Some(message),
            _ => None,
        }
    }

    pub fn message(&self) -> Option<&Message> {
        match &self.what {
            What::Kernel(message) => Some(message),
            _ => None,
        }
    }
}

impl From<Line> for Observation {
    fn from(line: Line) -> Self {
        Self::new(When::of(&line), What::Line(line.into()))
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum When {
    At(Timestamp),
    /// It was written down as it happened, but with no date: at most with the time since boot.
    Undated(Option<SignedDuration>),
    /// It had already happened then, perhaps years earlier.
    Before(Timestamp),
    Unknown,
}

impl When {
    /// An entry has no time of its own. The module's is that of the fetch, which is the error's
    /// too unless the entry was in the log before the module first read it.
    pub fn of(line: &Line) -> Self {
        let is_the_modules = line.has_trigger || line.source == Source::Host;
        match line.time {
            Some(time) if line.is_backlog => Self::Before(time),
            Some(time) => Self::At(time),
            None if is_the_modules && !line.is_backlog => Self::Undated(None),
            None => Self::Unknown,
        }
    }

    /// Whether somebody saw it happen.
    pub fn is_new(self) -> bool {
        matches!(self, Self::At(_) | Self::Undated(_))
    }

    /// Whether `--since` keeps it. That leaves out what is older, or of unknown age.
    pub fn is_since(self, since: Timestamp) -> bool {
        self.is_new() && self.time().is_none_or(|time| time >= since)
    }

    /// When it happened.
    pub fn time(self) -> Option<Timestamp> {
        match self {
            Self::At(time) => Some(time),
            _ => None,
        }
    }

    /// When it happened by whatever clock is known, for measuring the time between two of a log.
    pub fn clock(self) -> Option<SignedDuration> {
        match self {
            Self::Undated(uptime) => uptime,
            when => when.time().map(Timestamp::as_duration),
        }
    }

    /// When it was first seen.
    pub fn seen(self) -> Option<Timestamp> {
        match self {
            Self::At(time) | Self::Before(time) => Some(time),
            _ => None,
        }
    }
}
