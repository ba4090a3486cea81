// SPDX-License-Identifier: GPL-2.0

//! The calls on a controller's files, on their way from `bindings/device.c` to its watcher.

use super::controller;
use super::watch::Watches;
use super::watcher::{Link, Watcher};
use crate::errlog::history::line::Writer;
use crate::host::bindings::device;
use crate::host::linux::string;
use core::slice;
use kernel::ffi::c_char;
use kernel::prelude::*;

/// Calls `f` with the watcher of `device`, and turns its result into sysfs's.
///
/// # Safety
///
/// The caller must be serving a call on a file that a `Registration<W>` has given `device`.
unsafe fn serve<W: Watcher>(
    device: *mut device,
    f: impl FnOnce(&W, &Link) -> Result<usize>,
) -> isize {
    // SAFETY: The files are removed before the watch and the registration, once this call is over.
    let watch = unsafe {
        Watches::<W>::get()
            .table
            .get(controller::containing(device))
    };
    let result = watch.ok_or(ENODEV).and_then(|it| f(&it.watcher, &it.link));
    result.map_or_else(|error| error.to_errno() as isize, |count| count as isize)
}

/// # Safety
///
/// As for [`serve`]. `name` must be a C string, and `page` be `size` initialised bytes to lend.
pub(super) unsafe extern "C" fn show<W: Watcher>(
    device: *mut device,
    name: *const c_char,
    page: *mut c_char,
    size: usize,
) -> isize {
    // SAFETY: The caller promises it. sysfs zeroes the page.
    unsafe {
        let mut writer = Writer::new(slice::from_raw_parts_mut(page, size));
        serve::<W>(device, |watcher, link| {
            watcher.show(link, string::text(name), &mut writer)?;
            Ok(writer.written())
        })
    }
}

/// # Safety
///
/// As for [`serve`]. `input` must be `size` initialised bytes.
pub(super) unsafe extern "C" fn store<W: Watcher>(
    device: *mut device,
    input: *const c_char,
    size: usize,
) -> isize {
    // SAFETY: The caller promises it.
    unsafe {
        let input = slice::from_raw_parts(input, size);
        serve::<W>(device, |watcher, link| {
            watcher.refresh(link, input).map(|()| size)
        })
    }
}

/// # Safety
///
/// As for [`serve`]. `name` must be a C string, and `word` and the `size` bytes of `out` to lend.
pub(super) unsafe extern "C" fn read<W: Watcher>(
    device: *mut device,
    name: *const c_char,
    word: *mut u64,
    offset: u64,
    out: *mut c_char,
    size: usize,
) -> isize {
    // SAFETY: The caller promises it; kernfs runs one read of an open file at a time. The bytes are
    // initialised before they are lent.
    unsafe {
        out.write_bytes(0, size);
        let (name, out) = (string::text(name), slice::from_raw_parts_mut(out, size));
        serve::<W>(device, |watcher, link| {
            Ok(watcher.read(link, name, &mut *word, offset, out)?.min(size))
        })
    }
}
