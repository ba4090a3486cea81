// SPDX-License-Identifier: GPL-2.0

//! SMART's figures, as smartctl and nvme-cli print them.

use super::fields;
use crate::sources::paste::cursor::Cursor;
use crate::sources::paste::sections::{self, Section, Sections};

#[derive(Clone, Copy)]
pub enum Figure {
    CriticalWarning,
    MediaErrors,
    ErrorLogEntries,
}

/// Each figure's key in nvme-cli and in JSON, and its label in smartctl.
pub const FIGURES: [(Figure, &str, &str); 3] = [
    (
        Figure::CriticalWarning,
        "critical_warning",
        "Critical Warning",
    ),
    (
        Figure::MediaErrors,
        "media_errors",
        "Media and Data Integrity Errors",
    ),
    (
        Figure::ErrorLogEntries,
        "num_err_log_entries",
        "Error Information Log Entries",
    ),
];

/// How `smartctl -H` begins to tell each bit of the critical warning, from bit 0 on.
const WARNINGS: [&str; 6] = [
    "- available spare has fallen",
    "- temperature is above or below",
    "- NVM subsystem reliability has been",
    "- media has been placed in read only",
    "- volatile memory backup device has",
    "- persistent memory region has become",
];

impl Figure {
    pub fn is_in(self, section: &Section) -> bool {
        let smart = &section.smart;
        match self {
            Self::CriticalWarning => smart.critical_warning.is_some() && !section.is_warning_told,
            Self::MediaErrors => smart.media_errors.is_some(),
            Self::ErrorLogEntries => smart.num_err_log_entries.is_some(),
        }
    }

    /// Takes the number at the start of `text`. smartctl prints its figures before the log, so
    /// with `leads_log` one that follows a nameless log is another drive's.
    pub fn put(self, text: &str, line: usize, leads_log: bool, sections: &mut Sections) {
        let is_past =
            |section: &Section| leads_log && section.mentions_log() && section.device.is_none();
        let section = sections.section(|section| self.is_in(section) || is_past(section));
        let smart = &mut section.smart;
        match self {
            Self::CriticalWarning => {
                let value = fields::number(Cursor::new(text).token());
                smart.critical_warning = value.and_then(|value| value.try_into().ok());
                section.is_warning_told = false;
            }
            Self::MediaErrors => smart.media_errors = grouped_number(text),
            Self::ErrorLogEntries => smart.num_err_log_entries = grouped_number(text),
        }
        if !self.is_in(section) {
            section.unreadable.get_or_insert(line);
            sections.problem(line, "cannot read this figure of SMART");
        }
    }
}

pub fn take(at: &mut Cursor, sections: &mut Sections) -> bool {
    if at.eat("Smart Log for NVME device:") {
        sections.name(sections::device_name(at.word()));
        return true;
    }
    let device = at.attempt(device_before_figure);
    if device.is_some() {
        sections.name(device);
    }
    let is_cited = device.is_none() && !at.starts_message();
    if !assessment(at, sections) && !figure(at, sections) {
        return device.is_some();
    }
    if let Some(section) = sections.current() {
        *section.is_cited.get_or_insert(true) &= is_cited;
    }
    true
}

/// Takes the name that a loop over the drives has put before a figure.
fn device_before_figure<'a>(at: &mut Cursor<'a>) -> Option<&'a str> {
    at.starts_line().then_some(())?;
    let device = sections::device_name(at.word().trim_start_matches("/dev/"))?;
    let is_next = |text| at.clone().eat(text);
    let has_figure = (FIGURES.iter()).any(|&(_, key, label)| is_next(key) || is_next(label));
    has_figure.then_some(device)
}

/// Takes smartctl's summary, which comes before the figures, if it is bad.
fn assessment(at: &mut Cursor, sections: &mut Sections) -> bool {
    let failed = |at: &mut Cursor| {
        at.eat("SMART");
        at.eat("overall-health self-assessment test result: FAILED")
            .then_some(())?;
        at.eat("!");
        // So it goes on for an ATA drive.
        (!at.eat("Drive failure expected")).then_some(())
    };
    let has_failed = at.attempt(failed).is_some();
    if has_failed {
        let is_past = |section: &Section| section.mentions_log() && section.device.is_none();
        let section = sections.section(|section| section.has_smart() || is_past(section));
        section.smart.has_failed = true;
    }
    has_failed
}

fn figure(at: &mut Cursor, sections: &mut Sections) -> bool {
    if let Some(bit) = WARNINGS.iter().position(|words| at.eat(words)) {
        let section = sections.section(|section| Figure::CriticalWarning.is_in(section));
        *section.smart.critical_warning.get_or_insert(0) |= 1 << bit;
        section.is_warning_told = true;
        return true;
    }
    let line = at.line;
    let found = FIGURES.iter().find_map(|&(figure, key, label)| {
        at.attempt(|at| {
            let is_smartctl = at.eat(label);
            ((is_smartctl || at.eat(key)) && at.eat(":")).then_some(())?;
            at.take_while(|c| matches!(c, '~' | '*' | '_' | '>'));
            let is_number = at.rest().starts_with(|c: char| c.is_ascii_digit());
            is_number.then_some((figure, is_smartctl))
        })
    });
    let Some((figure, is_smartctl)) = found else {
        return false;
    };
    figure.put(at.rest_of_line(), line, is_smartctl, sections);
    true
}

/// The number at the start of `text`, with the digits grouped as in any locale.
fn grouped_number(text: &str) -> Option<u128> {
    fn digits(text: &str) -> (&str, &str) {
        text.split_at(text.bytes().take_while(u8::is_ascii_digit).count())
    }
    let (first, mut rest) = digits(text);
    let mut number = first.to_owned();
    while !first.starts_with('0') {
        let after = rest.trim_start_matches(|c: char| !c.is_ascii_alphanumeric());
        let separator = &rest[..rest.len() - after.len()];
        // A separator that is not ASCII may have been recoded into several characters.
        let is_separator = match separator.chars().count() {
            1 => true,
            2 | 3 => !separator.is_ascii() || separator.starts_with('?'),
            _ => false,
        };
        let (group, next) = digits(after);
        if !is_separator || !(2..=4).contains(&group.len()) {
            break;
        }
        number += group;
        rest = next;
    }
    let runs_on = rest.starts_with(|c: char| c.is_ascii_alphabetic());
    number.parse().ok().filter(|_| !runs_on)
}
