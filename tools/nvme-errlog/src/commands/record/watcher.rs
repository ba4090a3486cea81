// SPDX-License-Identifier: GPL-2.0

//! Reading what the store is to keep: the controllers, the module's lines and the kernel's messages.

use crate::commands::follow::{Cursor, Uevents};
use crate::model::{Identity, Source};
use crate::render::warn;
use crate::sources::junk;
use crate::sources::store::{Batch, Key, Sighting, Stream};
use crate::sources::sysfs::{self, Controller, Sysfs};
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
        Self {
            sysfs,
            controllers: BTreeMap::new(),
            must_look: true,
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
        batch
    }

    /// Has the next batch name every controller.
    pub fn look_again(&mut self) {
        self.must_look = true;
    }

    fn look(&mut self, batch: &mut Batch) {
        let Ok(controllers) = self.sysfs.controllers() else {
            return;
        };
        let now = Timestamp::now();
        let mut before = std::mem::take(&mut self.controllers);
        for controller in controllers.into_iter().filter(|it| !it.is_discovery()) {
            let key = Key::of(self.sysfs, &controller);
            let Some(mut watched) = before
                .remove(&key)
                .or_else(|| Watched::new(controller, now))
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
    fn new(controller: Controller, arrived: Timestamp) -> Option<Self> {
        let identity = Some(controller.identity()).filter(|it| it.serial.is_some())?;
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
            let counters = match source {
                Source::Drive => {
                    junk::mark(&mut lines);
                    stats.by_class
                }
                Source::Host => stats.failed.unwrap_or_default(),
            };
            streams.extend(Stream::split(self.inode, *source, counters, lines));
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
