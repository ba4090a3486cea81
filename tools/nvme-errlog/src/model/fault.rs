// SPDX-License-Identifier: GPL-2.0

//! Something that has gone wrong, counted once however many sources tell of it.

use super::line::{Blocks, Line};
use super::observation::{Observation, When};

#[derive(Clone, Copy, Debug)]
pub struct Fault<'a> {
    pub kind: Kind,
    pub when: When,
    /// How many alike it stands for.
    pub count: u64,
    /// How often the controller was reset because of it.
    pub resets: u64,
    pub blocks: Option<Blocks>,
    /// The observation that tells most of it. There is none if only a counter does.
    pub evidence: Option<&'a Observation>,
}

impl<'a> Fault<'a> {
    pub fn of(kind: Kind, evidence: &'a Observation) -> Self {
        Self {
            blocks: evidence.line().and_then(Line::blocks),
            evidence: Some(evidence),
            ..Self::counted(kind, evidence.when, evidence.count)
        }
    }

    pub fn counted(kind: Kind, when: When, count: u64) -> Self {
        Self {
            kind,
            when,
            count,
            resets: 0,
            blocks: None,
            evidence: None,
        }
    }

    pub fn line(&self) -> Option<&'a Line> {
        self.evidence?.line()
    }
}

/// Of two kinds with the same verdict, the first gives the cause and the next step.
#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd)]
pub enum Kind {
    /// The controller died or vanished, and nobody asked for that.
    Lost,
    /// The controller set the fatal status in CSTS.
    Fatal,
    Media,
    Device,
    /// It left the bus, and came back.
    Dropout,
    /// A command timed out.
    Hang,
    /// A remembered drive is not there in this boot.
    Missing,
    /// An uncorrected PCIe error, or fewer lanes than before.
    Link,
    /// A PCIe error that the link has corrected.
    CorrectedLink,
    /// A lost interrupt, or a DMA that the IOMMU blocked.
    Platform,
    /// Any other error of a command that someone's data depended on.
    FailedIo,
    Path,
    Vendor,
    /// Its status has no known meaning, or its queue is not known.
    Unclear,
    Junk,
    /// An entry that reports success.
    Blank,
    /// A rejected or aborted command that nobody's data depended on.
    Rejected,
    /// A wrong write to a doorbell.
    Doorbell,
}
