// SPDX-License-Identifier: GPL-2.0

//! The kinds of fault, and the causes and levels that a verdict gives them.

use serde::{Deserialize, Serialize};

/// Of two kinds with the same verdict, the first gives the cause and the next step.
#[derive(Clone, Copy, Debug, Deserialize, Eq, Hash, Ord, PartialEq, PartialOrd, Serialize)]
#[serde(rename_all = "snake_case")]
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
    /// An uncorrected PCIe error.
    Link,
    /// The link has fewer lanes than before.
    Narrowed,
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

impl Kind {
    pub fn is_harmless(self) -> bool {
        self >= Self::Blank
    }
}

/// The states of a monitoring plugin, from the best to the worst.
#[derive(Clone, Copy, Debug, Deserialize, Eq, Ord, PartialEq, PartialOrd, Serialize)]
#[serde(rename_all = "lowercase")]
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
#[derive(Clone, Copy, Debug, Deserialize, Eq, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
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
