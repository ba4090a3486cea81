// SPDX-License-Identifier: GPL-2.0

//! The metadata that a search has had to do without.

use crate::locate::device::disk::Fault;
use std::cell::RefCell;
use std::collections::BTreeSet;

#[derive(Default)]
pub struct Faults(RefCell<BTreeSet<(Fault, &'static str)>>);

impl Faults {
    /// Takes the result of reading `what`.
    pub fn note<T>(&self, what: &'static str, read: Result<T, Fault>) -> Option<T> {
        read.map_err(|fault| self.add(what, fault)).ok()
    }

    pub fn add(&self, what: &'static str, fault: Fault) {
        self.0.borrow_mut().insert((fault, what));
    }

    pub fn is_empty(&self) -> bool {
        self.0.borrow().is_empty()
    }

    /// Why a place may have no name.
    pub fn clause(&self) -> Option<String> {
        let faults = self.0.borrow();
        let each = faults.iter().map(|(fault, what)| match fault {
            Fault::Bad => format!("{what} in a bad block, which was not read"),
            Fault::Unreadable => format!("{what} that could not be read"),
            Fault::Damaged => {
                format!("{what} that failed a check, being damaged or in the middle of a change")
            }
        });
        let all = Vec::from_iter(each).join(", and without ");
        (!faults.is_empty()).then(|| format!("the search had to do without {all}"))
    }
}
