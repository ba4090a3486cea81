// SPDX-License-Identifier: GPL-2.0

//! The text of smartctl. Its `Status` column includes the phase tag in every version.

use super::fields::{self, Fields};
use crate::model::Coverage;
use crate::sources::paste::cursor::Cursor;
use crate::sources::paste::sections::{self, Form, Section, Sections};
use errlog::spec::entry::SIZE as ENTRY_SIZE;

/// How many entries `-a` and `-x` show. Old headings do not say.
const USUAL_ROWS: u64 = 16;

#[derive(Default)]
pub struct Reader {
    /// Whether a heading or a row has come, and nothing since that ends the table.
    in_table: bool,
    /// The number of rows at which smartctl stops although the log goes on.
    most_rows: Option<u64>,
    /// The entries that the system let it read, if it has warned of that.
    truncated_to: Option<u64>,
    /// Whether this is about an ATA drive, whose empty log it reports in the same words.
    is_ata: bool,
}

impl Reader {
    pub fn take(&mut self, at: &mut Cursor, sections: &mut Sections) -> bool {
        self.start(at, sections)
            || identity(at, sections)
            || self.heading(at, sections)
            || self.row(at, sections)
            || self.end(at, sections)
            || failure(at, sections)
    }

    fn start(&mut self, at: &mut Cursor, sections: &mut Sections) -> bool {
        let banner = |at: &mut Cursor| {
            at.eat("smartctl").then_some(())?;
            let is_date = |word: &str| word.len() == 10 && word.split('-').count() == 3;
            // A version, or "pre-7.4", and then the date.
            at.word();
            is_date(at.word()).then_some(())
        };
        if at.attempt(banner).is_some() || at.eat("=== START OF INFORMATION SECTION") {
            *self = Self::default();
            sections.begin();
        } else if at.eat("Error Log Version:") || at.eat("Error counter log") {
            self.is_ata = true;
        } else if at.eat("Get Log truncated to") {
            self.truncated_to = fields::number(at.token()).map(|bytes| bytes / ENTRY_SIZE as u64);
        } else {
            return false;
        }
        true
    }

    fn heading(&mut self, at: &mut Cursor, sections: &mut Sections) -> bool {
        if at.eat("Error Information (NVMe Log 0x01") {
            let sizes = at.attempt(|at| {
                at.eat(",");
                let rows = if at.eat("max") {
                    Some(USUAL_ROWS)
                } else {
                    at.token().parse().ok().filter(|_| at.eat("of"))
                };
                Some((rows?, at.token().parse::<u64>().ok()?))
            });
            self.most_rows = sizes.and_then(|(rows, slots)| {
                let rows = self.truncated_to.map_or(rows, |most| most.min(rows));
                (rows < slots).then_some(rows)
            });
            sections.heading(Form::Smartctl);
        } else if !at.eat("Num ErrCount SQId") {
            return false;
        }
        (self.in_table, self.is_ata) = (true, false);
        true
    }

    fn row(&mut self, at: &mut Cursor, sections: &mut Sections) -> bool {
        let line = at.line;
        if let Some(count) = at.attempt(unused_slots) {
            let section = sections.slot(Form::Smartctl, None);
            section.next_slot = section.next_slot.saturating_add(count) - 1;
        } else if let Some((slot, fields)) = at.attempt(columns) {
            let section = sections.slot(Form::Smartctl, Some(slot));
            if fields.get("error_count") != Some(0) {
                section.entries.push(fields.to_line());
            }
            if self.most_rows == Some(slot + 1) {
                section.lacks(None);
            }
        } else if self.is_damaged_row(*at, sections) {
            // What is left must not look like another row.
            let mut words = at.rest_of_line().split_whitespace().take(7);
            for _ in 0..=words.position(is_hex_column).unwrap_or(0) {
                at.word();
            }
            sections.slot(Form::Smartctl, None);
            let columns = "Num, ErrCount, SQId, CmdId, Status, PELoc, LBA, NSID and VS";
            sections.unreadable(line, format_args!("a row of smartctl has {columns}"));
        } else {
            return false;
        }
        self.in_table = true;
        true
    }

    fn is_damaged_row(&self, at: Cursor, sections: &mut Sections) -> bool {
        if !at.starts_line() && at.peek().parse::<u8>().is_err() {
            return false;
        }
        let words: Vec<_> = at.rest_of_line().split_whitespace().take(7).collect();
        let decimal = |index: usize| words.get(index)?.parse::<u64>().ok();
        let count = |is: fn(&&&str) -> bool| words.iter().filter(is).count();
        let hex = count(|word| is_hex_column(word));
        let values = count(|word| word.starts_with(|c: char| c.is_ascii_digit() || c == '-'));
        let looks_like_one = hex >= 2 && values + 1 >= words.len();
        let is_numbered = decimal(0).is_some() || decimal(1).is_some();
        // A row may stand behind something else on its line, such as a time.
        let mut ahead = at;
        let mut has_row = (0..12).map_while(|_| {
            ahead.skip_prose();
            let is_prefix = ahead.line == at.line && !is_hex_column(ahead.peek());
            is_prefix.then(|| columns(&mut ahead.clone()).is_some())
        });
        let next_slot = sections.current().map(|section| section.next_slot);
        let is_next = decimal(0).is_some() && decimal(0) == next_slot;
        let has_count = decimal(0).is_some() && decimal(1).is_some();
        let prose = count(|word| word.starts_with(char::is_alphabetic));
        let may_go_on = self.in_table && (hex > 0 || prose <= usize::from(is_next));
        let is_row = if at.starts_line() {
            let goes_on = has_count || (at.breaks == 1 && is_next);
            (looks_like_one && is_numbered) || (may_go_on && goes_on)
        } else {
            let goes_on = is_next && (hex > 0 || at.starts_message());
            has_count && (looks_like_one || (may_go_on && goes_on))
        };
        is_row && !has_row.any(|has| has)
    }

    fn end(&mut self, at: &mut Cursor, sections: &mut Sections) -> bool {
        let left_out = |at: &mut Cursor| {
            at.eat("(").then_some(())?;
            let count = at.token().parse::<u64>().ok()?;
            (at.eat("entries not") || at.eat("entry not")).then_some(())?;
            // Slots that were not read may be unused.
            let is_known = at.eat("shown");
            (is_known || at.eat("read")).then_some(is_known.then_some(count))
        };
        let starts_line = at.starts_line();
        if let Some(more) = at.attempt(left_out) {
            let is_its = |section: &&mut Section| section.form == Some(Form::Smartctl);
            if let Some(section) = sections.current().filter(is_its) {
                section.lacks(more);
            }
        } else if at.eat("No Errors Logged") {
            let is_alone = starts_line && (at.starts_line() || at.rest().is_empty());
            let is_awaited = |section: &mut Section| {
                section.form == Some(Form::Smartctl) && section.next_slot == 0
            };
            if !sections.current().is_some_and(is_awaited) {
                if self.is_ata || !is_alone {
                    return true;
                }
                sections.heading(Form::Smartctl);
            }
            let section = sections.slot(Form::Smartctl, None);
            (section.form, section.log) = (Some(Form::Ended), Coverage::Whole);
        } else if !at.eat("Self-test Log") && !at.eat("Supported Power States") {
            return false;
        }
        (self.in_table, self.most_rows) = (false, None);
        true
    }
}

fn identity(at: &mut Cursor, sections: &mut Sections) -> bool {
    let mut value_of = |label| {
        at.eat(label).then(|| {
            let line = if at.starts_line() {
                ""
            } else {
                at.rest_of_line()
            };
            // Where the line ends are gone, the next label follows.
            let value = line.split("Serial Number:").next().unwrap_or(line);
            let value = value.split("Firmware Version:").next().unwrap_or(value);
            let value = value.trim();
            // Those who publish a dump often strike out the serial number.
            value.contains(char::is_alphanumeric).then(|| value.into())
        })
    };
    let is_past = |section: &Section| section.has_smart() || section.mentions_log();
    if let Some(model) = value_of("Model Number:") {
        let has_it = |section: &Section| is_past(section) || section.identity.model.is_some();
        sections.section(has_it).identity.model = model;
    } else if let Some(serial) = value_of("Serial Number:") {
        sections.section(is_past).identity.serial = serial;
    } else if let Some(firmware) = value_of("Firmware Version:") {
        if let Some(section) = sections.current().filter(|it| !is_past(it)) {
            section.identity.firmware =
                firmware.and_then(|it: String| it.split(' ').next().map(str::to_owned));
        }
    } else {
        return false;
    }
    true
}

/// Takes the message that an open or a read has failed, after which smartctl prints no log.
pub fn failure(at: &mut Cursor, sections: &mut Sections) -> bool {
    if let Some(path) = at.attempt(unopened) {
        sections.begin();
        if let Some(device) = path.strip_prefix("/dev/").and_then(sections::device_name) {
            sections.name(Some(device));
        }
        let cause = at.rest_of_line().trim();
        sections.unopened(format!("smartctl could not open it: {cause}"));
        return true;
    }
    let message = |at: &mut Cursor| {
        at.eat("Read").then_some(())?;
        at.attempt(|at| {
            at.token()
                .parse::<u64>()
                .ok()
                .filter(|_| at.eat("entries from"))
        });
        let what = [
            "Error Information Log failed:",
            "NVMe SMART/Health Information failed:",
            "NVMe Identify Controller failed:",
        ];
        what.iter().any(|what| at.eat(what)).then_some(())
    };
    if at.attempt(message).is_none() {
        return false;
    }
    let cause = at.rest_of_line().trim();
    sections.unread(format!("smartctl could not read it: {cause}"));
    true
}

/// The path of a device that could not be opened, unless that is an ATA or SCSI drive's.
fn unopened<'a>(at: &mut Cursor<'a>) -> Option<&'a str> {
    at.eat("Smartctl open device:").then_some(())?;
    let path = at.word();
    let mut may_be_nvme = !path.starts_with("/dev/sd");
    // A type may follow, such as "[USB NVMe JMicron]".
    for _ in 0..6 {
        if at.eat("failed:") {
            return may_be_nvme.then_some(path);
        }
        may_be_nvme |= at.word().contains("NVMe");
    }
    None
}

fn is_hex_column(word: &str) -> bool {
    word.starts_with("0x") && (5..=7).contains(&word.len())
}

fn unused_slots(at: &mut Cursor) -> Option<u64> {
    at.eat("- [").then_some(())?;
    let count = at.token().parse().ok()?;
    at.eat("unused entr").then_some(count)
}

/// A row's slot and entry. Each column has its own radix, so a row that has lost one is no row.
fn columns(at: &mut Cursor) -> Option<(u64, Fields)> {
    let slot = at.word().parse::<u8>().ok()?;
    let mut fields = Fields::default();
    fields.set("error_count", at.word().parse().ok()?)?;
    for (key, is_hex) in [
        ("sqid", false),
        ("cmdid", true),
        ("status_field", true),
        ("parm_error_location", true),
        ("lba", false),
        ("nsid", false),
        ("vs", true),
    ] {
        if unused_slots(&mut at.clone()).is_some() {
            return None;
        }
        let word = match key {
            "vs" => at.word().trim_end_matches(['"', '\'', ')', '.', ',']),
            _ => at.word(),
        };
        let is_in_radix = word.starts_with("0x") == is_hex;
        let value = || fields::number(word).filter(|_| is_in_radix);
        match (key, word) {
            ("vs", "-") => fields.set(key, 0),
            ("status_field", "-") => fields.set_unshifted(u16::MAX.into()),
            (_, "-") => fields.set_all_ones(key),
            ("status_field", _) => fields.set_unshifted(value().filter(|_| word.len() == 6)?),
            _ => fields.set(key, value()?),
        }?;
    }
    Some((slot.into(), fields))
}
