// SPDX-License-Identifier: GPL-2.0

//! A file's lines as text, rendered a page at a time.

use super::line::{Line, Writer, MAX_LENGTH};
use crate::errlog::memory::{Memory, NoMemory};
use core::fmt::{Display, Write};

const WINDOW: usize = 4096;

/// One reader's text: the whole lines around its offset, and where the next ones come from.
///
/// The lines that it was last given are kept, because a shell's `read` seeks back into them.
pub struct Text<Cursor, M: Memory> {
    window: M::Array<u8>,
    /// The offset of the window in the file.
    start: u64,
    length: usize,
    cursor: Cursor,
}

impl<Cursor, M: Memory> Text<Cursor, M> {
    /// The text that begins with the line at `cursor`.
    pub fn new(cursor: Cursor) -> Result<Self, NoMemory> {
        Ok(Self {
            window: M::array(WINDOW, || 0)?,
            start: 0,
            length: 0,
            cursor,
        })
    }

    /// The bytes from `offset` to the end of a line; none at the end of the text, and `None` if
    /// `offset` lies before the window. `next` steps through the lines.
    pub fn bytes<T>(
        &mut self,
        offset: u64,
        mut next: impl FnMut(&mut Cursor) -> Option<T>,
    ) -> Option<&[u8]>
    where
        for<'a> Line<'a, T>: Display,
    {
        loop {
            let inside = offset.checked_sub(self.start)?;
            if inside < self.length as u64 {
                return self.window.get(inside as usize..self.length);
            }
            self.start = self.start.saturating_add(self.length as u64);
            let mut writer = Writer::new(&mut self.window);
            while writer.written() <= WINDOW - MAX_LENGTH {
                let Some(line) = next(&mut self.cursor) else {
                    break;
                };
                writeln!(writer, "{}", Line(&line)).ok()?;
            }
            self.length = writer.written();
            if self.length == 0 {
                return Some(&[]);
            }
        }
    }
}
