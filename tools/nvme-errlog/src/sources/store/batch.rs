// SPDX-License-Identifier: GPL-2.0

//! What waits to be written. It stays bounded for as long as the store cannot take it.

use super::event::{kind_of_message, timeout, KEPT};
use crate::model::{Identity, Line, Observation, Source, Stats, Unkept, What, When};
use crate::sources::sysfs::{Controller, Sysfs};
use errlog::spec::class::Class;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet, VecDeque};

/// The most controllers, and the most readings, that can wait.
const MOST: usize = 4096;

/// Whatever the store already has is left out when this is written. So whoever fills it may begin
/// with all that the module and the kernel hold, and need not read the store first.
#[derive(Default)]
pub struct Batch {
    pub controllers: BTreeMap<Key, Sighting>,
    /// All the controllers that there are, if they have been listed.
    pub present: Option<BTreeSet<Key>>,
    /// The kernel's, oldest first, by drive and kind.
    pub messages: BTreeMap<(Identity, String), VecDeque<Message>>,
    /// Readings and acknowledgements, which are written last and in this order.
    pub others: VecDeque<(Identity, Observation)>,
}

/// A controller. Another can take its name, but not during the same boot its inode.
#[derive(Clone, Debug, Deserialize, Eq, Ord, PartialEq, PartialOrd, Serialize)]
pub struct Key {
    pub inode: i64,
    pub name: String,
}

/// A controller's drive, and the lines that have been read from it.
#[derive(Clone)]
pub struct Sighting {
    pub identity: Identity,
    /// It is on PCIe and not removable, so that it should be there in the next boot too.
    pub is_fixed: bool,
    pub arrived: Timestamp,
    pub left: Option<Timestamp>,
    pub streams: Vec<Stream>,
    /// The inode of the module's files, and its `lost_count`.
    pub lost: Option<(i64, u64)>,
}

/// The lines of one class in one of the module's files. Within a class the oldest is evicted first.
#[derive(Clone)]
pub struct Stream {
    /// Of the module's files.
    pub inode: i64,
    pub source: Source,
    pub class: Class,
    /// The module's count of such lines, read before the lines were.
    pub counter: u64,
    /// Its count of the failures that may be among these, and weigh differently: timeouts in the
    /// class `path`, and its own fetches in the class `device`.
    pub apart: u64,
    /// Some had been evicted before the first read.
    pub began_short: bool,
    /// The newest, oldest first.
    pub lines: VecDeque<Line>,
}

/// One of the kernel's, or several of one kind.
pub struct Message {
    /// The sequence numbers in `/dev/kmsg` of the first and the last.
    pub numbers: [u64; 2],
    pub seen: Observation,
}

/// How much of a [`Stream`] the store has.
#[derive(Clone, Default, Deserialize, PartialEq, Serialize)]
pub struct Position {
    pub count: u64,
    pub apart: u64,
    /// The [`mark`] of the newest line.
    pub last: String,
}

/// Tells a line from the others of its stream. It sorts by time.
fn mark(line: &Line) -> String {
    let time = line.time.map_or(0, Timestamp::as_microsecond);
    format!("{time:020} {}", line.number.unwrap_or_default())
}

impl Key {
    pub fn of(sysfs: &Sysfs, controller: &Controller) -> Self {
        Self {
            inode: inode(sysfs, controller, "").unwrap_or_default(),
            name: controller.name.clone(),
        }
    }
}

/// In a copy of sysfs, which can be made anew, inodes mean nothing.
fn inode(sysfs: &Sysfs, controller: &Controller, file: &str) -> Option<i64> {
    let inode = controller.inode(file)?;
    Some(if sysfs.is_a_copy() { 0 } else { inode as i64 })
}

impl Position {
    pub fn of_row((count, apart, last): (i64, i64, String)) -> Self {
        let (count, apart) = (count as u64, apart as u64);
        Self { count, apart, last }
    }

    /// Moves to the end of `stream`. Returns how many of its first lines the store has already,
    /// and the new ones that the stream lacks because they were evicted.
    pub fn advance(&mut self, stream: &Stream) -> (usize, Vec<Observation>) {
        let Stream { counter, lines, .. } = stream;
        let newest = lines.back().map(mark);
        let known = match lines.iter().rposition(|line| mark(line) == self.last) {
            Some(at) => at + 1,
            // Another process has read the file since, and was the first to write.
            None if self.count >= *counter && newest.as_ref() < Some(&self.last) => lines.len(),
            None => 0,
        };
        if known < lines.len() {
            self.last = newest.unwrap_or_default();
        }
        let read = self.count.saturating_add((lines.len() - known) as u64);
        let may_be_backlog =
            self.count == 0 && stream.began_short && stream.source == Source::Drive;
        self.count = read.max(*counter);
        let next = lines.get(known).and_then(|line| line.time);
        let time = next.unwrap_or_else(Timestamp::now);
        let is_apart = |line: &&Line| stream.apart > 0 && (line.timed_out || line.is_fetch);
        let held = lines.iter().skip(known).filter(is_apart).count() as u64;
        let evicted = self.count - read;
        let apart = evicted.min(stream.apart.saturating_sub(self.apart.saturating_add(held)));
        self.apart = self.apart.saturating_add(held).saturating_add(apart);

        let (source, class) = (stream.source, stream.class);
        let part = |count, is_new, like| Observation {
            when: if is_new {
                When::At(time)
            } else {
                When::Before(time)
            },
            what: What::Unkept(Box::new(Unkept {
                source,
                class,
                like,
            })),
            count,
        };
        // What is of unknown age is at most a warning, as a failure of the module's own command is.
        let are_timeouts = class == Class::Path;
        let mut parts = vec![
            part(apart, are_timeouts, are_timeouts.then(timeout)),
            part(evicted - apart, !may_be_backlog, None),
        ];
        parts.retain(|part| part.count > 0);
        (known, parts)
    }
}

impl Stream {
    /// `None` if the module does not watch `controller`.
    pub fn inode(sysfs: &Sysfs, controller: &Controller) -> Option<i64> {
        inode(sysfs, controller, "error_log")
    }

    /// Sorts what has been read of one file, oldest first, into its classes.
    pub fn split(inode: i64, source: Source, stats: &Stats, lines: Vec<Line>) -> Vec<Self> {
        let counters = match source {
            Source::Drive => stats.by_class,
            Source::Host => stats.failed.unwrap_or_default(),
        };
        let mut streams = Vec::from(Class::ALL.map(|class| Self {
            inode,
            source,
            class,
            counter: counters[class as usize],
            apart: match (source, class) {
                (Source::Host, Class::Path) => stats.timeouts.unwrap_or_default(),
                (Source::Host, Class::Device) => stats.fetch_errors,
                _ => 0,
            },
            began_short: false,
            lines: VecDeque::new(),
        }));
        for line in lines {
            streams[line.class() as usize].lines.push_back(line);
        }
        for stream in &mut streams {
            stream.began_short = stream.counter > stream.lines.len() as u64;
        }
        streams.retain(|stream| stream.counter > 0 || !stream.lines.is_empty());
        streams
    }
}

impl Sighting {
    pub fn add(&mut self, new: Stream) {
        let name = |stream: &Stream| (stream.inode, stream.source, stream.class);
        let at = self.streams.iter().position(|old| name(old) == name(&new));
        let stream = match at {
            Some(at) => {
                self.streams[at].counter = new.counter;
                self.streams[at].apart = new.apart;
                self.streams[at].lines.extend(new.lines);
                &mut self.streams[at]
            }
            None => {
                let at = self.streams.len();
                self.streams.push(new);
                &mut self.streams[at]
            }
        };
        // The counter still has those that are dropped.
        keep_newest(&mut stream.lines, KEPT as usize);
    }
}

impl Batch {
    pub fn is_empty(&self) -> bool {
        self.controllers.is_empty()
            && self.present.is_none()
            && self.messages.is_empty()
            && self.others.is_empty()
    }

    /// Whether writing the store can have caused all of it, if that lies on one of the drives.
    pub fn may_be_from_writes(&self) -> bool {
        const READ: u8 = 0x02;
        let streams = self.controllers.values().flat_map(|it| &it.streams);
        let is_unrelated =
            |it: &Line| it.is_passthrough || (it.is_from_io_queue() && it.opcode == Some(READ));
        let has_smart = (self.others.iter()).any(|(_, seen)| matches!(seen.what, What::Smart(_)));
        !has_smart && !streams.flat_map(|it| &it.lines).any(is_unrelated)
    }

    pub fn add_message(&mut self, drive: Identity, seen: Observation) {
        let Some(message) = seen.message() else {
            return;
        };
        let (numbers, kind) = ([message.sequence; 2], kind_of_message(message));
        let queue = self.messages.entry((drive, kind)).or_default();
        push(queue, Message { numbers, seen });
    }

    /// Adds what has come later.
    pub fn append(&mut self, later: Self) {
        for (key, mut new) in later.controllers {
            let streams = std::mem::take(&mut new.streams);
            let (left, lost) = (new.left, new.lost);
            let sighting = self.controllers.entry(key).or_insert(new);
            (sighting.left, sighting.lost) = (left, lost);
            streams.into_iter().for_each(|stream| sighting.add(stream));
        }
        if self.controllers.len() > MOST {
            (self.controllers).retain(|_, it| it.left.is_none() || !it.streams.is_empty());
        }
        self.present = later.present.or(self.present.take());
        for (key, messages) in later.messages {
            let queue = self.messages.entry(key).or_default();
            messages.into_iter().for_each(|new| push(queue, new));
        }
        self.others.extend(later.others);
        keep_newest(&mut self.others, MOST);
    }
}

/// In a full queue the first message comes to stand for the second as well.
fn push(queue: &mut VecDeque<Message>, new: Message) {
    queue.push_back(new);
    if queue.len() > KEPT as usize {
        if let Some(second) = queue.remove(1) {
            queue[0].numbers[1] = second.numbers[1];
            queue[0].seen.count += second.seen.count;
        }
    }
}

fn keep_newest<T>(queue: &mut VecDeque<T>, most: usize) {
    queue.drain(..queue.len().saturating_sub(most));
}
