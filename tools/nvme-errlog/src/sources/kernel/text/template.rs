// SPDX-License-Identifier: GPL-2.0

//! Matching the start of a text against one wording.
//!
//! In a template `#` is a number, `%` a PCI address, and `*` any few words. A space is any white
//! space or none, a line may be broken anywhere, and case does not matter: people wrap and retype.

use crate::model::pcie::Address;
use std::str;

const MOST_FIELDS: usize = 7;
/// The most bytes that a field can stand for. An NQN has 223.
const REACH: usize = 224;

/// What stood for each `#`, `%` and `*`.
pub struct Fields<'a> {
    parts: [&'a [u8]; MOST_FIELDS],
    /// The text after the match.
    pub rest: &'a [u8],
}

impl<'a> Fields<'a> {
    pub fn of(template: &str, text: &'a [u8]) -> Option<Self> {
        let mut parts = [&text[..0]; MOST_FIELDS];
        let rest = take(template.as_bytes(), text, &mut parts)?;
        Some(Self { parts, rest })
    }

    pub fn bytes(&self, index: usize) -> &'a [u8] {
        self.parts[index]
    }

    pub fn text(&self, index: usize) -> Box<str> {
        one_line(self.parts[index])
    }

    pub fn decimal<T: TryFrom<u64>>(&self, index: usize) -> Option<T> {
        number(self.parts[index], 10)
    }

    pub fn hex<T: TryFrom<u64>>(&self, index: usize) -> Option<T> {
        let digits = self.parts[index];
        number(digits.strip_prefix(b"0x").unwrap_or(digits), 16)
    }

    pub fn address(&self, index: usize) -> Option<Address> {
        Address::parse(str::from_utf8(self.parts[index]).ok()?)
    }
}

pub fn starts_with(text: &[u8], template: &str) -> bool {
    Fields::of(template, text).is_some()
}

pub fn number<T: TryFrom<u64>>(digits: &[u8], radix: u32) -> Option<T> {
    if digits.is_empty() {
        return None;
    }
    let push = |value: u64, &digit: &u8| {
        let digit = char::from(digit).to_digit(radix)?;
        value.checked_mul(radix.into())?.checked_add(digit.into())
    };
    digits.iter().try_fold(0, push)?.try_into().ok()
}

/// The text in printable ASCII, with a space for each line end.
pub fn one_line(text: &[u8]) -> Box<str> {
    let printable = |&byte: &u8| match byte {
        b' '..=b'~' => byte,
        b'\t'..=b'\r' => b' ',
        _ => b'?',
    };
    let bytes = text.trim_ascii().iter().map(printable).collect();
    String::from_utf8(bytes).unwrap_or_default().into()
}

/// Returns the text after the match.
fn take<'a>(
    mut template: &[u8],
    mut text: &'a [u8],
    mut parts: &mut [&'a [u8]],
) -> Option<&'a [u8]> {
    while let [wanted, more @ ..] = template {
        template = more;
        // Most bytes are letters that match as they are.
        if *wanted > b'*' && text.first() == Some(wanted) {
            text = &text[1..];
            continue;
        }
        let length = match wanted {
            b' ' => {
                text = text.trim_ascii_start();
                continue;
            }
            b'#' => run(text, |byte| byte.is_ascii_hexdigit() || byte == b'x')?,
            b'%' => {
                let length = run(text, |byte| {
                    byte.is_ascii_hexdigit() || b":x".contains(&byte)
                })?;
                matches!(text[length..], [b'.', b'0'..=b'7', ..]).then(|| length + 2)?
            }
            b'*' => return take_any(template, text, parts),
            _ => {
                text = match text {
                    [byte, rest @ ..] | [b'\n', byte, rest @ ..]
                        if byte.eq_ignore_ascii_case(wanted) =>
                    {
                        rest
                    }
                    _ => return None,
                };
                continue;
            }
        };
        let (part, later) = parts.split_first_mut()?;
        (*part, text) = text.split_at(length);
        parts = later;
    }
    Some(text)
}

/// Takes as little as lets `template` match what follows, and one line end at most.
fn take_any<'a>(template: &[u8], text: &'a [u8], parts: &mut [&'a [u8]]) -> Option<&'a [u8]> {
    let (part, later) = parts.split_first_mut()?;
    let first = template.first()?;
    let mut line_ends = 0;
    for (length, byte) in text.iter().enumerate().take(REACH) {
        if byte.eq_ignore_ascii_case(first) {
            if let Some(rest) = take(template, &text[length..], later) {
                *part = &text[..length];
                return Some(rest);
            }
        } else if *byte == b'\n' {
            line_ends += 1;
            if line_ends > 1 || !is_continuation(&text[length + 1..]) {
                break;
            }
        }
    }
    None
}

/// Whether a line can be the rest of the one before, and does not begin another message.
fn is_continuation(line: &[u8]) -> bool {
    let line = &line[..line.len().min(REACH)];
    let line = line.split(|&byte| byte == b'\n').next().unwrap_or(line);
    let has = |word: &[u8]| line.windows(word.len()).any(|it| it == word);
    !line.starts_with(b"[") && !has(b": ") && !has(b"nvme")
}

fn run(text: &[u8], belongs: impl Fn(u8) -> bool) -> Option<usize> {
    let length = text.iter().take(REACH).take_while(|&&it| belongs(it));
    Some(length.count()).filter(|&length| length > 0)
}
