// SPDX-License-Identifier: GPL-2.0

//! Whether a controller keeps the promise of the More bit: that the failure has an entry.

/// A controller that has kept so many promises in a row does not then break as many in a row.
pub(super) const PROOF: usize = 8;

/// One controller's record of promises.
#[derive(Default)]
pub(super) struct Promises {
    kept: usize,
    was_doubted: bool,
}

impl Promises {
    /// Whether no doubt has arisen, or enough promises have been kept since.
    pub(super) fn are_in_good_standing(&self) -> bool {
        !self.was_doubted || self.kept >= PROOF
    }

    /// Whether they are proven, given `pending` more that the present page seems to keep.
    pub(super) fn are_proven(&self, pending: usize) -> bool {
        self.kept.saturating_add(pending) >= PROOF
    }

    /// So many more were kept.
    pub(super) fn keep(&mut self, count: usize) {
        self.kept = self.kept.saturating_add(count);
    }

    /// One was broken, or it is not known which were kept.
    pub(super) fn doubt(&mut self) {
        (self.kept, self.was_doubted) = (0, true);
    }
}
