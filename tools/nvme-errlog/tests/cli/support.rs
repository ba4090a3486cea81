// SPDX-License-Identifier: GPL-2.0

use errlog::spec::class::Class;
use jiff::{SignedDuration, Timestamp};
use std::fs;
use std::io::Write;
use std::os::unix::fs::symlink;
use std::path::PathBuf;
use std::process::{Command, Output, Stdio};
use tempfile::TempDir;

pub const CHECKOUT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../..");

pub const MEDIA: &str = "class=media status=unrecovered_read_error command=read sqid=4 \
    cmdid=0xf223 nsid=1 lba=224117514 status_field=0x6281 sct=0x2 sc=0x81 trigger=command";
pub const REJECTED: &str = "class=host status=invalid_field_in_command command=identify sqid=0 \
    cmdid=0x10 nsid=4294967295 lba=18446744073709551615 status_field=0x6002 sct=0x0 sc=0x02 \
    trigger=command parm=cdw10:0";

/// The host's record of the command behind `MEDIA`.
pub const FAILED_READ: &str = "class=media status=unrecovered_read_error command=read sqid=4 \
    cmdid=0xf223 status_field=0x6281 sct=0x2 sc=0x81 cmd_opcode=0x02 cmd_nsid=1 \
    cmd_slba=224117504 cmd_blocks=32";

pub fn program() -> Command {
    Command::new(env!("CARGO_BIN_EXE_nvme-errlog"))
}

/// Runs `command` with `input`, which it need not read.
pub fn feed(command: &mut Command, input: &[u8]) -> Output {
    let command = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    let mut child = command
        .spawn()
        .unwrap_or_else(|error| panic!("{command:?}: {error}"));
    let mut stdin = child.stdin.take().unwrap();
    std::thread::scope(|scope| {
        scope.spawn(move || stdin.write_all(input));
        child.wait_with_output().unwrap()
    })
}

/// The standard output of a run that went well, and had nothing else to say.
#[track_caller]
pub fn success(output: Output) -> String {
    assert!(
        output.status.success() && output.stderr.is_empty(),
        "{output:?}"
    );
    String::from_utf8(output.stdout).unwrap()
}

#[track_caller]
pub fn fails_with(output: Output, cause: &str) {
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(message.contains(cause), "no {cause:?} in {output:?}");
    assert_eq!((output.status.code(), &*output.stdout), (Some(1), &b""[..]));
}

/// A sysfs with the module loaded.
pub struct Tree {
    root: TempDir,
    /// The time of every line, less its fraction.
    second: String,
}

impl Tree {
    pub fn new() -> Self {
        let tree = Self {
            root: TempDir::new().unwrap(),
            second: "2026-12-21T09:56:03".into(),
        };
        fs::create_dir_all(tree.path("module/nvme_error_log")).unwrap();
        fs::create_dir_all(tree.path("class/nvme")).unwrap();
        tree
    }

    /// With one controller, nvme0.
    pub fn with(entries: &[impl AsRef<str>]) -> Self {
        let tree = Self::new();
        tree.controller("nvme0", entries);
        tree
    }

    /// The same with lines that are an hour old, for the faults that lapse.
    pub fn with_recent(entries: &[impl AsRef<str>]) -> Self {
        let time = Timestamp::now() - SignedDuration::from_hours(1);
        let tree = Self {
            second: time.strftime("%FT%T").to_string(),
            ..Self::new()
        };
        tree.controller("nvme0", entries);
        tree
    }

    pub fn path(&self, relative: &str) -> PathBuf {
        self.root.path().join(relative)
    }

    /// Makes the folder `devices/{place}`, and the link to it in its class.
    pub fn device(&self, class: &str, place: &str) {
        let (dir, class) = (
            self.path("devices").join(place),
            self.path("class").join(class),
        );
        fs::create_dir_all(&dir).unwrap();
        fs::create_dir_all(&class).unwrap();
        symlink(&dir, class.join(dir.file_name().unwrap())).unwrap();
    }

    /// Adds a controller whose counters agree with `entries`, which are newest first.
    pub fn controller(&self, name: &str, entries: &[impl AsRef<str>]) {
        self.device("nvme", &format!("pci/nvme/{name}"));
        let dir = self.path("class/nvme").join(name);
        fs::create_dir(dir.join("error_log_stats")).unwrap();
        self.set(
            name,
            "state=active slots=64 aen_armed=1 aen_count=0 last_aen=0x00000000",
        );
        self.set(
            name,
            "fetch_count=1 fetch_error_count=0 lost_count=0 evicted_count=0",
        );
        self.entries(name, entries);
    }

    pub fn entries(&self, name: &str, entries: &[impl AsRef<str>]) {
        self.lines(name, ["error_log", "error_count", ""], entries);
    }

    /// Gives a controller the host's record, which the module's first release lacks.
    pub fn failures(&self, name: &str, failures: &[impl AsRef<str>]) {
        self.lines(
            name,
            ["error_log_failures", "failure_count", "failed_"],
            failures,
        );
        self.set(name, "reset_count=0");
    }

    fn lines(&self, name: &str, [file, key, prefix]: [&str; 3], lines: &[impl AsRef<str>]) {
        let mut log = String::new();
        for (line, count) in lines.iter().zip((1..=lines.len()).rev()) {
            let (second, line) = (&self.second, line.as_ref());
            log += &format!("time={second}.{count:06}Z {key}={count} {line}\n");
        }
        fs::write(self.path(&format!("class/nvme/{name}/{file}")), &log).unwrap();
        for class in Class::ALL.map(Class::name) {
            let count = log.matches(&format!(" class={class} ")).count();
            self.set(name, &format!("{prefix}{class}_count={count}"));
        }
    }

    pub fn name(&self, controller: &str, serial: &str, model: &str) {
        for (file, text) in [("serial", serial), ("model", model)] {
            let file = self.path(&format!("class/nvme/{controller}/{file}"));
            fs::write(file, format!("{text}\n")).unwrap();
        }
    }

    /// Sets stats, given as `name=value` words.
    pub fn set(&self, controller: &str, stats: &str) {
        for (name, value) in stats.split(' ').filter_map(|word| word.split_once('=')) {
            let file = self.path(&format!("class/nvme/{controller}/error_log_stats/{name}"));
            fs::write(file, format!("{value}\n")).unwrap();
        }
    }

    pub fn command(&self, words: &str) -> Command {
        let mut command = program();
        command
            .args(words.split(' '))
            .arg("--sysfs")
            .arg(self.root.path());
        command
    }

    pub fn run(&self, words: &str) -> Output {
        self.command(words).output().unwrap()
    }

    #[track_caller]
    pub fn output(&self, words: &str) -> String {
        success(self.run(words))
    }
}
