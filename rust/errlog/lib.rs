// SPDX-License-Identifier: GPL-2.0

//! Cargo's way into the source that Kbuild compiles as the module's `errlog`.

#![no_std]
#![warn(missing_docs)]

#[path = "mod.rs"]
mod errlog;

pub use errlog::*;

extern crate alloc;

/// Storage from the global allocator.
pub struct Heap;

impl memory::Memory for Heap {
    type Array<T> = alloc::vec::Vec<T>;

    fn array<T>(
        length: usize,
        fill: impl FnMut() -> T,
    ) -> Result<Self::Array<T>, memory::NoMemory> {
        Ok(core::iter::repeat_with(fill).take(length).collect())
    }
}
