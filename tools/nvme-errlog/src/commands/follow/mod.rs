// SPDX-License-Identifier: GPL-2.0

//! `nvme-errlog follow`.

mod cursor;
mod cursor_file;
mod stop;
mod target;
mod uevent;
mod waiting;
mod watch;

pub use cursor::Cursor;
pub use stop::Stop;
pub use uevent::Uevents;

use crate::cli::{Devices, Failures, Follow, View};
use crate::render::table::Column::{self, *};
use crate::render::{self, warn, Printer};
use crate::sources::store::Store;
use crate::sources::sysfs::{self, Controller, Sysfs};
use anyhow::{Context, Result};
use cursor_file::CursorFile;
use rustix::event::{poll, PollFd, PollFlags, Timespec};
use rustix::io::retry_on_intr;
use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, ErrorKind, Write};
use std::time::Instant;
use target::Target;
use waiting::Waiting;
use watch::Watch;

const COLUMNS: &[Column] = &[
    TimeOfDay, Device, Entry, Repeats, Class, Status, Command, Namespace, Place, Sender,
];

pub fn run(sysfs: &Sysfs, options: &Follow, out: &mut impl Write) -> Result<()> {
    sysfs.require_module()?;
    let mut follower = Follower::new(sysfs, options);
    let targets = (options.devices.names.iter()).map(|name| Target::new(sysfs, name));
    follower.targets = targets.collect::<Result<_>>()?;
    if let Some(path) = &options.cursor_file {
        let file = CursorFile::new(path.clone(), cursor_file::read(path)?, false)?;
        follower.cursor_file = Some(file);
        // What has been printed must also be saved.
        follower.stop = Some(Stop::at(&[libc::SIGTERM])?);
    }
    follower.begin()?;
    let stop = follower.stop;
    follower.follow(out)?;
    stop.inspect(|stop| stop.pass_on(libc::SIGTERM));
    Ok(())
}

/// Prints as `--all --json --failures` does, with or without the module, and with a cursor file
/// beside the store. It ends at `stop`, or if there is none, with what is there now.
pub fn for_record(
    sysfs: &Sysfs,
    store: &Store,
    stop: Option<Stop>,
    out: &mut impl Write,
) -> Result<()> {
    let options = Follow {
        devices: Devices { names: Vec::new() },
        view: View {
            classes: Vec::new(),
            json: true,
        },
        failures: Failures { failures: true },
        all: true,
        cursor_file: None,
    };
    let mut follower = Follower::new(sysfs, &options);
    follower.stop = stop;
    if let Some(path) = store.beside("-cursor") {
        match cursor_file::read(&path) {
            Ok(mut positions) => {
                // The unit of version 0.2 has left this one.
                if positions.is_empty() {
                    positions =
                        cursor_file::read(&path.with_file_name("cursor")).unwrap_or_default();
                }
                follower.cursor_file = Some(CursorFile::new(path, positions, true)?);
            }
            Err(error) => warn(format_args!("{error}, so a restart will repeat lines")),
        }
    }
    follower.open_new();
    match stop {
        Some(_) => follower.follow(out),
        None => follower.print_due(out),
    }
}

struct Follower<'a> {
    sysfs: &'a Sysfs,
    options: &'a Follow,
    /// None stands for every controller.
    targets: Vec<Target>,
    watches: BTreeMap<Controller, (Watch, Waiting)>,
    /// Controllers whose log would not open, so that this is said once.
    refused: BTreeSet<Controller>,
    printer: Printer,
    cursor_file: Option<CursorFile>,
    stop: Option<Stop>,
}

impl<'a> Follower<'a> {
    fn new(sysfs: &'a Sysfs, options: &'a Follow) -> Self {
        Self {
            sysfs,
            options,
            targets: Vec::new(),
            watches: BTreeMap::new(),
            refused: BTreeSet::new(),
            printer: Printer::new(options.view.json, COLUMNS),
            cursor_file: None,
            stop: None,
        }
    }

    fn follow(mut self, out: &mut impl Write) -> Result<()> {
        let uevents = Uevents::subscribe().context("cannot listen for new controllers")?;
        // Controllers may have come between the first look and the subscription.
        let mut changed = true;
        while !self.stop.is_some_and(Stop::is_raised) {
            if changed {
                self.look_again(out)?;
            }
            self.print_due(out)?;
            changed = self.wait(&uevents)?;
        }
        Ok(())
    }

    fn wanted(&self) -> Result<BTreeSet<Controller>> {
        if self.targets.is_empty() {
            return Ok(self.sysfs.controllers()?.into_iter().collect());
        }
        let targets = self.targets.iter();
        Ok(targets
            .flat_map(|target| target.controllers(self.sysfs))
            .collect())
    }

    /// Watches `controller`: from where an earlier run stopped, or else from its start or its end.
    fn watch(&mut self, controller: &Controller, from_start: bool) -> io::Result<()> {
        let mut watch = Watch::open(
            controller,
            self.options.failures.are_wanted(&self.options.view),
        )?;
        match (self.cursor_file.as_ref()).and_then(|file| file.positions.get(&watch.id)) {
            Some(position) => watch.position = position.clone(),
            None if from_start => {}
            None => watch.skip(controller)?,
        }
        self.watches
            .insert(controller.clone(), (watch, Waiting::default()));
        Ok(())
    }

    /// Opens the logs that are there at the start, when a failure is still the user's to see.
    fn begin(&mut self) -> Result<()> {
        let from_start = self.options.all || self.cursor_file.is_some();
        for controller in self.wanted()? {
            match self.watch(&controller, from_start) {
                Ok(()) => {}
                Err(error) if sysfs::is_gone(&error) => warn(controller.explain(error)),
                Err(error) => return Err(controller.explain(error)),
            }
        }
        Ok(())
    }

    /// Drops the logs that have gone, and opens those that have come, perhaps by the same name.
    fn look_again(&mut self, out: &mut impl Write) -> Result<()> {
        self.watches
            .values_mut()
            .for_each(|(watch, _)| watch.due = true);
        self.print_due(out)?;
        self.open_new();
        Ok(())
    }

    fn open_new(&mut self) {
        for controller in self.wanted().unwrap_or_default() {
            if self.watches.contains_key(&controller) {
                continue;
            }
            match self.watch(&controller, true) {
                Ok(()) => {}
                Err(error) if sysfs::is_gone(&error) => drop(self.refused.remove(&controller)),
                Err(error) if self.refused.insert(controller.clone()) => {
                    warn(format_args!("for now, {}", controller.explain(error)));
                }
                Err(_) => {}
            }
        }
    }

    fn print_due(&mut self, out: &mut impl Write) -> Result<()> {
        let mut gone = Vec::new();
        for (controller, (watch, waiting)) in &mut self.watches {
            let mut now = Some(Instant::now());
            let mut printed = (watch.due && self.stop.is_some()).then(|| watch.position.clone());
            let (mut entries, mut failures) = (Vec::new(), Vec::new());
            match watch.due.then(|| watch.read(controller)) {
                None => {}
                Some(Ok(lines)) => {
                    [entries, failures] = lines;
                    if !self.options.view.json {
                        waiting.add(Instant::now(), &entries, std::mem::take(&mut failures));
                    }
                }
                Some(Err(error)) if sysfs::is_gone(&error) => {
                    gone.push(controller.clone());
                    now = None;
                }
                Some(Err(error)) => return Err(controller.explain(error)),
            }
            let overdue = waiting.release(now);
            let mut lines = render::merge(&entries, &failures, |a, b| a <= b);
            lines.extend(&overdue);
            lines.retain(|line| self.options.view.selects(line));
            let Some((stop, printed)) = self.stop.zip(printed.as_mut()) else {
                self.printer.print(out, &watch.label, &lines)?;
                out.flush()?;
                continue;
            };
            // A line at a time, so that no write has to wait for a full pipe.
            for line in lines {
                if !stop.wait_to_print()? {
                    watch.position = printed.clone();
                    break;
                }
                self.printer.print(out, &watch.label, &[line])?;
                out.flush()?;
                printed.pass(line);
            }
        }
        for controller in gone {
            warn(format_args!("{}: its error log has gone", controller.name));
            self.watches.remove(&controller);
        }
        if let Some(file) = &mut self.cursor_file {
            file.save(
                self.watches
                    .values()
                    .map(|(watch, _)| (watch.id, &watch.position)),
            );
        }
        Ok(())
    }

    /// Sleeps until there is something to do, and says whether controllers may have changed.
    fn wait(&mut self, uevents: &Uevents) -> io::Result<bool> {
        let stdout = io::stdout();
        let files = self.watches.values().flat_map(|(watch, _)| &watch.files);
        let mut fds = vec![
            PollFd::new(&stdout, PollFlags::empty()),
            PollFd::new(uevents, PollFlags::IN),
        ];
        fds.extend(files.map(|file| PollFd::new(file, PollFlags::PRI)));
        fds.extend(
            self.stop
                .iter()
                .map(|stop| PollFd::new(stop, PollFlags::IN)),
        );
        let now = Instant::now();
        let deadlines = (self.watches.values())
            .filter_map(|(watch, waiting)| watch.due.then_some(now).or(waiting.deadline()));
        let timeout = (deadlines.min())
            .map(|end| Timespec::try_from(end.saturating_duration_since(now)).unwrap_or_default());
        retry_on_intr(|| poll(&mut fds, timeout.as_ref()))?;

        let ready: Vec<_> = fds.iter().map(|fd| !fd.revents().is_empty()).collect();
        if ready[0] {
            return Err(ErrorKind::BrokenPipe.into());
        }
        let mut files = &ready[2..];
        for (watch, _) in self.watches.values_mut() {
            let own;
            (own, files) = files.split_at(watch.files.len());
            watch.due |= own.contains(&true);
        }
        Ok(ready[1] && uevents.drain()?)
    }
}
