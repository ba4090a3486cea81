// SPDX-License-Identifier: GPL-2.0

//! Values and arrays on the kernel's heap. Every allocation can fail.

use crate::bindings;
use crate::error::{code::ENOMEM, Error, Result};
use crate::init::PinInit;
use core::alloc::Layout;
use core::mem::ManuallyDrop;
use core::ops::{BitOr, Deref, DerefMut};
use core::pin::Pin;
use core::ptr::NonNull;

/// There was no memory.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub struct AllocError;

impl From<AllocError> for Error {
    fn from(_: AllocError) -> Self {
        ENOMEM
    }
}

/// C's `gfp_t`.
#[derive(Clone, Copy)]
pub struct Flags(u32);

impl BitOr for Flags {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

/// The flags by name.
pub mod flags {
    use super::{bindings, Flags};

    /// The allocation may sleep.
    pub const GFP_KERNEL: Flags = Flags(bindings::NEL_GFP_KERNEL);
    /// A failure is not logged.
    pub const __GFP_NOWARN: Flags = Flags(bindings::NEL_GFP_NOWARN);
    /// The memory is zeroed.
    pub const __GFP_ZERO: Flags = Flags(bindings::NEL_GFP_ZERO);
}

/// Memory for `capacity` values, which frees itself but not them. With `MAY_MAP` it can come from
/// `vmalloc`.
///
/// # Invariants
///
/// `start` is aligned. It dangles if the block has no size, and is else this value's to free.
struct Block<T, const MAY_MAP: bool> {
    start: NonNull<T>,
    capacity: usize,
}

// SAFETY: It is the only way to its values.
unsafe impl<T: Send, const MAY_MAP: bool> Send for Block<T, MAY_MAP> {}

// SAFETY: As for `Send`.
unsafe impl<T: Sync, const MAY_MAP: bool> Sync for Block<T, MAY_MAP> {}

impl<T, const MAY_MAP: bool> Block<T, MAY_MAP> {
    fn new(capacity: usize, flags: Flags) -> Result<Self, AllocError> {
        // Every allocator of the kernel aligns for a `u64`.
        const { assert!(align_of::<T>() <= align_of::<u64>()) };
        let start = match Layout::array::<T>(capacity).map_err(|_| AllocError)?.size() {
            0 => Some(NonNull::dangling()),
            // SAFETY: It takes plain numbers.
            size => NonNull::new(unsafe { bindings::nel_alloc(size, flags.0, MAY_MAP) }.cast()),
        };
        // INVARIANT: It has no size, or is new.
        start
            .map(|start| Self { start, capacity })
            .ok_or(AllocError)
    }
}

impl<T, const MAY_MAP: bool> Drop for Block<T, MAY_MAP> {
    fn drop(&mut self) {
        if self.capacity > 0 && size_of::<T>() > 0 {
            // SAFETY: By the invariant, it is ours. This frees what either allocator gave.
            unsafe { bindings::kvfree(self.start.as_ptr().cast()) };
        }
    }
}

/// A value from `kmalloc`.
///
/// # Invariants
///
/// The block is for one value, and holds it.
pub struct KBox<T>(Block<T, false>);

impl<T> KBox<T> {
    /// Moves `value` to the heap.
    pub fn new(value: T, flags: Flags) -> Result<Self, AllocError> {
        let block = Block::new(1, flags)?;
        // SAFETY: The block is new, and for one value.
        unsafe { block.start.write(value) };
        // INVARIANT: It has just been written.
        Ok(Self(block))
    }

    /// Makes a value on the heap that never moves.
    pub fn pin_init(init: impl PinInit<T>, flags: Flags) -> Result<Pin<Self>> {
        let block = Block::new(1, flags)?;
        // SAFETY: The block is new and for one value, and is pinned below.
        unsafe { init.init(block.start.as_ptr()) };
        // INVARIANT: By the contract of `PinInit`, it holds a value.
        Ok(Self(block).into())
    }

    /// Gives up the duty to free it.
    pub fn leak<'a>(this: Self) -> &'a mut T {
        // SAFETY: By the invariant it is valid, and nothing will free it.
        unsafe { ManuallyDrop::new(this).0.start.as_mut() }
    }

    /// Takes that duty back.
    ///
    /// # Safety
    ///
    /// `raw` must be from [`KBox::leak`], and in no other use.
    pub unsafe fn from_raw(raw: *mut T) -> Self {
        // SAFETY: It was a reference.
        let start = unsafe { NonNull::new_unchecked(raw) };
        // INVARIANT: It was a `KBox`'s.
        Self(Block { start, capacity: 1 })
    }
}

impl<T> From<KBox<T>> for Pin<KBox<T>> {
    fn from(boxed: KBox<T>) -> Self {
        // SAFETY: The value stays where it is until it is dropped, however the box moves.
        unsafe { Pin::new_unchecked(boxed) }
    }
}

impl<T> Deref for KBox<T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: By the invariant, it is valid.
        unsafe { self.0.start.as_ref() }
    }
}

impl<T> DerefMut for KBox<T> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: By the invariant, it is valid and ours.
        unsafe { self.0.start.as_mut() }
    }
}

impl<T> Drop for KBox<T> {
    fn drop(&mut self) {
        // SAFETY: By the invariant it is valid, and it is not used again.
        unsafe { self.0.start.drop_in_place() };
    }
}

/// An array.
///
/// # Invariants
///
/// The first `length` places of `block` hold values.
pub struct Vec<T, const MAY_MAP: bool> {
    block: Block<T, MAY_MAP>,
    length: usize,
}

/// An array from `kmalloc`.
pub type KVec<T> = Vec<T, false>;

/// An array from `kvmalloc`.
pub type KVVec<T> = Vec<T, true>;

impl<T, const MAY_MAP: bool> Vec<T, MAY_MAP> {
    /// An empty one with space for just `capacity` values.
    pub fn with_capacity(capacity: usize, flags: Flags) -> Result<Self, AllocError> {
        // INVARIANT: It holds no value.
        Block::new(capacity, flags).map(|block| Self { block, length: 0 })
    }

    /// Appends `value`. It fails beyond the capacity, which the module never exceeds.
    pub fn push(&mut self, value: T, _flags: Flags) -> Result<(), AllocError> {
        let length = self.length.checked_add(1).ok_or(AllocError)?;
        if length > self.block.capacity {
            return Err(AllocError);
        }
        // SAFETY: The place is within the block, and holds no value.
        unsafe { self.as_mut_ptr().add(self.length).write(value) };
        // INVARIANT: It has just been written.
        self.length = length;
        Ok(())
    }

    /// The start of its whole capacity.
    pub fn as_ptr(&self) -> *const T {
        self.block.start.as_ptr()
    }

    /// The start of its whole capacity.
    pub fn as_mut_ptr(&mut self) -> *mut T {
        self.block.start.as_ptr()
    }
}

impl<T, const MAY_MAP: bool> Deref for Vec<T, MAY_MAP> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        // SAFETY: By the invariant, they are values.
        unsafe { core::slice::from_raw_parts(self.as_ptr(), self.length) }
    }
}

impl<T, const MAY_MAP: bool> DerefMut for Vec<T, MAY_MAP> {
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: By the invariant, they are values.
        unsafe { core::slice::from_raw_parts_mut(self.as_mut_ptr(), self.length) }
    }
}

impl<T, const MAY_MAP: bool> Drop for Vec<T, MAY_MAP> {
    fn drop(&mut self) {
        // SAFETY: They are values, and are not used again.
        unsafe { core::ptr::drop_in_place::<[T]>(&mut **self) };
    }
}
