// SPDX-License-Identifier: GPL-2.0

//! What one controller's three long files are made of, and who is reading them.

use crate::errlog::history::failure::Failures;
use crate::errlog::history::readers::{ReadError, Readers, Source};
use crate::errlog::history::text::Text;
use crate::errlog::history::{Cursor, History};
use crate::errlog::memory::{Memory, NoMemory};
use crate::host::linux::{errno, lock_class, mutex, Device, IrqLock, Kernel, Mutex};
use crate::host::nvme::Page;
use core::ops::DerefMut;
use kernel::prelude::*;

/// What comes from the drive.
pub(crate) struct Log {
    /// The entries.
    pub(crate) history: History<Kernel>,
    /// The last page, unless it was all zeros. A healthy controller's is, and so takes no memory.
    page: Option<Page>,
    page_length: usize,
    pages: u64,
}

impl Log {
    /// Makes `page` the content of `error_log_raw`.
    pub(crate) fn keep(&mut self, page: Page) {
        self.page_length = page.bytes().len();
        self.page = Some(page).filter(|page| !page.is_blank());
        self.pages = self.pages.saturating_add(1);
    }
}

/// Readers format outside the locks on the content, and so hold them for one copy at most.
pub(crate) struct Store {
    log: Mutex<Log>,
    /// The host's own record, which probes add to.
    pub(crate) failures: IrqLock<Failures<Kernel>>,
    readers: Mutex<[Readers<View, Kernel>; 3]>,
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
            readers: mutex!([(); 3].map(|()| Readers::default()))?,
        })
    }

    /// Locks readers out of the drive's log.
    pub(crate) fn log(&self) -> impl DerefMut<Target = Log> + '_ {
        self.log.lock()
    }

    /// Wakes those who wait for a new entry.
    pub(crate) fn notify_entries(device: &Device) {
        device.notify(c"error_log");
    }

    /// Wakes those who wait for a new failure.
    pub(crate) fn notify_failures(device: &Device) {
        device.notify(c"error_log_failures");
    }

    /// Reads the file `name` of `device`, as [`Readers::read`] does.
    pub(crate) fn read(
        &self,
        device: &Device,
        name: &str,
        word: &mut u64,
        offset: u64,
        out: &mut [u8],
    ) -> Result<usize> {
        let mut readers = self.readers.lock();
        let [entries, failures, raw] = &mut *readers;
        let (file, readers) = match name {
            "error_log" => (File::Entries, entries),
            "error_log_failures" => (File::Failures, failures),
            _ => (File::Raw, raw),
        };
        let result = readers.read(&Content(self, device, file), word, offset, out);
        result.map_err(|error| match error {
            ReadError::NoMemory => ENOMEM,
            ReadError::Stale => errno::error(errno::ESTALE),
        })
    }
}

enum File {
    Entries,
    Failures,
    Raw,
}

enum View {
    Entries(Text<Cursor, Kernel>),
    Failures(Text<u64, Kernel>),
    Raw(KVVec<u8>),
}

struct Content<'a>(&'a Store, &'a Device, File);

impl Source for Content<'_> {
    type View = View;

    fn version(&self) -> u64 {
        match self.2 {
            File::Entries => self.0.log().history.captured(),
            File::Failures => self.0.failures.with(|failures| failures.tally.total()),
            File::Raw => self.0.log().pages,
        }
    }

    fn view(&self) -> Result<View, NoMemory> {
        match self.2 {
            File::Entries => {
                let cursor = self.0.log().history.cursor();
                Text::new(cursor).map(View::Entries)
            }
            File::Failures => Text::new(self.version()).map(View::Failures),
            File::Raw => {
                let log = self.0.log();
                let mut bytes = log.page.iter().flat_map(Page::bytes);
                Kernel::array(log.page_length, || bytes.next().copied().unwrap_or(0)).map(View::Raw)
            }
        }
    }

    fn bytes<'a>(&self, view: &'a mut View, offset: u64) -> Option<&'a [u8]> {
        let store = self.0;
        match view {
            View::Entries(text) => text.bytes(offset, |at| store.log().history.next(at)),
            View::Failures(text) => text.bytes(offset, |at| store.failures.with(|it| it.next(at))),
            View::Raw(page) => Some(page.get(offset as usize..).unwrap_or_default()),
        }
    }

    /// sysfs takes every read as having seen all changes, so this reader's `poll()` would sleep.
    fn ended_behind(&self) {
        match self.2 {
            File::Entries => Store::notify_entries(self.1),
            File::Failures => Store::notify_failures(self.1),
            File::Raw => {}
        }
    }
}
