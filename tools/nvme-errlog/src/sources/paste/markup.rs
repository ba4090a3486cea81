// SPDX-License-Identifier: GPL-2.0

//! Undoing what terminals, mailers and forums do to text. Each line keeps its number.

use super::forms;

/// Tags that only change the type, and so may stand within a word.
const INLINE_TAGS: [&str; 11] = [
    "b", "i", "u", "em", "strong", "color", "font", "size", "span", "mark", "tt",
];
const BLOCK_TAGS: [&str; 14] = [
    "code",
    "icode",
    "pre",
    "quote",
    "blockquote",
    "spoiler",
    "noparse",
    "details",
    "summary",
    "p",
    "br",
    "div",
    "td",
    "tr",
];
const LONGEST_MARKUP: usize = 128;

/// The text, with ASCII for all white space, and `\n` for all line ends.
pub fn clean(text: &str) -> String {
    let line_end = if text.contains('\n') { '\n' } else { '\r' };
    let mut cleaned = String::with_capacity(text.len());
    let (mut plain, mut before) = (String::new(), String::new());
    let mut width = None;
    for line in text.split(line_end) {
        plain.clear();
        if is_json_line(line) {
            plain += line;
        } else {
            remove_markup(line, &mut plain);
        }
        let line = unquote(&plain).trim_ascii_end();
        let words = line.trim_ascii_start();
        let rest = broken_off(&before, words, width == Some(before.len()));
        if !rest.is_empty() {
            cleaned.pop();
            cleaned.extend([rest, "\n"]);
            width = Some(before.len());
        }
        cleaned.extend([&words[rest.len()..], "\n"]);
        line.clone_into(&mut before);
    }
    cleaned
}

/// The start of `line`, if that is the rest of a `key=value` word at the end of the line `before`.
/// A terminal breaks a line anywhere. `is_full` says that it has broken one of that length.
fn broken_off<'a>(before: &str, line: &'a str, is_full: bool) -> &'a str {
    let key = |word: &str| {
        word.split_once('=')
            .is_some_and(|(key, _)| forms::is_key(key))
    };
    let mut earlier = before.rsplit(' ');
    let (last, has_pair_before) = (
        earlier.next().unwrap_or(""),
        earlier.next().is_some_and(key),
    );
    let mut words = line.split(' ');
    let first = words.next().unwrap_or("");
    let is_in_key = has_pair_before && forms::is_key(last) && first.contains('=');
    let is_in_value = key(last)
        && !first.contains('=')
        && !first.ends_with(':')
        && (words.next()).map_or(is_full, |next| {
            key(next) || (is_full && forms::is_key(next))
        });
    if is_in_key || is_in_value {
        first
    } else {
        ""
    }
}

/// What looks like markup in the strings of such a line is a drive's or a process's name.
fn is_json_line(line: &str) -> bool {
    let line = line.trim_ascii();
    line.starts_with("{\"") && line.ends_with('}') && !line.contains(['\x1b', '\u{a0}'])
}

/// Takes off `> `, `>> `, and the initials that some mailers put before them.
fn unquote(mut line: &str) -> &str {
    loop {
        let rest = line.trim_ascii_start();
        let initials = rest.bytes().take_while(u8::is_ascii_alphabetic).count();
        match rest[initials..].strip_prefix('>') {
            Some(quoted) => line = quoted,
            None => return line,
        }
    }
}

fn remove_markup(mut line: &str, plain: &mut String) {
    while let Some(first) = line.chars().next() {
        let markup = match first {
            '\x1b' => Some((escape_sequence(line), None)),
            '[' => tag(line, b']'),
            '<' => tag(line, b'>'),
            '&' => entity(line),
            '*' if line.starts_with("**") => Some((2, None)),
            '\\' if line[1..].starts_with(['_', '[', ']']) => Some((1, None)),
            _ => None,
        };
        let (length, meant) = markup.unwrap_or((first.len_utf8(), Some(first)));
        plain.extend(meant.and_then(typed));
        line = &line[length..];
    }
}

/// The character that a program printed, where an editor has put a prettier one.
fn typed(c: char) -> Option<char> {
    Some(match c {
        '\0' | '\u{feff}' | '\u{ad}' | '\u{200b}'..='\u{200f}' => return None,
        '\u{2010}'..='\u{2015}' | '\u{2212}' => '-',
        '\u{201c}' | '\u{201d}' | '\u{201e}' => '"',
        '\u{d7}' => 'x',
        '`' | '|' => ' ',
        _ if c.is_whitespace() => ' ',
        _ => c,
    })
}

/// The length of the terminal's control sequence at the start of `text`.
fn escape_sequence(text: &str) -> usize {
    let bytes = &text.as_bytes()[..text.len().min(LONGEST_MARKUP)];
    let through = |is_last: fn(&u8) -> bool| Some(bytes[2..].iter().position(is_last)? + 3);
    let length = match bytes.get(1) {
        Some(b'[') => through(|byte| (0x40..=0x7e).contains(byte)),
        Some(b']') => through(|byte| matches!(byte, 0x07 | b'\\')),
        Some(b'(') => through(u8::is_ascii),
        _ => None,
    };
    length.unwrap_or(1)
}

/// The length of the forum's or HTML's tag at the start of `text`, and what it leaves behind.
fn tag(text: &str, closer: u8) -> Option<(usize, Option<char>)> {
    let end = text
        .bytes()
        .take(LONGEST_MARKUP)
        .position(|b| b == closer)?;
    let inside = text[1..end].trim_start_matches('/');
    let name = inside.split([' ', '=', '/', ':']).next()?;
    let is_among = |tags: &[&str]| tags.iter().any(|tag| tag.eq_ignore_ascii_case(name));
    if is_among(&INLINE_TAGS) {
        return Some((end + 1, None));
    }
    is_among(&BLOCK_TAGS).then_some((end + 1, Some(' ')))
}

/// The same for one of HTML's names for a character.
fn entity(text: &str) -> Option<(usize, Option<char>)> {
    let end = text.bytes().take(10).position(|byte| byte == b';')?;
    let meant = match &text[1..end] {
        "gt" => '>',
        "lt" => '<',
        "amp" => '&',
        "quot" => '"',
        "nbsp" => ' ',
        name => char::from_u32(match name.strip_prefix("#x") {
            Some(digits) => u32::from_str_radix(digits, 16).ok()?,
            None => name.strip_prefix('#')?.parse().ok()?,
        })?,
    };
    Some((end + 1, Some(meant)))
}
