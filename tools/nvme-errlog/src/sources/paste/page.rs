// SPDX-License-Identifier: GPL-2.0

//! The binary log page, and what is wrong with other binary data.

use super::{Reading, Section, HOW_TO_SAVE};
use crate::sources::{junk, line};
use anyhow::{bail, Result};
use errlog::spec::entry::{Entry, SIZE as ENTRY_SIZE};

const ARCHIVES: [(&str, &[u8]); 5] = [
    ("gzip", b"\x1f\x8b\x08"),
    ("bzip2", b"BZh"),
    ("xz", b"\xfd7zXZ\0"),
    ("zstd", b"\x28\xb5\x2f\xfd"),
    ("zip", b"PK\x03\x04"),
];

/// Binary files of the tracers, and the command that prints each.
const TRACES: [(&str, &[u8]); 2] = [
    ("trace-cmd report", b"\x17\x08Dtracing"),
    ("perf script", b"PERFILE2"),
];

pub fn read(page: &[u8]) -> Result<Reading> {
    check(page)?;
    let mut section = Section {
        entries: line::of_page(page),
        ..Section::default()
    };
    junk::mark(&mut section.entries);
    Ok(Reading {
        sections: vec![section],
        problems: Vec::new(),
        cautions: Vec::from_iter(
            uses_reserved_bytes(page)
                .then(|| "has data in reserved bytes, and may not be an error log".into()),
        ),
    })
}

fn check(page: &[u8]) -> Result<()> {
    let (whole, rest) = (page.len() / ENTRY_SIZE, page.len() % ENTRY_SIZE);
    if page.is_empty() {
        bail!("is empty: the log was not read, or not saved; {HOW_TO_SAVE}");
    }
    // A page begins with a counter, which can spell any signature. So that alone proves nothing.
    if rest != 0 || uses_reserved_bytes(page) {
        if let Some((format, _)) = ARCHIVES.iter().find(|(_, magic)| page.starts_with(magic)) {
            bail!("is compressed with {format}; unpack it first");
        }
        if let Some((command, _)) = TRACES.iter().find(|(_, magic)| page.starts_with(magic)) {
            bail!("is a binary trace; give the output of `{command}`");
        }
    }
    if page.starts_with(b"\xff\xfe") && page.ends_with(b"\r\0\n\0") {
        bail!("was recoded as UTF-16 text, as PowerShell's `>` does; copy it again, as binary");
    }
    if rest != 0 {
        bail!(
            "is cut off, or is no error log: entries have {ENTRY_SIZE} bytes, and it ends at \
             byte {rest} of entry {}",
            whole + 1
        );
    }
    Ok(())
}

/// Whether it has data where no revision of the specification puts any.
fn uses_reserved_bytes(page: &[u8]) -> bool {
    page.chunks_exact(ENTRY_SIZE)
        .filter_map(<[u8]>::first_chunk)
        .flat_map(|bytes| Entry::from_bytes(bytes).reserved)
        .any(|byte| byte != 0)
}
