// SPDX-License-Identifier: GPL-2.0

//! What the `kernel` crate lacks, with no knowledge of NVMe.
//!
//! Safe code gets locks, clocks, memory and devices. The rest is for `nvme`. Each registration
//! is a value that undoes itself when it is dropped.

pub(crate) mod clock;
mod device;
pub(crate) mod errno;
mod lock;
mod memory;
pub(super) mod probe;
pub(super) mod string;
pub(super) mod suspend;
pub(super) mod table;
pub(super) mod work;

pub(crate) use device::Device;
pub(crate) use lock::{lock_class, mutex, IrqLock, LockClass, Mutex};
pub(super) use memory::peek;
pub(crate) use memory::Kernel;
