// SPDX-License-Identifier: GPL-2.0

//! Reading the module's files, which may go away at any time.

use crate::model::{Line, Source};
use crate::sources::line;
use rustix::io::Errno;
use std::io::{self, BufRead, BufReader, Read};

/// The lines of an `error_log`, read no further than they are asked for.
pub fn lines(log: impl Read, source: Source) -> impl Iterator<Item = io::Result<Line>> {
    BufReader::new(log)
        .split(b'\n')
        .filter(|line| !line.as_ref().is_ok_and(|line| line.trim_ascii().is_empty()))
        .map(move |bytes| Ok(line::parse(&bytes?, source)))
}

/// Whether the file is not there, or was removed while it was open.
pub fn is_gone(error: &io::Error) -> bool {
    matches!(
        Errno::from_io_error(error),
        Some(Errno::NOENT | Errno::NODEV)
    )
}

pub fn optional<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if is_gone(&error) => Ok(None),
        other => other.map(Some),
    }
}
