// SPDX-License-Identifier: GPL-2.0

//! The command line.

mod since;

use crate::model::Line;
use crate::sources::line;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, CommandFactory, Parser, Subcommand, ValueHint};
use clap_complete::Shell;
use errlog::spec::class::Class;
use jiff::Timestamp;
use std::env;
use std::path::PathBuf;
use std::time::Duration;

/// Read NVMe error logs, and say whether a drive is failing.
#[derive(Parser)]
#[command(version, after_help = "The manual is nvme-errlog(1).")]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    /// Where sysfs is mounted
    #[arg(long, global = true, value_name = "DIR", default_value = "/sys")]
    #[arg(value_hint = ValueHint::DirPath, display_order = 100)]
    pub sysfs: PathBuf,
    /// The file that remembers each drive [default: /var/lib/nvme-errlog/history.db]
    #[arg(long, global = true, value_name = "FILE")]
    #[arg(value_hint = ValueHint::FilePath, display_order = 100)]
    pub store: Option<PathBuf>,
}

#[derive(Subcommand)]
pub enum Command {
    /// Say of each drive whether it is failing, and exit as a monitoring plugin does
    Check(Check),
    /// Print each controller's history, newest first, and a verdict
    Show(Show),
    /// Print new entries as they come
    Follow(Follow),
    /// Decode a saved or pasted log, on any machine
    Decode {
        /// Output of smartctl, nvme-cli, dmesg or the module, in any form; - is standard input
        #[arg(value_hint = ValueHint::FilePath)]
        file: PathBuf,
        #[command(flatten)]
        view: View,
        /// Add the kernel's own messages to the JSON; a table always has them
        #[arg(long)]
        failures: bool,
    },
    /// Say which file a block belongs to
    Locate(Locate),
    /// Keep each drive's history in the store, and print new entries as JSON
    Record(Record),
    /// Print what has happened to each drive, oldest first, across boots
    History(History),
    /// Accept all that is known of a drive, so that only what comes later counts
    Ack(Ack),
    /// Print a page on one drive for its vendor, with no name of a host, process or file
    Report(Report),
    /// Print the verdicts and counters in Prometheus text format; needs no root
    Metrics,
    /// Print a completion script for a shell
    Completions {
        /// The shell that will read it
        shell: Shell,
    },
    /// The part of check that waits for a drive
    #[command(hide = true)]
    Probe {
        controller: String,
        patience: u32,
        #[arg(long)]
        log: bool,
    },
    /// The part of check that waits for the store
    #[command(hide = true)]
    ReadStore {
        #[arg(long)]
        since: Option<i64>,
    },
}

#[derive(Args)]
pub struct Check {
    #[command(flatten)]
    pub devices: Devices,
    /// Judge a saved log, in any form that decode reads; - is standard input
    #[arg(long, value_hint = ValueHint::FilePath, conflicts_with = "names")]
    pub file: Option<PathBuf>,
    #[command(flatten)]
    pub since: Since,
    #[command(flatten)]
    pub timeout: Timeout,
    /// Print one JSON object for each drive
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct Timeout {
    /// How long to wait for a drive
    #[arg(long = "timeout", value_name = "SECONDS", default_value_t = 30)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..))]
    seconds: u32,
}

impl Timeout {
    pub fn get(&self) -> Duration {
        Duration::from_secs(self.seconds.into())
    }
}

#[derive(Args)]
pub struct Record {
    /// Take what is there now, and end
    #[arg(long)]
    pub once: bool,
    /// How often to read each drive's SMART; 0 is never
    #[arg(long, value_name = "SECONDS", default_value_t = 3600)]
    pub smart_interval: u32,
}

#[derive(Args)]
pub struct History {
    #[command(flatten)]
    pub devices: Devices,
    #[command(flatten)]
    pub since: Since,
    /// Print one JSON object for each event
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct Ack {
    /// Such as nvme0, /dev/nvme0n1 or a serial
    #[arg(value_name = "DEVICE", value_hint = ValueHint::FilePath, required = true)]
    pub devices: Vec<PathBuf>,
    /// Keep this text with it in the history
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    pub note: Option<String>,
    #[command(flatten)]
    pub timeout: Timeout,
}

#[derive(Args)]
pub struct Report {
    /// Such as nvme0, /dev/nvme0n1 or a serial
    #[arg(value_hint = ValueHint::FilePath)]
    pub device: PathBuf,
    #[command(flatten)]
    pub timeout: Timeout,
}

#[derive(Args)]
pub struct Show {
    #[command(flatten)]
    pub devices: Devices,
    #[command(flatten)]
    pub view: View,
    #[command(flatten)]
    pub failures: Failures,
    #[command(flatten)]
    pub since: Since,
}

#[derive(Args)]
pub struct Since {
    /// Leave out what is older or of unknown age, such as 2026-12-21 (UTC) or "2 days ago"
    #[arg(long = "since", value_name = "TIME", value_parser = since::parse, allow_hyphen_values = true)]
    pub time: Option<Timestamp>,
}

#[derive(Args)]
pub struct Follow {
    #[command(flatten)]
    pub devices: Devices,
    #[command(flatten)]
    pub view: View,
    #[command(flatten)]
    pub failures: Failures,
    /// Begin with the entries that are already in the history
    #[arg(long)]
    pub all: bool,
    /// Note in this file what has been printed, and begin with all that has not
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath, requires = "json")]
    pub cursor_file: Option<PathBuf>,
}

#[derive(Args)]
pub struct Locate {
    /// Such as nvme0, /dev/nvme0n1, a serial or a name in /dev/disk/by-id [default: every controller]
    #[arg(value_hint = ValueHint::FilePath)]
    pub device: Option<PathBuf>,
    /// Blocks of the namespace, in decimal or 0x hex [default: those of the media errors]
    #[arg(value_name = "LBA", value_parser = |text: &str| line::number(text).ok_or("not a number"))]
    pub lbas: Vec<u64>,
    /// Print one JSON object for each block
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct Failures {
    /// Add the host's own record and the kernel's messages to the JSON; a table always has what no entry stands for
    #[arg(long)]
    pub failures: bool,
}

impl Failures {
    pub fn are_wanted(&self, view: &View) -> bool {
        self.failures || !view.json
    }
}

#[derive(Args)]
pub struct Devices {
    /// Such as nvme0, /dev/nvme0n1, a serial or a name in /dev/disk/by-id [default: every controller]
    #[arg(value_name = "DEVICE", value_hint = ValueHint::FilePath)]
    pub names: Vec<PathBuf>,
}

/// Which entries to print, and how.
#[derive(Args)]
pub struct View {
    /// Print only entries of these classes, separated by commas
    #[arg(
        long = "class",
        value_name = "CLASS",
        value_delimiter = ',',
        ignore_case = true
    )]
    #[arg(value_parser = class_parser())]
    pub classes: Vec<Class>,
    /// Print one JSON object a line
    #[arg(long)]
    pub json: bool,
}

impl View {
    pub fn selects(&self, line: &Line) -> bool {
        self.selects_class(Some(line.class()))
    }

    /// Most of the kernel's messages have no class.
    pub fn selects_class(&self, class: Option<Class>) -> bool {
        self.classes.is_empty() || class.is_some_and(|class| self.classes.contains(&class))
    }
}

/// Whether a command line that does not parse was meant for `check`.
pub fn is_meant_for_check() -> bool {
    let command = Cli::command();
    let mut words = env::args_os().skip(1);
    let subcommand = words.find_map(|word| command.find_subcommand(word));
    subcommand.is_some_and(|subcommand| subcommand.get_name() == "check")
}

fn class_parser() -> impl TypedValueParser<Value = Class> {
    PossibleValuesParser::new(Class::ALL.map(Class::name)).map(|name| line::class_named(&name))
}

/// The script is made in memory, because the generator panics when a write fails.
pub fn completions(shell: Shell) -> Vec<u8> {
    let mut script = Vec::new();
    clap_complete::generate(
        shell,
        &mut Cli::command(),
        env!("CARGO_PKG_NAME"),
        &mut script,
    );
    // For bash, clap_complete 4.6 spells the hyphen in the program's name in two ways.
    let script = String::from_utf8_lossy(&script).replace("nvme__subcmd__errlog", "nvme__errlog");
    script.into()
}
