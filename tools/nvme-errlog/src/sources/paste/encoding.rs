// SPDX-License-Identifier: GPL-2.0

//! Telling text from a binary page, and decoding it.

use errlog::spec::entry::SIZE as ENTRY_SIZE;
use std::borrow::Cow;
use std::str;

/// How much of an input decides its encoding.
const SAMPLE: usize = 1 << 16;
const BYTE_ORDER_MARK: u32 = 0xfeff;

#[derive(Clone, Copy)]
struct Encoding {
    /// The bytes in a code unit.
    size: usize,
    is_big_endian: bool,
}

impl Encoding {
    fn of(bytes: &[u8]) -> Option<Self> {
        [(4, false), (4, true), (2, false), (2, true), (1, false)]
            .map(|(size, is_big_endian)| Self {
                size,
                is_big_endian,
            })
            .into_iter()
            .find(|encoding| encoding.fits(bytes))
    }

    fn units(self, bytes: &[u8]) -> impl Iterator<Item = u32> + Clone + '_ {
        let push = |value: u32, &byte: &u8| (value << 8) | u32::from(byte);
        bytes.chunks_exact(self.size).map(move |unit| {
            if self.is_big_endian {
                unit.iter().fold(0, push)
            } else {
                unit.iter().rev().fold(0, push)
            }
        })
    }

    /// Every entry of a page has a run of NULs. Text has none, unless a crash or a serial line
    /// left a few, and is mostly ASCII, unless it has prose in another script around it.
    fn fits(self, bytes: &[u8]) -> bool {
        let sample = &bytes[..bytes.len().min(SAMPLE)];
        let units = self.units(sample);
        let is_ascii = |unit: &u32| matches!(unit, 0x09..=0x0d | 0x20..=0x7e);
        let (all, ascii) = (
            units.clone().count(),
            units.clone().filter(is_ascii).count(),
        );
        let has_nul = units.clone().any(|unit| unit == 0);
        let may_be_page = bytes.len() % ENTRY_SIZE == 0 && bytes.len() <= SAMPLE;
        let is_unicode = || match self.size {
            1 => (str::from_utf8(sample).err()).is_none_or(|error| error.error_len().is_none()),
            _ => units.clone().next() == Some(BYTE_ORDER_MARK),
        };
        // Fewer bytes than an error count has could be the start of one.
        bytes.len() > 8
            && !(has_nul && may_be_page)
            && (ascii * 4 >= all * 3 || (!has_nul && ascii > 0 && is_unicode()))
    }
}

pub fn is_text(bytes: &[u8]) -> bool {
    Encoding::of(bytes).is_some()
}

/// The text, unless it is none. Bytes that are not UTF-8 are taken for Latin-1.
pub fn decode(bytes: &[u8]) -> Option<Cow<'_, str>> {
    let encoding = Encoding::of(bytes)?;
    let units = encoding.units(bytes);
    let or_replacement = |c: Option<char>| c.unwrap_or(char::REPLACEMENT_CHARACTER);
    Some(match encoding.size {
        1 => str::from_utf8(bytes).map_or_else(|_| mixed(bytes).into(), Cow::Borrowed),
        2 => char::decode_utf16(units.map(|unit| unit as u16))
            .map(|c| or_replacement(c.ok()))
            .collect(),
        _ => units.map(char::from_u32).map(or_replacement).collect(),
    })
}

fn mixed(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text += chunk.valid();
        text.extend(chunk.invalid().iter().map(|&byte| char::from(byte)));
    }
    text
}
