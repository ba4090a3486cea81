// SPDX-License-Identifier: GPL-2.0

//! Reads what `nvme_error_log` has captured. Only `check` sends commands to a drive.

mod check;
mod cli;
mod decode;
mod dump;
mod escape;
mod follow;
pub mod input;
mod locate;
mod metrics;
pub mod model;
mod output;
mod record;
mod show;
mod stats;
mod sysfs;
pub mod verdict;

use anyhow::Result;
use clap::Parser;
use cli::{Cli, Command};
use std::io::{self, BufWriter, ErrorKind, Write};
use std::process::ExitCode;
use sysfs::Sysfs;

pub fn main() -> ExitCode {
    let out = &mut BufWriter::new(io::stdout().lock());
    let cli = match Cli::try_parse() {
        Ok(cli) => cli,
        Err(error) if error.use_stderr() && cli::is_meant_for_check() => {
            let json = std::env::args_os().any(|word| word == "--json");
            return check::refuse(&error, json, out);
        }
        Err(error) => error.exit(),
    };
    match run(cli, out) {
        Ok(status) => status,
        Err(error) if error.downcast_ref().map(io::Error::kind) == Some(ErrorKind::BrokenPipe) => {
            ExitCode::SUCCESS
        }
        Err(error) => {
            output::warn(format_args!("{error:#}"));
            ExitCode::FAILURE
        }
    }
}

fn run(cli: Cli, out: &mut impl Write) -> Result<ExitCode> {
    let sysfs = Sysfs::new(cli.sysfs);
    match cli.command {
        Command::Check(options) => return Ok(check::run(&sysfs, &options, out)),
        Command::Probe { controller } => check::probe::serve(&sysfs, &controller, out),
        Command::Show {
            devices,
            view,
            failures,
        } => show::run(&sysfs, &devices.names, &view, &failures, out),
        Command::Follow(options) => follow::run(&sysfs, &options, out),
        Command::Decode { file, view } => decode::run(&file, &view, out),
        Command::Locate(options) => locate::run(&sysfs, &options, out),
        Command::Metrics => metrics::run(&sysfs, out),
        Command::Completions { shell } => Ok(out.write_all(&cli::completions(shell))?),
    }?;
    out.flush()?;
    Ok(ExitCode::SUCCESS)
}
