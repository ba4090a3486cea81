// SPDX-License-Identifier: GPL-2.0

//! Says whether an NVMe drive is failing, and why.
//!
//! The data runs one way: `sources` give the types of `model`, `correlate` counts each fault once,
//! `judge` weighs them, and `render` prints. `commands` wires those together.

mod cli;
mod commands;
pub mod correlate;
mod escape;
pub mod judge;
mod locate;
pub mod model;
pub mod render;
pub mod sources;

pub use locate::in_image;

use anyhow::Result;
use clap::Parser;
use cli::{Cli, Command};
use commands::{ack, check, decode, follow, history, metrics, record, report, show};
use sources::store::{self, Store};
use sources::sysfs::Sysfs;
use std::io::{self, BufWriter, ErrorKind, Write};
use std::process::ExitCode;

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
            render::warn(format_args!("{error:#}"));
            ExitCode::FAILURE
        }
    }
}

fn run(cli: Cli, out: &mut impl Write) -> Result<ExitCode> {
    let sysfs = Sysfs::new(cli.sysfs);
    let store = Store::new(cli.store, &sysfs);
    match cli.command {
        Command::Check(options) => return Ok(check::run(&sysfs, &store, &options, out)),
        Command::Probe {
            controller,
            patience,
            log,
        } => sources::drive::serve(&sysfs, &controller, patience, log, out),
        Command::Show(options) => show::run(&sysfs, &store, &options, out),
        Command::Follow(options) => follow::run(&sysfs, &options, out),
        Command::Decode {
            file,
            view,
            failures,
        } => decode::run(&file, &view, failures, out),
        Command::Locate(options) => locate::run(&sysfs, &store, &options, out),
        Command::Record(options) => record::run(&sysfs, &store, &options, out),
        Command::History(options) => history::run(&sysfs, &store, &options, out),
        Command::Ack(options) => ack::run(&sysfs, &store, &options, out),
        Command::Report(options) => report::run(&sysfs, &store, &options, out),
        Command::ReadStore { since } => store::serve(&store, since, out),
        Command::Metrics => metrics::run(&sysfs, &store, out),
        Command::Completions { shell } => Ok(out.write_all(&cli::completions(shell))?),
    }?;
    out.flush()?;
    Ok(ExitCode::SUCCESS)
}
