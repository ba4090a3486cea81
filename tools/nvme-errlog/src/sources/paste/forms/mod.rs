// SPDX-License-Identifier: GPL-2.0

//! The forms of text: smartctl's, nvme-cli's, the module's own lines, and JSON.
//!
//! A cursor into cleaned text goes in. The first form that recognises what stands there moves the
//! cursor past it, and adds the entries, figures and problems that it finds to the drives.

mod fields;
mod health;
mod json;
mod json_tree;
mod lines;
mod nvme_cli;
mod shift;
mod smart;
mod smartctl;

pub use lines::is_key;
pub use nvme_cli::refused_log;

use super::cursor::Cursor;
use super::sections::Sections;

/// The readers of all forms, with what they remember of the text so far.
#[derive(Default)]
pub struct Forms {
    smartctl: smartctl::Reader,
}

impl Forms {
    /// Returns whether a form has taken something.
    pub fn take(&mut self, at: &mut Cursor, sections: &mut Sections) -> bool {
        json::take(at, sections)
            || lines::take(at, sections)
            || health::take(at, sections)
            || self.smartctl.take(at, sections)
            || nvme_cli::take(at, sections)
            || smart::take(at, sections)
    }
}
