// SPDX-License-Identifier: GPL-2.0

//! Reading what the store is to keep: the controllers, the module's lines and the kernel's messages.

use crate::commands::follow::{Cursor, Uevents};
use crate::model::{Identity, Source, What};
use crate::render::warn;
use crate::sources::kernel::Follower;
use crate::sources::store::{Batch, Key, Sighting, Stream};
use crate::sources::sysfs::{self, Controller, Sysfs};
use crate::sources::{boot, junk, pcie};
use jiff::Timestamp;
use rustix::event::{poll, PollFd, PollFlags, Timespec};
use rustix::io::retry_on_intr;
use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Seek};
use std::os::fd::BorrowedFd;
use std::time::Instant;

/// It begins with all that there is, and leaves it to the store to skip what that has.
pub struct Watcher<'a> {
    sysfs: &'a Sysfs,
    controllers: BTreeMap<Key, Watched>,
    /// Whether controllers may have come or gone.
    must_look: bool,
    /// The controllers on PCIe whose links are to be read.
    links: Vec<Controller>,
    kernel: Option<Follower>,
    /// How many of the kernel's messages are known to have been missed, once it has been read.
    missed: Option<u64>,
}

struct Watched {
    controller: Controller,
    /// With no streams.
    sighting: Sighting,
    log: Option<Log>,
}

/// The module's files.
struct Log {
    inode: i64,
    files: Vec<(Source, File, Cursor)>,
    /// It may have unseen lines.
    is_due: bool,
    has_been_read: bool,
    lost: u64,
}

impl<'a> Watcher<'a> {
    pub fn new(sysfs: &'a Sysfs) -> Self {
        let refused = |error| {
            warn(format_args!(
                "the kernel's messages are not kept: /dev/kmsg: {error}"
            ))
        };
        // A copy of sysfs may be another machine's.
        let kernel = (!sysfs.is_a_copy()).then(Follower::open);
        Self {
            sysfs,
            controllers: BTreeMap::new(),
            must_look: true,
            links: Vec::new(),
            kernel: kernel.and_then(|it| it.map_err(refused).ok()),
            missed: None,
        }
    }

    pub fn drives(&self) -> impl Iterator<Item = (&Controller, &Identity)> {
        (self.controllers.values()).map(|it| (&it.controller, &it.sighting.identity))
    }

    /// What is new since the last call. It never waits.
    pub fn read(&mut self) -> Batch {
        let mut batch = Batch::default();
        if self.must_look {
            self.look(&mut batch);
        }
        for (key, watched) in &mut self.controllers {
            let streams = watched.read();
            if self.must_look || !streams.is_empty() {
                let mut sighting = watched.sighting.clone();
                streams.into_iter().for_each(|stream| sighting.add(stream));
                batch.controllers.insert(key.clone(), sighting);
            }
        }
        self.must_look = false;
        self.read_messages(&mut batch);
        self.read_links(&mut batch);
        batch
    }

    /// Has the next batch name every controller, with a reading of its link.
    pub fn look_again(&mut self) {
        self.must_look = true;
        let controllers = self.controllers.values().map(|it| &it.controller);
        self.links = controllers
            .filter(|it| pcie::address(it).is_some())
            .cloned()
            .collect();
    }

    fn read_messages(&mut self, batch: &mut Batch) {
        let Some(kernel) = &mut self.kernel else {
            return;
        };
        match kernel.read(self.sysfs) {
            Ok(messages) => {
                (messages.into_iter()).for_each(|(drive, seen)| batch.add_message(drive, seen));
                let now = kernel.missed();
                if let Some(before) = self.missed.replace(now).filter(|&before| before < now) {
                    let count = now - before;
                    warn(format_args!(
                        "{count} of the kernel's messages were overwritten unread."
                    ));
                }
            }
            Err(error) => {
                warn(format_args!(
                    "the kernel's messages are no longer kept: {error}"
                ));
                self.kernel = None;
            }
        }
    }

    fn read_links(&mut self, batch: &mut Batch) {
        let mut drives = Vec::from_iter(self.links.drain(..).map(|it| it.bare_drive()));
        if drives.is_empty() {
            return;
        }
        boot::complete(self.sysfs, &[], &mut drives);
        for drive in drives.into_iter().filter(|it| it.identity.serial.is_some()) {
            let links =
                (drive.observations.into_iter()).filter(|it| matches!(it.what, What::Link(_)));
            batch
                .others
                .extend(links.map(|link| (drive.identity.clone(), link)));
        }
    }

    fn look(&mut self, batch: &mut Batch) {
        let Ok(controllers) = self.sysfs.controllers() else {
            return;
        };
        let now = Timestamp::now();
        let mut before = std::mem::take(&mut self.controllers);
        for controller in controllers.into_iter().filter(|it| !it.is_discovery()) {
            let key = Key::of(self.sysfs, &controller);
            let known = before.remove(&key);
            if known.is_none() && pcie::address(&controller).is_some() {
                self.links.push(controller.clone());
            }
            let Some(mut watched) = known.or_else(|| Watched::new(self.sysfs, controller, now))
            else {
                continue;
            };
            watched.open_log(self.sysfs);
            self.controllers.insert(key, watched);
        }
        for (key, mut gone) in before {
            gone.sighting.left = Some(now);
            batch.controllers.insert(key, gone.sighting);
        }
        batch.present = Some(self.controllers.keys().cloned().collect());
    }

    /// Sleeps until there may be something new, or until `deadline` or `stop`.
    pub fn wait(
        &mut self,
        uevents: &Uevents,
        stop: BorrowedFd,
        deadline: Option<Instant>,
    ) -> io::Result<()> {
        let logs = || self.controllers.values().filter_map(|it| it.log.as_ref());
        let files = logs().flat_map(|log| &log.files);
        let mut fds = Vec::from_iter(files.map(|(_, file, _)| PollFd::new(file, PollFlags::PRI)));
        fds.push(PollFd::new(uevents, PollFlags::IN));
        fds.extend(self.kernel.iter().map(|it| PollFd::new(it, PollFlags::IN)));
        fds.push(PollFd::new(&stop, PollFlags::IN));
        let now = Instant::now();
        let deadline = logs().any(|log| log.is_due).then_some(now).or(deadline);
        let timeout = deadline.and_then(|end| Timespec::try_from(end.duration_since(now)).ok());
        retry_on_intr(|| poll(&mut fds, timeout.as_ref()))?;

        let ready = Vec::from_iter(fds.iter().map(|fd| !fd.revents().is_empty()));
        let mut ready = ready.into_iter();
        for log in (self.controllers.values_mut()).filter_map(|it| it.log.as_mut()) {
            log.is_due |= ready
                .by_ref()
                .take(log.files.len())
                .filter(|&it| it)
                .count()
                > 0;
        }
        self.must_look |= ready.next() == Some(true) && uevents.drain()?;
        Ok(())
    }
}

impl Watched {
    /// `None` until the drive has given its serial. The kernel sends a uevent once it is up.
    fn new(sysfs: &Sysfs, controller: Controller, arrived: Timestamp) -> Option<Self> {
        let identity = Some(pcie::identity(sysfs, &controller)).filter(|it| it.serial.is_some())?;
        let is = |file, value| controller.attribute(file).as_deref() == Some(value);
        let sighting = Sighting {
            identity,
            is_fixed: is("transport", "pcie") && !is("device/removable", "removable"),
            arrived,
            left: None,
            streams: Vec::new(),
            lost: None,
        };
        Some(Self {
            controller,
            sighting,
            log: None,
        })
    }

    /// The module may have been loaded, or loaded anew.
    fn open_log(&mut self, sysfs: &Sysfs) {
        let inode = Stream::inode(sysfs, &self.controller);
        if inode == self.log.as_ref().map(|log| log.inode) {
            self.log.iter_mut().for_each(|log| log.is_due = true);
            return;
        }
        let open = |inode| {
            let entries = (Source::Drive, self.controller.open_log()?);
            let failures = (self.controller.open_failures()?).map(|file| (Source::Host, file));
            let files = [entries].into_iter().chain(failures);
            io::Result::Ok(Log {
                inode,
                files: Vec::from_iter(files.map(|(it, file)| (it, file, Cursor::default()))),
                is_due: true,
                has_been_read: false,
                lost: 0,
            })
        };
        // Whoever prints the lines says why a file would not open.
        self.log = inode.and_then(|inode| open(inode).ok());
    }

    fn read(&mut self) -> Vec<Stream> {
        let Some(log) = self.log.as_mut().filter(|log| log.is_due) else {
            return Vec::new();
        };
        let mut streams = Vec::new();
        if let Err(error) = log.read(&self.controller, &mut streams) {
            if !sysfs::is_gone(&error) {
                warn(self.controller.explain(error));
            }
            self.log = None;
            return streams;
        }
        self.sighting.lost = Some((log.inode, log.lost));
        streams
    }
}

impl Log {
    fn read(&mut self, controller: &Controller, streams: &mut Vec<Stream>) -> io::Result<()> {
        // These come first: whatever they count is then among the lines, unless it was evicted.
        let stats = controller.stats()?;
        let mut has_lines = false;
        for (source, file, cursor) in &mut self.files {
            file.rewind()?;
            let mut lines = cursor.advance(&*file, *source)?;
            has_lines |= !lines.is_empty();
            if *source == Source::Drive {
                junk::mark(&mut lines);
            }
            streams.extend(Stream::split(self.inode, *source, &stats, lines));
        }
        for stream in streams.iter_mut() {
            stream.began_short &= !self.has_been_read;
        }
        // A read clears POLLPRI, so it is safe to sleep only after a pass that found nothing. That
        // pass also has the counters that take in all the lines.
        self.is_due = has_lines;
        (self.has_been_read, self.lost) = (true, stats.lost);
        Ok(())
    }
}
