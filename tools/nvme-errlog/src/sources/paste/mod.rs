// SPDX-License-Identifier: GPL-2.0

//! A log in whatever form people have it: bytes go in, and what they say of each drive comes out.
//!
//! Text is read as a run of words, not of lines, because mailers and forums move the line ends.
//! At each word every form may take what it recognises; the rest is prose. No form looks more than
//! a fixed distance beyond what it takes, so the time is linear.

mod cursor;
mod encoding;
mod forms;
mod markup;
mod page;
mod refusal;
mod sections;

pub use page::read as page;
pub use refusal::{explain as refusal, HOW_TO_SAVE};
pub use sections::{Reading, Section};

use anyhow::{bail, Result};
use cursor::Cursor;
use forms::Forms;
use sections::Sections;

/// The limit for binary data.
pub const MOST_PAGE_BYTES: usize = 1 << 20;
/// The limit for text: the longest history that the module keeps, in the longest lines.
pub const MOST_TEXT_BYTES: usize = 64 << 20;
/// The limit for what is found in the text. With the text itself, that stays within 512 MiB.
const MOST_FOUND_BYTES: usize = 352 << 20;

/// Refuses an input of `size` bytes that begins with `start`, if it is too large for its kind.
pub fn check_size(start: &[u8], size: u64) -> Result<()> {
    if size > MOST_PAGE_BYTES as u64 && !encoding::is_text(start) {
        bail!(
            "is larger than 1 MiB and not text, and a log page has 16 KiB at most; {HOW_TO_SAVE}"
        );
    }
    if size > MOST_TEXT_BYTES as u64 {
        bail!("is larger than 64 MiB; pick out the log, as with `grep nvme_error_log`");
    }
    Ok(())
}

/// Reads a binary page, or text of any form.
pub fn read(bytes: Vec<u8>) -> Result<Reading> {
    let Some(text) = text(&bytes)? else {
        return page(&bytes);
    };
    let reading = read_text(&text, Vec::new())?;
    if reading.is_empty() {
        bail!(refusal(&text));
    }
    Ok(reading)
}

/// The text without its markup, unless it is no text.
pub fn text(bytes: &[u8]) -> Result<Option<String>> {
    check_size(bytes, bytes.len() as u64)?;
    Ok(encoding::decode(bytes).map(|text| markup::clean(&text)))
}

/// The same for whole lines of a system log.
pub fn plain(lines: &[u8]) -> String {
    let mut text = markup::clean(&String::from_utf8_lossy(lines));
    text.pop();
    text
}

/// Reads what [`text`] gave. If its lines were picked out of an input, these are their `numbers`.
pub fn read_text(text: &str, numbers: Vec<usize>) -> Result<Reading> {
    let mut at = Cursor::new(text);
    let mut sections = Sections::default();
    sections.numbers = numbers;
    let mut forms = Forms::default();
    while !at.rest().is_empty() {
        if !forms.take(&mut at, &mut sections) {
            note_command(at, &mut sections);
            at.skip_prose();
        }
        if sections.bytes() > MOST_FOUND_BYTES {
            bail!("holds more entries than fit in 512 MiB of memory; split it");
        }
    }
    Ok(sections.finish())
}

/// A command line that was pasted with its output tells which drive that is about.
fn note_command(at: Cursor, sections: &mut Sections) {
    let word = at.peek();
    if let Some((folder, _)) = word.split_once("/error_log") {
        sections.name(folder.rsplit('/').next().and_then(sections::device_name));
    } else if let Some("smartctl" | "nvme") = word.rsplit(['/', '$', '#']).next() {
        let words = at.rest_of_line().split_whitespace();
        let mut devices = words.filter_map(|word| word.strip_prefix("/dev/"));
        if let (Some(device), None) = (devices.next(), devices.next()) {
            sections.name(sections::device_name(device));
        }
        if let Some(status) = forms::refused_log(at) {
            sections.unread(format!("nvme-cli could not read it: {status}"));
        }
    }
}
