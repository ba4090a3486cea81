// SPDX-License-Identifier: GPL-2.0

//! Telling user space about a device.

use super::string;
use crate::errlog::history::line::Writer;
use crate::host::bindings;
use core::ffi::CStr;
use core::fmt::Write;
use core::ptr::{null, null_mut};
use kernel::error::{to_result, Result};

/// A device in sysfs.
///
/// # Invariants
///
/// The pointer is to a device that is registered.
pub(crate) struct Device(*mut bindings::device);

// SAFETY: A device belongs to no thread.
unsafe impl Send for Device {}

// SAFETY: The functions that are called on it do their own locking.
unsafe impl Sync for Device {}

impl Device {
    /// # Safety
    ///
    /// `device` must stay registered until the result is dropped.
    pub(in crate::host) unsafe fn new(device: *mut bindings::device) -> Self {
        // INVARIANT: The caller promises it.
        Self(device)
    }

    /// Wakes those who `poll()` its file `name`. This sleeps.
    pub(crate) fn notify(&self, name: &CStr) {
        // SAFETY: By the invariant the kobject is registered, and `name` is a C string.
        unsafe { bindings::sysfs_notify(self.kobject(), null(), string::pointer(name)) };
    }

    /// Sends a `change` uevent with one or two variables, each a name and a value. This sleeps.
    pub(crate) fn uevent(&self, pairs: &[(&str, &str)]) -> Result {
        let mut texts = [[0u8; 64]; 2];
        let mut variables = [null_mut(); 3];
        for (((name, value), text), variable) in pairs.iter().zip(&mut texts).zip(&mut variables) {
            write!(Writer::new(text), "{name}={value}\0")?;
            *variable = text.as_mut_ptr().cast();
        }
        let change = bindings::KOBJ_CHANGE;
        // SAFETY: By the invariant the kobject is registered. The array ends with null, and holds
        // C strings that are only read.
        to_result(unsafe {
            bindings::kobject_uevent_env(self.kobject(), change, variables.as_mut_ptr())
        })
    }

    pub(in crate::host) fn kobject(&self) -> *mut bindings::kobject {
        // SAFETY: By the invariant, the pointer is valid.
        unsafe { &raw mut (*self.0).kobj }
    }
}
