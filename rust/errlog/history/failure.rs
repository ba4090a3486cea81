// SPDX-License-Identifier: GPL-2.0

//! The host's own record: the failures that it saw, whether or not the drive logs them.
//!
//! Lines are added in the completion path, which cannot allocate. So a record starts with a small
//! buffer, and swaps that for a large one that was allocated in advance.

use super::stats::Tally;
use crate::errlog::memory::{Memory, NoMemory};
use crate::errlog::schedule::trigger::Aen;
use crate::errlog::spec::class::Class;
use crate::errlog::spec::command::{Command, Origin};
use crate::errlog::time::Utc;
use core::ops::Range;

/// How many faults and how many other lines a buffer holds.
const SMALL: [usize; 2] = [6, 2];
const LARGE: [usize; 2] = [256, 64];

/// What the host saw.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum What {
    /// This command failed.
    Command(Command),
    /// This command passed its deadline, and then failed.
    TimedOut(Command),
    /// The controller raised this Error event.
    Event(Aen),
}

impl What {
    /// Its class, if it belongs on record. A rejection does only if it fails the kernel's own I/O.
    pub fn class(&self) -> Option<Class> {
        match self {
            Self::Event(aen) => Some(aen.class()),
            Self::TimedOut(command) if command.status.is_cancellation() => Some(Class::Path),
            Self::TimedOut(command) => Some(command.describe().1),
            Self::Command(command) if command.status.is_cancellation() => None,
            Self::Command(command) => {
                // Flush, Write, Read and Zone Append.
                let moves_data = matches!(command.opcode(), Some(0x00..=0x02 | 0x7d));
                let is_kernels_io = command.origin == Origin::BlockLayer && moves_data;
                Some(command.describe().1).filter(|class| class.is_fault() || is_kernels_io)
            }
        }
    }

    /// The command, unless it is an event.
    pub fn command(&self) -> Option<&Command> {
        match self {
            Self::Command(command) | Self::TimedOut(command) => Some(command),
            Self::Event(_) => None,
        }
    }

    /// The value of the `timed_out` key.
    pub fn has_timed_out(&self) -> bool {
        matches!(self, Self::TimedOut(_))
    }
}

/// One line of `error_log_failures`.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub struct Failure {
    /// When it was seen.
    pub time: Utc,
    /// Lines are numbered from 1.
    pub number: u64,
    /// What it says about the drive.
    pub class: Class,
    /// What it was.
    pub what: What,
}

/// The newest lines of one kind. Each has an index, which counts on from 0 and is never reused.
pub struct Ring<M: Memory> {
    lines: M::Array<Option<Failure>>,
    next: u64,
}

impl<M: Memory> Ring<M> {
    fn new(capacity: usize) -> Result<Self, NoMemory> {
        let lines = M::array(capacity, || None)?;
        Ok(Self { lines, next: 0 })
    }

    /// The indices of the lines that it may still have.
    pub fn indices(&self) -> Range<u64> {
        self.next.saturating_sub(self.lines.len() as u64)..self.next
    }

    /// The line with that index, unless it has been pushed out.
    pub fn get(&self, index: u64) -> Option<Failure> {
        let place = (index as usize).checked_rem(self.lines.len())?;
        self.lines
            .get(place)?
            .filter(|_| self.indices().contains(&index))
    }

    fn push(&mut self, line: Option<Failure>) {
        let place = (self.next as usize).checked_rem(self.lines.len());
        if let Some(place) = place.and_then(|place| self.lines.get_mut(place)) {
            *place = line;
        }
        self.next = self.next.saturating_add(1);
    }
}

/// A ring for faults and timeouts, and one for the other lines, which so cannot push those out.
pub struct Buffer<M: Memory>([Ring<M>; 2]);

impl<M: Memory> Buffer<M> {
    /// One for [`Failures::grow`].
    pub fn large() -> Result<Self, NoMemory> {
        Self::new(LARGE)
    }

    /// Whether it is one of those, and not one that a record began with.
    pub fn is_large(&self) -> bool {
        self.0[0].lines.len() == LARGE[0]
    }

    fn new([faults, others]: [usize; 2]) -> Result<Self, NoMemory> {
        Ok(Self([Ring::new(faults)?, Ring::new(others)?]))
    }
}

/// One controller's record. Only [`Failures::new`] allocates.
pub struct Failures<M: Memory> {
    /// Its lines.
    pub buffer: Buffer<M>,
    /// How many lines there have been.
    pub tally: Tally,
    /// How many of them were of commands that timed out.
    pub timeouts: u64,
}

impl<M: Memory> Failures<M> {
    /// An empty record.
    pub fn new() -> Result<Self, NoMemory> {
        Ok(Self {
            buffer: Buffer::new(SMALL)?,
            tally: Tally::default(),
            timeouts: 0,
        })
    }

    /// Adds a line, and returns it.
    pub fn push(&mut self, what: What, class: Class, time: Utc) -> Failure {
        self.tally.add(class);
        self.timeouts = self.timeouts.saturating_add(what.has_timed_out().into());
        let number = self.tally.total();
        let failure = Failure {
            time,
            number,
            class,
            what,
        };
        let [faults, others] = &mut self.buffer.0;
        let is_fault = class.is_fault() || what.has_timed_out();
        if is_fault { faults } else { others }.push(Some(failure));
        failure
    }

    /// Moves its lines from the small buffer into `spare`, if that is large, and swaps the two.
    pub fn grow(&mut self, spare: &mut Buffer<M>) {
        if spare.is_large() && !self.buffer.is_large() {
            core::mem::swap(&mut self.buffer, spare);
            for (new, old) in self.buffer.0.iter_mut().zip(&spare.0) {
                new.next = old.indices().start;
                old.indices().for_each(|index| new.push(old.get(index)));
            }
        }
    }

    /// The faults and the timeouts.
    pub fn faults(&self) -> &Ring<M> {
        &self.buffer.0[0]
    }

    /// The newest line with a number up to `cursor`, which is then moved past it.
    pub fn next(&self, cursor: &mut u64) -> Option<Failure> {
        let newest = self.buffer.0.iter().filter_map(|ring| {
            let mut lines = ring.indices().filter_map(|index| ring.get(index));
            lines.rfind(|line| line.number <= *cursor)
        });
        let line = newest.max_by_key(|line| line.number)?;
        *cursor = line.number.saturating_sub(1);
        Some(line)
    }
}
