// SPDX-License-Identifier: GPL-2.0

//! The storage that `errlog` is given, and reads that cannot fault.

use crate::errlog::memory::{Memory, NoMemory};
use crate::host::bindings;
use core::ffi::c_void;
use kernel::alloc::flags::__GFP_NOWARN;
use kernel::prelude::*;

/// The kernel's allocator. It sleeps.
pub(crate) struct Kernel;

impl Memory for Kernel {
    type Array<T> = KVVec<T>;

    fn array<T>(length: usize, mut fill: impl FnMut() -> T) -> Result<KVVec<T>, NoMemory> {
        let flags = GFP_KERNEL | __GFP_NOWARN;
        let mut array = KVVec::with_capacity(length, flags).map_err(|_| NoMemory)?;
        for _ in 0..length {
            array.push(fill(), flags).map_err(|_| NoMemory)?;
        }
        Ok(array)
    }
}

impl From<NoMemory> for Error {
    fn from(_: NoMemory) -> Self {
        ENOMEM
    }
}

/// A type that any bytes are a value of.
pub(in crate::host) trait Integer: Default {}
impl Integer for u8 {}
impl Integer for u32 {}
impl Integer for usize {}

/// Reads a field of the struct at `base`, which may be no address at all.
pub(in crate::host) fn peek<T: Integer>(base: usize, offset: usize) -> Option<T> {
    let mut value = T::default();
    let source = (base != 0).then(|| base.wrapping_add(offset) as *const c_void)?;
    // SAFETY: `value` is as long, and takes any bytes. A bad source is an error, in any context.
    let failed = unsafe {
        bindings::copy_from_kernel_nofault((&raw mut value).cast(), source, size_of::<T>())
    };
    (failed == 0).then_some(value)
}
