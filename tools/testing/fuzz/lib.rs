// SPDX-License-Identifier: GPL-2.0

//! What the fuzz targets share.

use errlog::memory::{Memory, NoMemory};
use std::collections::BTreeMap;

pub struct Heap;

impl Memory for Heap {
    type Array<T> = Vec<T>;

    fn array<T>(length: usize, fill: impl FnMut() -> T) -> Result<Vec<T>, NoMemory> {
        Ok(std::iter::repeat_with(fill).take(length).collect())
    }
}

/// The keys and values of a well-formed line.
pub struct Words<'a>(BTreeMap<&'a str, &'a str>);

impl<'a> Words<'a> {
    pub fn of(line: &'a str) -> Self {
        let is_plain = |byte: u8| byte.is_ascii_graphic() && !b"\"'=".contains(&byte);
        let mut words = BTreeMap::new();
        for word in line.split(' ') {
            let (key, value) = word.split_once('=').expect(line);
            assert!(!key.is_empty() && !value.is_empty(), "{line}");
            assert!(key.bytes().chain(value.bytes()).all(is_plain), "{line}");
            assert!(words.insert(key, value).is_none(), "{line}");
        }
        Self(words)
    }

    pub fn text(&self, key: &str) -> Option<&'a str> {
        self.0.get(key).copied()
    }

    pub fn number(&self, key: &str) -> Option<u64> {
        let text = self.text(key)?;
        let parsed = match text.strip_prefix("0x") {
            Some(digits) => u64::from_str_radix(digits, 16),
            None => text.parse(),
        };
        Some(parsed.expect(text))
    }
}
