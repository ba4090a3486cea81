// SPDX-License-Identifier: GPL-2.0

//! Asking a drive from a process of its own.
//!
//! Not even a signal ends the wait for a command. So that a drive which does not answer can be
//! reported, a child does the waiting, and sends each answer up a pipe as a line of JSON.

use super::admin::Admin;
use super::memo::Memo;
use crate::model::{SelfTest, Smart, State};
use crate::sources::sysfs::{Controller, Sysfs};
use anyhow::{bail, Context, Result};
use errlog::spec::entry::{self, SIZE};
use rustix::event::{poll, PollFd, PollFlags, Timespec};
use rustix::fs::{flock, major, minor, FlockOperation};
use serde::{Deserialize, Serialize};
use std::fs::File;
use std::io::{Read, Write};
use std::os::unix::fs::MetadataExt;
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

const TOO_LATE: &str = "the drive did not answer in time";

#[derive(Clone, Deserialize, Serialize)]
pub enum Log {
    /// The module has it, or it was not asked for.
    NotRead,
    /// `has_more` says that its last slot is used, and that the drive has further ones.
    Page { bytes: Vec<u8>, has_more: bool },
}

#[derive(Deserialize, Serialize)]
enum Answer {
    Barred,
    /// Nothing could be asked.
    Failed(String),
    Smart(Result<Smart, String>),
    Log(Result<Log, String>),
    SelfTest(Result<Option<SelfTest>, String>),
}

/// The child's side. It waits up to `patience` seconds for its turn, and asks for SMART, the error
/// log and the self-test log. Once the parent has stopped listening, it asks for nothing more.
pub fn serve(
    sysfs: &Sysfs,
    name: &str,
    patience: u32,
    wants_log: bool,
    out: &mut impl Write,
) -> Result<()> {
    // The module names the sender of a command that fails, and the kernel would call this `exe`.
    rustix::thread::set_name(c"nvme-errlog")?;
    let controller = &sysfs.controller(name).context("no such controller")?;
    let mut send = |answer: Answer| {
        writeln!(out, "{}", serde_json::to_string(&answer)?)?;
        anyhow::Ok(out.flush()?)
    };
    let text = |error: anyhow::Error| format!("{error:#}");
    let admin = open(controller, patience).and_then(|device| {
        let memo = Memo::of(controller);
        if memo.bar().is_some() {
            send(Answer::Barred)?;
        }
        let is_pcie = controller.attribute("transport").as_deref() == Some("pcie");
        Admin::new(device, memo, is_pcie)
    });
    let mut admin = match admin {
        Ok(admin) => admin,
        Err(error) => return send(Answer::Failed(text(error))),
    };
    let smart = admin.smart().map_err(text);
    send(Answer::Smart(smart.clone()))?;

    let lifetime = smart.as_ref().ok().and_then(|it| it.num_err_log_entries);
    let log = if wants_log {
        error_log(controller, &mut admin, lifetime != Some(0))
    } else {
        Ok(Log::NotRead)
    };
    send(Answer::Log(log.map_err(text)))?;

    send(Answer::SelfTest(admin.self_test().map_err(text)))
}

fn error_log(controller: &Controller, admin: &mut Admin, may_have_entries: bool) -> Result<Log> {
    if controller.is_watched() {
        // In any other state the drive has rejected the log, or hung or crashed on it.
        if controller.stats().is_ok_and(|it| it.state == State::Active) {
            controller.refresh().context("a refresh failed")?;
        }
        return Ok(Log::NotRead);
    }
    let bytes = admin.error_log(may_have_entries)?;
    let read = bytes.len() / SIZE;
    let has_more = read < admin.identify.slots && entry::in_slot(&bytes, read - 1).is_some();
    Ok(Log::Page { bytes, has_more })
}

fn open(controller: &Controller, patience: u32) -> Result<File> {
    match controller.attribute("state").as_deref() {
        Some("live") => {}
        state => bail!("the controller is {}", state.unwrap_or("gone")),
    }
    let path = format!("/dev/{}", controller.name);
    let device = File::open(&path).with_context(|| format!("cannot open {path}"))?;
    let number = device.metadata()?.rdev();
    if controller.attribute("dev") != Some(format!("{}:{}", major(number), minor(number))) {
        bail!("{path} is another device");
    }
    // The probes of a drive that hangs wait here, where they hold no command, until SIGALRM.
    // SAFETY: `alarm` takes only a number.
    let alarm = |seconds| unsafe { libc::alarm(seconds) };
    alarm(patience);
    flock(&device, FlockOperation::LockExclusive)?;
    alarm(0);
    Ok(device)
}

/// The parent's side.
pub struct Probe(Result<Child>);

/// What was asked for, or why it did not come.
pub struct Answers {
    pub smart: Result<Smart, String>,
    pub log: Result<Log, String>,
    pub self_test: Result<Option<SelfTest>, String>,
    /// Earlier commands have brought it down, so it was sent none.
    pub is_barred: bool,
}

impl Probe {
    pub fn start(
        sysfs: &Sysfs,
        controller: &Controller,
        timeout: Duration,
        wants_log: bool,
    ) -> Self {
        let patience = u32::try_from(timeout.as_secs() + 1).unwrap_or(u32::MAX);
        let child = Command::new("/proc/self/exe")
            .args(["probe", &controller.name, &patience.to_string()])
            .args(wants_log.then_some("--log"))
            .arg("--sysfs")
            .arg(sysfs.path(""))
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn();
        Self(child.context("cannot start a process"))
    }

    pub fn finish(self, deadline: Instant) -> Answers {
        let mut text = Vec::new();
        let ending = self.0.and_then(|mut child| {
            if let Err(error) = read_until(&mut child, deadline, &mut text) {
                // It is not killed, so that it can note how its command ended.
                child.stdout = None;
                thread::Builder::new().spawn(move || child.wait())?;
                return Err(error);
            }
            Ok(child.wait()?)
        });
        let silence = ending.map_or_else(
            |error| format!("{error:#}"),
            |status| match status.signal() {
                // It never had its turn, and gave up before this process looked again.
                Some(libc::SIGALRM) => TOO_LATE.into(),
                _ => format!("the probe ended with {status}"),
            },
        );
        let mut answers = Answers {
            smart: Err(silence.clone()),
            log: Err(silence.clone()),
            self_test: Err(silence),
            is_barred: false,
        };
        let lines = text.split(|&byte| byte == b'\n');
        for answer in lines.flat_map(serde_json::from_slice) {
            match answer {
                Answer::Barred => answers.is_barred = true,
                Answer::Failed(why) => (answers.smart, answers.log) = (Err(why.clone()), Err(why)),
                Answer::Smart(smart) => answers.smart = smart,
                Answer::Log(log) => answers.log = log,
                Answer::SelfTest(test) => answers.self_test = test,
            }
        }
        if let (Ok(smart), Ok(test)) = (&mut answers.smart, &answers.self_test) {
            smart.self_test = *test;
        }
        answers
    }
}

fn read_until(child: &mut Child, deadline: Instant, text: &mut Vec<u8>) -> Result<()> {
    let pipe = child.stdout.as_mut().context("no pipe")?;
    let mut buffer = [0; 8192];
    loop {
        let left = Timespec::try_from(deadline.saturating_duration_since(Instant::now()))?;
        let mut fds = [PollFd::new(&*pipe, PollFlags::IN)];
        if rustix::io::retry_on_intr(|| poll(&mut fds, Some(&left)))? == 0 {
            bail!(TOO_LATE);
        }
        match pipe.read(&mut buffer)? {
            0 => return Ok(()),
            length => text.extend(&buffer[..length]),
        }
    }
}
