// SPDX-License-Identifier: GPL-2.0

//! Making text from a drive or a file safe for a terminal.

use serde_json::Value;

/// Escapes whatever could move a terminal's cursor, begin a line, or turn the text around.
pub fn safe(text: &str) -> String {
    let escape = |c: char| {
        if is_unsafe(c) {
            printable(c.to_string().as_bytes())
        } else {
            c.into()
        }
    };
    text.chars().map(escape).collect()
}

/// JSON that a terminal can show, and that still has the same strings for a program.
pub fn safe_json(value: &Value) -> String {
    let text = value.to_string();
    let mut escaped = String::with_capacity(text.len());
    for c in text.chars() {
        if is_unsafe(c) {
            escaped += &format!("\\u{:04x}", u32::from(c));
        } else {
            escaped.push(c);
        }
    }
    escaped
}

/// Escapes as the module does, since a copy of sysfs may hold anything.
pub fn printable(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for &byte in bytes {
        if byte.is_ascii_graphic() {
            text.push(byte.into());
        } else {
            text += &format!("\\x{byte:02x}");
        }
    }
    text
}

fn is_unsafe(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{200e}'..='\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}
