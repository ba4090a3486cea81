// SPDX-License-Identifier: GPL-2.0

//! JSON that may be wrapped, or cut off at either end.
//!
//! serde_json gives nothing of a damaged document, and no line for a part of a sound one. This
//! keeps all that comes before the damage, and leaves the cursor there.

use crate::sources::paste::cursor::Cursor;

const DEEPEST: usize = 16;
/// No object of a log has as many members. The rest are read as another object.
const MOST_MEMBERS: usize = 256;
/// No document of a tool has as many objects and members. The rest are read as further documents.
const MOST_VALUES: usize = 100_000;
/// A longer string is no value of a log, and its quotation mark is likelier prose.
const LONGEST_STRING: usize = 4096;

pub enum Value {
    /// A number, `true`, `false` or `null`.
    Bare(String),
    String(String),
    /// An object, or the objects in an array.
    Objects(Vec<Object>),
}

pub struct Object {
    pub line: usize,
    pub members: Vec<(String, Value)>,
    /// Whether it has both braces, so that a key which it lacks was never there.
    pub is_whole: bool,
}

impl Object {
    pub fn get(&self, key: &str) -> Option<&Value> {
        let (_, value) = self.members.iter().find(|(name, _)| name == key)?;
        Some(value)
    }

    pub fn has(&self, key: &str) -> bool {
        self.get(key).is_some()
    }

    pub fn objects(&self, key: &str) -> &[Object] {
        match self.get(key) {
            Some(Value::Objects(objects)) => objects,
            _ => &[],
        }
    }

    /// The text of a member. The tools wrap some in an object, and smartctl repeats as a string a
    /// number that other programs would round.
    pub fn text(&self, key: &str) -> Option<&str> {
        match self.get(&format!("{key}_s")).or(self.get(key))? {
            Value::Bare(text) | Value::String(text) => Some(text),
            Value::Objects(objects) => objects.first()?.text("value"),
        }
    }
}

/// Takes an object, or members whose opening brace is lost.
pub fn take(at: &mut Cursor) -> Option<Object> {
    if !at.rest().starts_with(['{', '"']) {
        return None;
    }
    let mut ahead = *at;
    ahead.eat("{");
    key(&mut ahead)?;
    Some(object(at, 0, &mut 0).0)
}

/// Also returns whether its end was reached.
fn object(at: &mut Cursor, depth: usize, values: &mut usize) -> (Object, bool) {
    let mut object = Object {
        line: at.line,
        members: Vec::new(),
        is_whole: false,
    };
    let is_opened = at.eat("{");
    while object.members.len() < MOST_MEMBERS {
        if at.eat("}") {
            object.is_whole = is_opened;
            return (object, true);
        }
        // grep leaves the members of one entry after another, without the braces.
        let is_new = |key: &String| is_opened || !object.has(key);
        let Some(key) = at.attempt(|at| key(at).filter(is_new)) else {
            break;
        };
        let (value, is_ended) = value(at, depth, values);
        object.members.extend(value.map(|value| (key, value)));
        if !is_ended {
            break;
        }
        at.eat(",");
    }
    (object, false)
}

fn key(at: &mut Cursor) -> Option<String> {
    let key = string(at)?.replace(' ', "");
    at.eat(":").then_some(key)
}

fn value(at: &mut Cursor, depth: usize, values: &mut usize) -> (Option<Value>, bool) {
    *values += 1;
    if depth > DEEPEST || *values > MOST_VALUES {
        return (None, false);
    }
    if at.rest().starts_with('{') {
        let (object, is_ended) = object(at, depth + 1, values);
        return (Some(Value::Objects(vec![object])), is_ended);
    }
    if !at.eat("[") {
        let scalar = at.attempt(scalar);
        let is_ended = scalar.is_some();
        return (scalar, is_ended);
    }
    let (mut objects, mut is_ended) = (Vec::new(), true);
    while is_ended && !at.eat("]") {
        let element;
        (element, is_ended) = value(at, depth + 1, values);
        if let Some(Value::Objects(more)) = element {
            objects.extend(more.into_iter().filter(|object| !object.members.is_empty()));
        }
        at.eat(",");
    }
    (Some(Value::Objects(objects)), is_ended)
}

fn scalar(at: &mut Cursor) -> Option<Value> {
    if let Some(text) = at.attempt(string) {
        return Some(Value::String(text));
    }
    let is_part = |c: char| c.is_ascii_alphanumeric() || matches!(c, '-' | '+' | '.');
    let ends = |at: &Cursor| at.rest().starts_with([',', '}', ']', '"']);
    let mut text = at.take_while(is_part).to_owned();
    // A mailer breaks a line that has no spaces anywhere.
    if !ends(at) && at.breaks == 1 && !text.is_empty() {
        text += at.take_while(is_part);
    }
    // With nothing after it, it may have lost digits.
    (ends(at) && !text.is_empty()).then_some(Value::Bare(text))
}

fn string(at: &mut Cursor) -> Option<String> {
    let inside = at.rest().strip_prefix('"')?;
    let mut is_escaped = false;
    let length = inside.bytes().take(LONGEST_STRING).position(|byte| {
        let is_end = byte == b'"' && !is_escaped;
        is_escaped = byte == b'\\' && !is_escaped;
        is_end
    })?;
    let quoted = &at.rest()[..length + 2];
    at.advance(quoted.len());
    if !quoted.contains(['\\', '\n']) {
        return Some(inside[..length].into());
    }
    let lines: Vec<_> = quoted.lines().map(str::trim_ascii).collect();
    serde_json::from_str(&lines.join(" ")).ok()
}
