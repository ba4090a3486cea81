// SPDX-License-Identifier: GPL-2.0

//! An entry of which only some fields are known. Every form of text leads through it to the
//! module's own decoder, and so to the same result.

use crate::model::{Line, Source};
use crate::sources::line;
use errlog::history::line::Decoded;
use errlog::spec::class::Class;
use errlog::spec::entry::{Entry, SIZE as ENTRY_SIZE};
use errlog::spec::meaning::Meaning;
use std::fmt::Write;
use std::mem::offset_of;

/// Each field's key in a line, its first bit in the entry, and its width.
const LAYOUT: [(&str, usize, u32); 15] = {
    macro_rules! field {
        ($name:ident, $bits:literal) => {
            (stringify!($name), offset_of!(Entry, $name) * 8, $bits)
        };
    }
    let status = offset_of!(Entry, status_field) * 8;
    [
        field!(error_count, 64),
        field!(sqid, 16),
        field!(cmdid, 16),
        ("phase_tag", status, 1),
        ("status_field", status + 1, 15),
        field!(parm_error_location, 16),
        field!(lba, 64),
        field!(nsid, 32),
        field!(vs, 8),
        field!(trtype, 8),
        field!(csi, 8),
        field!(opcode, 8),
        field!(cs, 64),
        field!(trtype_spec_info, 16),
        field!(log_page_version, 8),
    ]
};

#[derive(Clone, Copy, Default)]
pub struct Fields([Option<u64>; LAYOUT.len()]);

impl Fields {
    pub fn keys() -> impl Iterator<Item = &'static str> {
        LAYOUT.iter().map(|&(key, ..)| key)
    }

    pub fn get(&self, key: &str) -> Option<u64> {
        self.0[place(key)?]
    }

    /// Fails if the value is too wide for the field.
    pub fn set(&mut self, key: &str, value: u64) -> Option<()> {
        (value <= all_ones(key)?).then_some(())?;
        self.0[place(key)?] = Some(value);
        Some(())
    }

    pub fn set_all_ones(&mut self, key: &str) -> Option<()> {
        self.set(key, all_ones(key)?)
    }

    /// Takes a number as C prints it. Old versions of nvme-cli print the wide fields as signed.
    pub fn parse(&mut self, key: &str, text: &str) -> Option<()> {
        let Some(digits) = text.strip_prefix('-') else {
            return self.set(key, number(text)?);
        };
        let ones = all_ones(key).filter(|&ones| ones >= u32::MAX.into())?;
        let below = digits.parse::<u64>().ok()?.checked_sub(1)?;
        (below <= ones / 2).then(|| self.set(key, ones - below))?
    }

    /// Takes the status as the entry has it, with the phase tag in bit 0.
    pub fn set_unshifted(&mut self, status: u64) -> Option<()> {
        self.set("status_field", status >> 1)?;
        self.set("phase_tag", status & 1)
    }

    pub fn is_zero(&self) -> bool {
        self.0.iter().flatten().all(|&value| value == 0)
    }

    /// The entry, if its class is settled. Without its queue, it is so if the status can occur on
    /// only one kind of queue, or means the same on both.
    fn classified(&self) -> Option<Entry> {
        self.get("status_field")?;
        if self.get("sqid").is_some() {
            return Some(self.entry());
        }
        let [admin, io] = [0, 1].map(|sqid| self.with("sqid", sqid).entry());
        match [admin, io].map(|entry| Meaning::of(&entry, None).class) {
            [_, Class::Unknown] => Some(admin),
            [Class::Unknown, _] => Some(io),
            [on_admin, on_io] => (on_admin == on_io).then_some(io),
        }
    }

    pub fn meaning(&self) -> Option<Meaning> {
        Some(Meaning::of(&self.classified()?, None))
    }

    /// The same but for one field, which `value` has to fit.
    pub fn with(mut self, key: &str, value: u64) -> Self {
        self.set(key, value);
        self
    }

    /// The module's line for it, less each key that rests on a field which is not known.
    pub fn text(&self) -> String {
        let classified = self.classified();
        let has = |key| self.get(key).is_some();
        let is_known = |key| match key {
            "class" | "status" => classified.is_some(),
            "sct" | "sc" | "more" | "dnr" | "crd" => has("status_field"),
            "parm" => classified.is_some() && has("parm_error_location"),
            "command" => has("opcode") && has("sqid"),
            _ => place(key).is_none() || has(key),
        };
        let whole = Decoded(&classified.unwrap_or_else(|| self.entry())).to_string();
        let mut line = String::with_capacity(whole.len());
        for (key, value) in whole.split(' ').filter_map(|word| word.split_once('=')) {
            if is_known(key) {
                let _ = write!(line, "{key}={value} ");
            }
        }
        line
    }

    pub fn to_line(self) -> Line {
        line::parse(self.text().as_bytes(), Source::Drive)
    }

    fn entry(&self) -> Entry {
        let mut bytes = [0; ENTRY_SIZE];
        let filled = self.with("error_count", self.get("error_count").unwrap_or(1));
        for (&(_, first, _), value) in LAYOUT.iter().zip(filled.0) {
            let value = value.unwrap_or(0) << (first % 8);
            for (byte, part) in bytes[first / 8..].iter_mut().zip(value.to_le_bytes()) {
                *byte |= part;
            }
        }
        Entry::from_bytes(&bytes)
    }
}

fn place(key: &str) -> Option<usize> {
    Fields::keys().position(|name| name == key)
}

fn all_ones(key: &str) -> Option<u64> {
    let (.., bits) = LAYOUT[place(key)?];
    Some(u64::MAX >> (64 - bits))
}

/// A number in decimal or `0x` hexadecimal, with no sign.
pub fn number(text: &str) -> Option<u64> {
    let (digits, radix) = match text.split_at_checked(2) {
        Some(("0x" | "0X", digits)) => (digits, 16),
        _ => (text, 10),
    };
    u64::from_str_radix(digits, radix)
        .ok()
        .filter(|_| !digits.starts_with('+'))
}
