// SPDX-License-Identifier: GPL-2.0

//! `nvme-errlog decode`.

use crate::cli::View;
use crate::output::{self, Printer};
use crate::record::Record;
use crate::table::Column::{self, *};
use crate::{dump, verdict};
use anyhow::{Context, Result};
use errlog::entry;
use errlog::line::Decoded;
use std::io::Write;
use std::path::Path;

const COLUMNS: &[Column] = &[
    Entry, Repeats, Class, Status, Command, Queue, Namespace, Place,
];

pub fn run(file: &Path, view: &View, out: &mut impl Write) -> Result<()> {
    let file = Some(file).filter(|&file| file != Path::new("-"));
    let name = file
        .map_or("standard input".into(), Path::to_string_lossy)
        .replace(char::is_control, "?");
    let page = dump::read(file).context(name.clone())?;
    if dump::uses_reserved_bytes(&page) {
        output::warn(format_args!(
            "{name}: has data in reserved bytes, and may not be an error log"
        ));
    }

    let records: Vec<_> = entry::entries(&page)
        .map(|entry| Record::parse(Decoded(&entry).to_string().as_bytes()))
        .collect();
    let shown = Printer::new(view, COLUMNS).print(out, None, &records)?;
    if !view.json {
        if shown > 0 {
            writeln!(out)?;
        }
        output::paragraph(out, &verdict::verdict(&name, &records, shown, None))?;
    }
    Ok(())
}
