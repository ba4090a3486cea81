// SPDX-License-Identifier: GPL-2.0

//! A place in a text. To look ahead, copy it.

/// No word or line of a log is longer, and none is looked at further.
const REACH: usize = 256;

/// Never rests on white space.
#[derive(Clone, Copy)]
pub struct Cursor<'a> {
    rest: &'a str,
    /// The rest of the text from the start of this line.
    from_line: &'a str,
    /// The number of the line, from 1.
    pub line: usize,
    /// How many line ends lie between the last word and this one.
    pub breaks: usize,
    follows_colon: bool,
}

impl<'a> Cursor<'a> {
    pub fn new(text: &'a str) -> Self {
        let mut cursor = Self {
            rest: text,
            from_line: text,
            line: 1,
            breaks: 0,
            follows_colon: false,
        };
        cursor.advance(0);
        cursor.breaks = 1;
        cursor
    }

    pub fn rest(&self) -> &'a str {
        self.rest
    }

    /// What has been passed over of this line, unless that is more than any logger's prefix.
    pub fn passed(&self) -> Option<&'a str> {
        let length = self.from_line.len() - self.rest.len();
        (length <= REACH).then(|| &self.from_line[..length])
    }

    pub fn starts_line(&self) -> bool {
        self.breaks > 0
    }

    /// Whether a program's line may start here, if need be behind a logger's prefix.
    pub fn starts_message(&self) -> bool {
        self.starts_line() || self.follows_colon
    }

    /// Passes over `length` bytes and the white space after them.
    pub fn advance(&mut self, length: usize) {
        let line_ends = |text: &str| text.bytes().filter(|&byte| byte == b'\n').count();
        let (passed, after) = self.rest.split_at(length);
        self.follows_colon = passed.ends_with(':');
        self.rest = after.trim_ascii_start();
        self.breaks = line_ends(&after[..after.len() - self.rest.len()]);
        self.line += line_ends(passed) + self.breaks;
        if self.starts_line() {
            self.from_line = self.rest;
        }
    }

    /// The characters from here on that `belongs` accepts.
    pub fn peek_while(&self, belongs: impl Fn(char) -> bool) -> &'a str {
        let mut chars = self.rest.char_indices();
        let end = chars.find(|&(index, c)| index >= REACH || !belongs(c));
        &self.rest[..end.map_or(self.rest.len(), |(index, _)| index)]
    }

    pub fn take_while(&mut self, belongs: impl Fn(char) -> bool) -> &'a str {
        let taken = self.peek_while(belongs);
        if !taken.is_empty() {
            self.advance(taken.len());
        }
        taken
    }

    pub fn peek(&self) -> &'a str {
        self.peek_while(|c| !c.is_ascii_whitespace())
    }

    pub fn word(&mut self) -> &'a str {
        self.take_while(|c| !c.is_ascii_whitespace())
    }

    /// Letters and digits, as of a number with a bracket or a comma after it.
    pub fn token(&mut self) -> &'a str {
        self.take_while(|c| c.is_ascii_alphanumeric())
    }

    pub fn rest_of_line(&self) -> &'a str {
        self.peek_while(|c| c != '\n')
    }

    /// Passes over `phrase` if it is next, with any white space or none between its words.
    pub fn eat(&mut self, phrase: &str) -> bool {
        if self.rest.as_bytes().first() != phrase.as_bytes().first() {
            return false;
        }
        let mut ahead = *self;
        for word in phrase.split(' ') {
            if !ahead.rest.starts_with(word) {
                return false;
            }
            ahead.advance(word.len());
        }
        *self = ahead;
        true
    }

    /// Takes what `read` passes over, if that finds something.
    pub fn attempt<T>(&mut self, read: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        let mut ahead = *self;
        let found = read(&mut ahead)?;
        *self = ahead;
        Some(found)
    }

    /// Passes over a word of no meaning, or only over punctuation or a file's name that may have
    /// something behind it.
    pub fn skip_prose(&mut self) {
        let word = self.peek();
        let length = match word.find(':') {
            _ if word.starts_with(['"', '\'', '(', '[', ',', '*', '+', '#']) => 1,
            Some(colon) => colon + 1,
            None => word.len(),
        };
        self.advance(length);
    }
}
