// SPDX-License-Identifier: GPL-2.0

//! `locate_image KIND IMAGE SECTOR...`: what `locate` finds in an image of ext4, XFS or btrfs.

use anyhow::{bail, Context, Result};
use std::io::{self, BufWriter, Write};

fn main() -> Result<()> {
    let arguments = Vec::from_iter(std::env::args().skip(1));
    let [kind, image, sectors @ ..] = &arguments[..] else {
        bail!("usage: locate_image ext4|xfs|btrfs IMAGE SECTOR...");
    };
    let parse = |text: &String| text.parse().with_context(|| format!("{text} is no sector"));
    let sectors: Vec<u64> = sectors.iter().map(parse).collect::<Result<_>>()?;
    let mut out = BufWriter::new(io::stdout().lock());
    for object in nvme_errlog::in_image(kind, image.as_ref(), &sectors) {
        writeln!(out, "{object}")?;
    }
    Ok(out.flush()?)
}
