// SPDX-License-Identifier: GPL-2.0

//! Reading a block device around its bad sectors. A read that fails here is seen by no file system.

use super::bad::{BadSectors, Evidence};
use crate::sources::sysfs::block::SECTOR;
use rustix::fs::{self, Advice, Mode, OFlags};
use std::cell::{Cell, RefCell};
use std::fs::File;
use std::io::{self, Seek, SeekFrom};
use std::ops::Range;
use std::os::unix::fs::{FileExt, FileTypeExt};
use std::path::Path;

/// The most bytes of one read.
const LONGEST: u64 = 1 << 20;
/// After so many failed reads the device is left alone.
const MOST_FAILURES: u32 = 8;

/// Why some metadata cannot be used.
#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd)]
pub enum Fault {
    /// It is in a bad sector, and was not read.
    Bad,
    Unreadable,
    Damaged,
}

pub fn require(condition: bool) -> Result<(), Fault> {
    if !condition {
        return Err(Fault::Damaged);
    }
    Ok(())
}

pub struct Disk {
    direct: File,
    cached: Option<File>,
    /// Its logical block size.
    block: u64,
    size: u64,
    bad: RefCell<BadSectors>,
    failures: Cell<u32>,
}

impl Disk {
    /// Opens a block device or an image. With `is_cached` it is read through the page cache, where
    /// ext4 keeps the metadata that it has not yet written.
    pub fn open(path: &Path, bad: BadSectors, is_cached: bool) -> io::Result<Self> {
        let open = |flags| {
            let flags = flags | OFlags::RDONLY | OFlags::CLOEXEC;
            fs::open(path, flags, Mode::empty()).map(File::from)
        };
        let mut cached = open(OFlags::empty())?;
        // Or else the kernel would read ahead, into the bad sectors.
        fs::fadvise(&cached, 0, None, Advice::Random)?;
        let (direct, block) = if cached.metadata()?.file_type().is_block_device() {
            (open(OFlags::DIRECT)?, fs::ioctl_blksszget(&cached)?.into())
        } else {
            (cached.try_clone()?, SECTOR)
        };
        Ok(Self {
            direct,
            block,
            size: cached.seek(SeekFrom::End(0))?,
            cached: is_cached.then_some(cached),
            bad: RefCell::new(bad),
            failures: Cell::new(0),
        })
    }

    pub fn size(&self) -> u64 {
        self.size
    }

    pub fn bad(&self) -> BadSectors {
        self.bad.borrow().clone()
    }

    pub fn is_bad(&self, position: u64, length: u64) -> bool {
        self.bad.borrow().has_any(sectors(position, length))
    }

    pub fn read(&self, position: u64, length: u64) -> Result<Vec<u8>, Fault> {
        let read = self
            .fill(&mut Vec::new(), position, length)
            .map(<[u8]>::to_vec);
        if read == Err(Fault::Unreadable) {
            let mut bad = self.bad.borrow_mut();
            bad.insert(sectors(position, length), Evidence::Suspected);
        }
        read
    }

    /// Reads what must pass a check. It has two tries, since a mounted file system may be
    /// changing it.
    pub fn read_checked(
        &self,
        position: u64,
        length: u64,
        is_sound: impl Fn(&[u8]) -> bool,
    ) -> Result<Vec<u8>, Fault> {
        for _ in 0..2 {
            let bytes = self.read(position, length)?;
            if is_sound(&bytes) {
                return Ok(bytes);
            }
        }
        Err(Fault::Damaged)
    }

    /// Gives each of `count` blocks of `size` bytes to `take`, with its index. They are read many
    /// at a time, and singly around one that is bad.
    pub fn read_blocks(
        &self,
        position: u64,
        count: u64,
        size: u64,
        mut take: impl FnMut(u64, Result<&[u8], Fault>),
    ) {
        let end = position.saturating_add(count.saturating_mul(size));
        if end > self.size {
            return take(0, Err(Fault::Damaged));
        }
        let (mut buffer, batch) = (Vec::new(), (LONGEST / size).max(1));
        for first in (0..count).step_by(batch as usize) {
            let indexes = first..count.min(first + batch);
            let length = (indexes.end - first) * size;
            if let Ok(bytes) = self.fill(&mut buffer, position + first * size, length) {
                let blocks = indexes.zip(bytes.chunks(size as usize));
                blocks.for_each(|(index, block)| take(index, Ok(block)));
                continue;
            }
            for index in indexes {
                let block = self.read(position + index * size, size);
                take(index, block.as_deref().map_err(|fault| *fault));
            }
        }
    }

    fn fill<'a>(&self, buffer: &'a mut Vec<u8>, at: u64, length: u64) -> Result<&'a [u8], Fault> {
        require(length <= LONGEST && at.saturating_add(length) <= self.size)?;
        let widened = |unit: u64| {
            let start = at - at % unit;
            let end = (at + length).next_multiple_of(unit).min(self.size);
            (start, end - start)
        };
        let is_bad = |(start, length)| self.is_bad(start, length);
        let page = rustix::param::page_size();
        // The page cache reads whole pages.
        let (file, (start, span)) = match &self.cached {
            _ if is_bad(widened(self.block)) => return Err(Fault::Bad),
            Some(cached) if !is_bad(widened(page as u64)) => (cached, (at, length)),
            _ => (&self.direct, widened(self.block)),
        };
        if self.failures.get() >= MOST_FAILURES {
            return Err(Fault::Unreadable);
        }
        buffer.resize(span as usize + page, 0);
        let skipped = buffer.as_ptr().addr().wrapping_neg() % page;
        let aligned = &mut buffer[skipped..][..span as usize];
        // To ask again for the rest of a short read would be to read the bad sector again.
        if file.read_at(aligned, start).ok() != Some(aligned.len()) {
            self.failures.set(self.failures.get() + 1);
            return Err(Fault::Unreadable);
        }
        Ok(&aligned[(at - start) as usize..][..length as usize])
    }
}

fn sectors(position: u64, length: u64) -> Range<u64> {
    position / SECTOR..position.saturating_add(length).div_ceil(SECTOR)
}
