// SPDX-License-Identifier: GPL-2.0

//! Safe types over the kernel's C side. All of the module's `unsafe` is here.
//!
//! [`linux`] wraps what any driver could use, and [`nvme`] builds on that what is about the NVMe
//! core. `Documentation/internals.rst` has the locking and lifetime rules that they share.

mod bindings;
pub(crate) mod linux;
pub(crate) mod nvme;
pub(crate) mod trace;

/// The module's parameters, as they were given.
pub(crate) fn parameters() -> bindings::nel_params {
    // SAFETY: They are written before the module's code first runs, and are read-only in sysfs.
    unsafe { bindings::nel_params }
}
