// SPDX-License-Identifier: GPL-2.0

//! What one controller's three long files are made of, and who is reading them.

use crate::errlog::history::captured::Captured;
use crate::errlog::history::failure::Failures;
use crate::errlog::history::readers::{ReadError, Readers, Source};
use crate::errlog::history::text::Text;
use crate::errlog::history::{Cursor, History};
use crate::errlog::memory::{Memory, NoMemory};
use crate::host::linux::{errno, lock_class, mutex, Device, IrqLock, Kernel, Mutex};
use crate::host::nvme::Page;
use core::ffi::CStr;
use core::ops::DerefMut;
use kernel::prelude::*;

pub(super) const ERROR_LOG: &CStr = c"error_log";
pub(super) const FAILURES: &CStr = c"error_log_failures";

type Bytes = <Kernel as Memory>::Array<u8>;

/// What comes from the drive.
pub(crate) struct Log {
    history: History<Kernel>,
    /// The last page, unless it was all zeros. A healthy controller's is, and so takes no memory.
    page: Option<Page>,
    page_length: usize,
    pages: u64,
}

impl Log {
    /// Takes the memory for `count` more entries.
    pub(crate) fn reserve(&mut self, count: usize) -> Result<(), NoMemory> {
        self.history.reserve(count)
    }

    pub(crate) fn push(&mut self, captured: Captured) {
        self.history.push(captured);
    }

    pub(crate) fn keep(&mut self, page: Page) {
        self.page_length = page.bytes().len();
        self.page = Some(page).filter(|page| !page.is_blank());
        self.pages = self.pages.saturating_add(1);
    }

    pub(crate) fn evicted(&self) -> u64 {
        self.history.evicted()
    }
}

/// Readers format outside the locks on the content, and so hold them for one copy at most.
pub(crate) struct Store {
    log: Mutex<Log>,
    /// The host's own record, which probes add to.
    pub(crate) failures: IrqLock<Failures<Kernel>>,
    text_readers: Mutex<Readers<Text<Cursor, Kernel>, Kernel>>,
    raw_readers: Mutex<Readers<Bytes, Kernel>>,
    failure_readers: Mutex<Readers<Text<u64, Kernel>, Kernel>>,
}

impl Store {
    pub(crate) fn new(history: u32) -> Result<Self> {
        Ok(Self {
            log: mutex!(Log {
                history: History::new(history),
                page: None,
                page_length: 0,
                pages: 0,
            })?,
            failures: IrqLock::new(Failures::new()?, lock_class!(c"nvme_error_log failures")),
            text_readers: mutex!(Readers::default())?,
            raw_readers: mutex!(Readers::default())?,
            failure_readers: mutex!(Readers::default())?,
        })
    }

    /// Locks readers out of the drive's log.
    pub(crate) fn log(&self) -> impl DerefMut<Target = Log> + '_ {
        self.log.lock()
    }

    /// Wakes those who wait for a new entry.
    pub(crate) fn notify_entries(device: &Device) {
        device.notify(ERROR_LOG);
    }

    /// Wakes those who wait for a new failure.
    pub(crate) fn notify_failures(device: &Device) {
        device.notify(FAILURES);
    }

    pub(super) fn read_text(
        &self,
        device: &Device,
        file: u64,
        at: u64,
        out: &mut [u8],
    ) -> Result<usize> {
        Ok((self.text_readers.lock()).read(&Entries(self, device), file, at, out)?)
    }

    pub(super) fn read_raw(&self, file: u64, at: u64, out: &mut [u8]) -> Result<usize> {
        Ok(self.raw_readers.lock().read(&Raw(self), file, at, out)?)
    }

    pub(super) fn read_failures(
        &self,
        device: &Device,
        file: u64,
        at: u64,
        out: &mut [u8],
    ) -> Result<usize> {
        Ok((self.failure_readers.lock()).read(&Failed(self, device), file, at, out)?)
    }
}

struct Entries<'a>(&'a Store, &'a Device);

impl Source for Entries<'_> {
    type View = Text<Cursor, Kernel>;

    fn version(&self) -> u64 {
        self.0.log().history.captured()
    }

    fn view(&self) -> Result<Self::View, NoMemory> {
        let cursor = self.0.log().history.cursor();
        Text::new(cursor)
    }

    fn bytes<'a>(&self, text: &'a mut Self::View, offset: u64) -> Option<&'a [u8]> {
        text.bytes(offset, |cursor| self.0.log().history.next(cursor))
    }

    /// sysfs takes every read as having seen all changes, so this reader's `poll()` would sleep.
    fn ended_behind(&self) {
        Store::notify_entries(self.1);
    }
}

struct Failed<'a>(&'a Store, &'a Device);

impl Source for Failed<'_> {
    type View = Text<u64, Kernel>;

    fn version(&self) -> u64 {
        self.0.failures.with(|failures| failures.tally.total())
    }

    fn view(&self) -> Result<Self::View, NoMemory> {
        Text::new(self.version())
    }

    fn bytes<'a>(&self, text: &'a mut Self::View, offset: u64) -> Option<&'a [u8]> {
        text.bytes(offset, |cursor| {
            self.0.failures.with(|all| all.next(cursor))
        })
    }

    fn ended_behind(&self) {
        Store::notify_failures(self.1);
    }
}

struct Raw<'a>(&'a Store);

impl Source for Raw<'_> {
    type View = Bytes;

    fn version(&self) -> u64 {
        self.0.log().pages
    }

    fn view(&self) -> Result<Bytes, NoMemory> {
        let log = self.0.log();
        let mut bytes = log.page.iter().flat_map(Page::bytes);
        Kernel::array(log.page_length, || bytes.next().copied().unwrap_or(0))
    }

    fn bytes<'a>(&self, page: &'a mut Bytes, offset: u64) -> Option<&'a [u8]> {
        let offset = offset.try_into().unwrap_or(usize::MAX);
        Some(page.get(offset..).unwrap_or_default())
    }
}

impl From<ReadError> for Error {
    fn from(error: ReadError) -> Self {
        match error {
            ReadError::NoMemory => ENOMEM,
            ReadError::Stale => errno::error(errno::ESTALE),
        }
    }
}
