// SPDX-License-Identifier: GPL-2.0

//! All that is known of one drive, wherever it came from.

use super::identity::Identity;
use super::kernel::Message;
use super::line::{Line, Source};
use super::observation::{Observation, What};
use super::smart::Smart;
use super::stats::{State, Stats};
use jiff::Timestamp;
use std::fmt::Display;

/// The name under which a message is printed that is about no drive.
pub const NO_DRIVE: &str = "nvme-errlog";

/// Its text may hold anything: whoever prints it makes it safe.
#[derive(Default)]
pub struct Drive {
    pub identity: Identity,
    /// Those of each source are oldest first. The sources follow each other in any order.
    pub observations: Vec<Observation>,
    /// How much of the drive's log is among them.
    pub log: Coverage,
    /// The module's counters, if it watches the controller now.
    pub stats: Option<Stats>,
    /// It is or was a drive of this machine, and not one in a file.
    pub is_live: bool,
    /// It was, and has no controller now.
    pub is_gone: bool,
    /// What kept something else than the log from being seen.
    pub obstacles: Vec<Obstacle>,
    /// Why the kernel's messages about it may be incomplete, as clauses.
    pub doubts: Vec<String>,
}

impl Drive {
    /// For a drive of which nothing could be found out.
    pub fn unseen(name: &str, why: impl Display, remedy: Remedy) -> Self {
        Self {
            identity: Identity {
                name: name.into(),
                ..Identity::default()
            },
            obstacles: vec![Obstacle::new(why, remedy)],
            ..Self::default()
        }
    }

    /// For a drive of which only the kernel's messages tell.
    pub fn of_messages(identity: Identity, observations: Vec<Observation>) -> Self {
        Self {
            identity,
            observations,
            log: Coverage::Absent,
            ..Self::default()
        }
    }

    /// The kernel's messages, each with its observation, oldest first.
    pub fn messages(&self) -> impl DoubleEndedIterator<Item = (&Observation, &Message)> + Clone {
        (self.observations.iter()).filter_map(|seen| Some((seen, seen.message()?)))
    }

    pub fn is_log_unread(&self) -> bool {
        let is_blind = |stats: &Stats| stats.state != State::Active;
        matches!(self.log, Coverage::Unread(_)) || self.stats.as_ref().is_some_and(is_blind)
    }

    /// The entries, or the host's record of failures, newest first.
    pub fn lines(&self, source: Source) -> impl DoubleEndedIterator<Item = &Line> + Clone {
        let lines = self.observations.iter().rev().filter_map(Observation::line);
        lines.filter(move |line| line.source == source)
    }

    /// Each reading of SMART with its observation, oldest first.
    pub fn readings(&self) -> impl DoubleEndedIterator<Item = (&Observation, &Smart)> {
        self.observations
            .iter()
            .filter_map(|seen| match &seen.what {
                What::Smart(smart) => Some((seen, &**smart)),
                _ => None,
            })
    }

    /// The time of the latest acknowledgement.
    pub fn acknowledged(&self) -> Option<Timestamp> {
        let acks = (self.observations.iter()).filter(|seen| matches!(seen.what, What::Ack(_)));
        acks.filter_map(|ack| ack.when.time()).max()
    }

    /// Whether the store knows it.
    pub fn is_remembered(&self) -> bool {
        (self.observations.iter()).any(|seen| matches!(seen.what, What::Arrival(_)))
    }

    /// What kept the store from being read.
    pub fn store_obstacle(&self) -> Option<&Obstacle> {
        let mut obstacles = self.obstacles.iter();
        obstacles.find(|it| matches!(it.remedy, Remedy::MendTheStore | Remedy::OpenTheStoreAsRoot))
    }

    /// The newest reading of SMART.
    pub fn smart(&self) -> Option<&Smart> {
        self.readings().next_back().map(|(_, smart)| smart)
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub enum Coverage {
    /// Every entry that the log had, which may be none.
    #[default]
    Whole,
    /// The log had more, or may have had: `missing` more, if that is known.
    Part { missing: Option<u64> },
    /// The log was not read. The reason is a clause, such as "smartctl could not read it".
    Unread(String),
    /// The drive is known from the kernel's messages, which need no log beside them.
    Absent,
}

/// Something that could not be read.
#[derive(Clone, Debug, PartialEq)]
pub struct Obstacle {
    /// The error, as a clause.
    pub why: String,
    pub remedy: Remedy,
}

impl Obstacle {
    pub fn new(why: impl Display, remedy: Remedy) -> Self {
        let why = format!("{why:#}");
        Self { why, remedy }
    }
}

/// What would remove an [`Obstacle`].
#[derive(Clone, Debug, PartialEq)]
pub enum Remedy {
    FindTheDrive,
    NameAnother,
    ReadTheKernelLog,
    RunAsRoot,
    GiveALog,
    GiveItUnchanged,
    SplitIt,
    ReadTheHelp,
    MendTheStore,
    OpenTheStoreAsRoot,
    UpdateFirmware,
}
