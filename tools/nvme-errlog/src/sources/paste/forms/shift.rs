// SPDX-License-Identifier: GPL-2.0

//! Whether a `status_field` of nvme-cli includes the phase tag, as up to 1.13, or is shifted down.
//!
//! The wrong answer turns one status into another, so there is none without evidence.

use super::fields::Fields;
use crate::model::Source;
use crate::sources::line;
use crate::sources::paste::sections::{Form, Sections, Shift};

/// Abbreviations in the names of nvme-cli 1.x that are not the start of the specification's word.
const ABBREVIATIONS: [(&str, &str); 9] = [
    ("apptag", "application"),
    ("cmd", "command"),
    ("cmdid", "command"),
    ("ctrl", "controller"),
    ("fw", "firmware"),
    ("ns", "namespace"),
    ("qid", "queue"),
    ("reftag", "reference"),
    ("xfer", "transfer"),
];

/// An entry as nvme-cli prints it, in text or in JSON.
#[derive(Default)]
pub struct Printed {
    pub line: usize,
    pub slot: Option<u64>,
    /// All but the status.
    pub fields: Fields,
    pub status: Option<u16>,
    /// The status's name, which the text has in brackets.
    pub name: String,
    /// The key of a value that is no number, or too large.
    pub bad_key: Option<&'static str>,
}

impl Printed {
    pub fn parse(&mut self, key: &'static str, text: &str) {
        let done = match key {
            "status_field" => (super::fields::number(text))
                .and_then(|status| status.try_into().ok())
                .map(|status| self.status = Some(status)),
            _ => self.fields.parse(key, text),
        };
        self.bad_key = self.bad_key.or(done.is_none().then_some(key));
    }

    /// Adds it to its drive, or says why it cannot be read.
    pub fn put(&self, sections: &mut Sections) {
        let section = sections.slot(Form::NvmeCli, self.slot);
        if let Some(key) = self.bad_key {
            return sections.unreadable(self.line, format_args!("its {key} is not valid"));
        }
        let count = self.fields.get("error_count");
        if count == Some(0) || (self.fields.is_zero() && self.status.unwrap_or(0) == 0) {
            section.ends_unused = true;
            section.shift = self.shift().or(section.shift);
            return;
        }
        let Some(status) = self.status else {
            if count.is_none() {
                return sections.unreadable(self.line, "its beginning is missing");
            }
            section.entries.push(self.fields.to_line());
            return sections.problem(self.line, "this entry has no status_field");
        };
        // A listing comes from one version, unless it has been pieced together.
        let listing = section
            .shift
            .filter(|_| self.slot.is_some() || section.promised_slots > 0);
        section.shift = self.shift().or(listing);
        match section.shift.map(|shift| self.read_as(shift)) {
            Some(Some(fields)) => section.entries.push(fields.to_line()),
            Some(None) => sections.unreadable(self.line, "its status_field is too large"),
            None if status == 0 => {
                let fields = self.fields.with("status_field", 0);
                section.entries.push(fields.to_line());
            }
            None => {
                let text = format!("{}status_as_printed={status:#x}", self.fields.text());
                section
                    .entries
                    .push(line::parse(text.as_bytes(), Source::Drive));
                sections.problem(self.line, self.doubt(status));
            }
        }
    }

    fn doubt(&self, status: u16) -> String {
        let [old, new] = [Shift::Unshifted, Shift::Shifted].map(|shift| {
            let meaning = self.read_as(shift).and_then(|fields| fields.meaning());
            meaning.map_or("unknown", |meaning| meaning.status)
        });
        format!(
            "status_field {status:#x} is ambiguous, and is not decoded: nvme-cli up to 1.13 \
             includes the phase tag ({old}), and later ones do not ({new}); give the whole \
             entry, with its phase_tag if it has one"
        )
    }

    fn read_as(&self, shift: Shift) -> Option<Fields> {
        let (mut fields, status) = (self.fields, self.status?.into());
        match shift {
            Shift::Unshifted => fields.set_unshifted(status),
            Shift::Shifted => fields.set("status_field", status),
        }?;
        Some(fields)
    }

    /// What the entry itself shows, the strongest evidence first.
    fn shift(&self) -> Option<Shift> {
        let has = |key| self.fields.get(key).is_some();
        if has("phase_tag") {
            return Some(Shift::Shifted);
        }
        if self.read_as(Shift::Shifted).is_none() {
            return self.status.and(Some(Shift::Unshifted));
        }
        match [Shift::Unshifted, Shift::Shifted].map(|shift| self.is_named(shift)) {
            [true, false] => Some(Shift::Unshifted),
            [false, true] => Some(Shift::Shifted),
            // Fields that came after 1.14.
            _ if has("csi") || has("opcode") || has("log_page_version") => Some(Shift::Shifted),
            // The phase tag would have come before it.
            _ if has("parm_error_location") => Some(Shift::Unshifted),
            // From 2.0 on the names are words, and before that capitals, or "Unknown".
            _ if self.name.contains(' ') && self.name.contains(char::is_lowercase) => {
                Some(Shift::Shifted)
            }
            _ => None,
        }
    }

    /// Whether each word of its name is in that of the status, when read in this way.
    fn is_named(&self, shift: Shift) -> bool {
        let name = self.name.to_ascii_lowercase();
        let words: Vec<_> = name
            .split(|c: char| !c.is_ascii_alphanumeric())
            .filter(|word| !["", "status", "unknown"].contains(word))
            .map(|word| {
                let long = ABBREVIATIONS.iter().find(|(short, _)| *short == word);
                long.map_or(word, |(_, long)| long)
            })
            .collect();
        let meaning = self.read_as(shift).and_then(|fields| fields.meaning());
        meaning.is_some_and(|meaning| {
            let is_in = |word: &&str| meaning.status.split('_').any(|own| own.starts_with(word));
            !words.is_empty() && words.iter().all(is_in)
        })
    }
}
