// SPDX-License-Identifier: GPL-2.0

//! A steady view for each reader of a file that is read piece by piece.
//!
//! sysfs tells of no open and no close. It passes an offset, and a word that belongs to the open
//! file and starts as 0. So a view begins with a read at offset 0 or after a seek, and ends at the
//! end of the file or when too many newer ones have begun.

use crate::errlog::memory::{Memory, NoMemory};

/// The most readers of one file that can be part of the way through it.
pub const MAX_READERS: usize = 128;

/// An open file's word is the number of the read that began its view, or this bit and the offset at
/// which the view ended.
const AT_END: u64 = 1 << 63;

/// Why a read failed.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum ReadError {
    /// There was no memory.
    NoMemory,
    /// The reader's view was dropped, and the file has changed since.
    Stale,
}

impl From<NoMemory> for ReadError {
    fn from(_: NoMemory) -> Self {
        Self::NoMemory
    }
}

/// The content of a file, which may change at any time.
pub trait Source {
    /// The content as it was when a reader began.
    type View;

    /// A number that grows when the content changes, and is 0 while there has been none.
    fn version(&self) -> u64;

    /// A view of the content now.
    fn view(&self) -> Result<Self::View, NoMemory>;

    /// The bytes from `offset` on, or some of them; none at the end. `None` if `view` has passed
    /// that offset for good.
    fn bytes<'a>(&self, view: &'a mut Self::View, offset: u64) -> Option<&'a [u8]>;

    /// A reader has reached the end, and has not seen the latest change.
    fn ended_behind(&self) {}
}

struct Reader<V> {
    first_read: u64,
    last_read: u64,
    view: V,
}

/// The readers of one file. Reads are numbered from 1.
pub struct Readers<V, M: Memory> {
    /// `None` while nobody is part of the way through.
    readers: Option<M::Array<Option<Reader<V>>>>,
    reads: u64,
    /// The latest version that a read has found, and the first read that did.
    version: (u64, u64),
}

impl<V, M: Memory> Default for Readers<V, M> {
    fn default() -> Self {
        Self {
            readers: None,
            reads: 0,
            version: (0, 0),
        }
    }
}

impl<V, M: Memory> Readers<V, M> {
    /// Reads at `offset` for the open file with the word `file`, and returns the bytes read.
    pub fn read(
        &mut self,
        source: &impl Source<View = V>,
        file: &mut u64,
        offset: u64,
        out: &mut [u8],
    ) -> Result<usize, ReadError> {
        self.reads = self.reads.saturating_add(1);
        let version = source.version();
        if version != self.version.0 {
            self.version = (version, self.reads);
        }
        if version == 0 || (offset > 0 && *file == AT_END | offset) {
            return Ok(0);
        } else if offset > 0 && self.place_of(*file).is_some() {
            if let Some(count) = self.resume(source, file, offset, out) {
                return Ok(count);
            }
        } else if offset > 0 && (1..self.version.1).contains(file) {
            // Text from two versions must not be joined.
            return Err(ReadError::Stale);
        }

        // The new view takes the place of this file's last, or a free one, or the idlest reader's.
        let new = Reader {
            first_read: self.reads,
            last_read: self.reads,
            view: source.view()?,
        };
        let readers = match &mut self.readers {
            Some(readers) => readers,
            none => none.insert(M::array(MAX_READERS, || None)?),
        };
        let worth = |place: &&mut Option<Reader<V>>| match place {
            Some(reader) => (reader.first_read != *file, reader.last_read),
            None => (true, 0),
        };
        if let Some(place) = readers.iter_mut().min_by_key(worth) {
            (*file, *place) = (self.reads, Some(new));
        }
        self.resume(source, file, offset, out)
            .ok_or(ReadError::Stale)
    }

    fn place_of(&mut self, file: u64) -> Option<&mut Option<Reader<V>>> {
        let mut places = self.readers.as_mut()?.iter_mut();
        places.find(|place| matches!(place, Some(reader) if reader.first_read == file))
    }

    fn resume(
        &mut self,
        source: &impl Source<View = V>,
        file: &mut u64,
        offset: u64,
        out: &mut [u8],
    ) -> Option<usize> {
        let (reads, (version, since)) = (self.reads, self.version);
        let place = self.place_of(*file)?;
        let reader = place.as_mut()?;
        reader.last_read = reads;
        let bytes = source.bytes(&mut reader.view, offset)?;
        if !bytes.is_empty() {
            let count = bytes.len().min(out.len());
            out.get_mut(..count)?.copy_from_slice(bytes.get(..count)?);
            return Some(count);
        }
        if *file < since || source.version() != version {
            source.ended_behind();
        }
        (*file, *place) = (AT_END | offset, None);
        self.readers
            .take_if(|readers| readers.iter().all(Option::is_none));
        Some(0)
    }
}
