// SPDX-License-Identifier: GPL-2.0

//! Everything that is printed: tables, sentences and JSON.

mod advice;
mod finding;
pub mod history;
pub mod json;
mod kernel;
mod lines;
pub mod report;
pub mod table;
pub mod timeline;
pub mod verdict;
pub mod words;

pub use lines::{merge, Printer};

use std::fmt::Display;
use std::io::{self, Write};

/// Prints sentences, each from a new line, all but the first indented.
pub fn paragraph(out: &mut impl Write, sentences: &[String]) -> io::Result<()> {
    for (index, sentence) in sentences.iter().enumerate() {
        let options = textwrap::Options::new(table::WIDTH)
            .word_splitter(textwrap::WordSplitter::NoHyphenation)
            .initial_indent(if index == 0 { "" } else { "  " })
            .subsequent_indent("  ");
        writeln!(out, "{}", textwrap::fill(sentence, options))?;
    }
    Ok(())
}

/// Unlike `eprintln!`, this does not panic when standard error is a closed pipe.
pub fn warn(message: impl Display) {
    let _ = io::stderr().write_all(format!("nvme-errlog: {message}\n").as_bytes());
}
