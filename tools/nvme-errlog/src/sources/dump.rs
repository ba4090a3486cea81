// SPDX-License-Identifier: GPL-2.0

//! Getting the bytes of a saved log, and no more of anything else than shows that it is none.

use super::kernel::{self, Journal};
use super::paste::{self, HOW_TO_SAVE, MOST_PAGE_BYTES, MOST_TEXT_BYTES};
use anyhow::{bail, Result};
use rustix::io::Errno;
use std::fs::{self, File};
use std::io::{self, Chain, Cursor, IsTerminal, Read};
use std::os::fd::AsFd;
use std::os::unix::fs::FileTypeExt;
use std::path::Path;

/// The journal's first entry has its message within so many bytes.
const ENTRY: usize = 8192;

pub enum Dump {
    Bytes(Vec<u8>),
    /// A long system log, which is not to be held in memory.
    Log {
        input: Chain<Cursor<Vec<u8>>, File>,
        is_coloured: bool,
        has_fields: bool,
    },
}

/// What is in `file`, or on standard input if there is no file.
pub fn read(file: Option<&Path>) -> Result<Dump> {
    let file = open(file)?;
    // A pipe has no size, and a file of sysfs a false one that is small.
    let size = file.metadata()?.len();
    let mut bytes = Vec::new();
    for limit in [MOST_PAGE_BYTES, MOST_TEXT_BYTES] {
        let wanted = limit + 1 - bytes.len();
        let got = match (&file).take(wanted as u64).read_to_end(&mut bytes) {
            // An NVMe controller's device has no read method.
            Err(error) if Errno::from_io_error(&error) == Some(Errno::INVAL) => {
                bail!("is a device that cannot be read; {HOW_TO_SAVE}")
            }
            other => other?,
        };
        if got < wanted {
            break;
        }
        let has_fields = Journal::is_in(&bytes[..ENTRY]);
        if limit == MOST_PAGE_BYTES && (has_fields || kernel::is_log(&bytes)) {
            let is_coloured = bytes.contains(&0x1b);
            let input = Cursor::new(bytes).chain(file);
            return Ok(Dump::Log {
                input,
                is_coloured,
                has_fields,
            });
        }
        paste::check_size(&bytes, size.max(bytes.len() as u64))?;
    }
    Ok(Dump::Bytes(bytes))
}

fn open(file: Option<&Path>) -> Result<File> {
    let Some(file) = file else {
        if io::stdin().is_terminal() {
            bail!(
                "is a terminal; pipe `nvme error-log /dev/nvme0` into it, or to paste a log run \
                 `cat | nvme-errlog decode -`"
            );
        }
        return Ok(io::stdin().as_fd().try_clone_to_owned()?.into());
    };
    let kind = fs::metadata(file)?.file_type();
    if kind.is_dir() {
        bail!("is a directory; name a file, such as /sys/class/nvme/nvme0/error_log_raw");
    }
    if kind.is_block_device() {
        bail!("is a disk, not a saved log; use `nvme-errlog show`, or {HOW_TO_SAVE}");
    }
    Ok(File::open(file)?)
}
