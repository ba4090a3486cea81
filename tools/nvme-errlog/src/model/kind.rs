// SPDX-License-Identifier: GPL-2.0

//! The kinds of fault. The store keeps their names.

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
