// SPDX-License-Identifier: GPL-2.0

//! The storage that this code is given.

use core::ops::DerefMut;

/// There was no memory. Whatever returns this has changed nothing, and may be tried again.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub struct NoMemory;

/// A source of arrays.
pub trait Memory {
    /// An array that frees itself.
    type Array<T>: DerefMut<Target = [T]>;

    /// An array of `length` values from `fill`.
    fn array<T>(length: usize, fill: impl FnMut() -> T) -> Result<Self::Array<T>, NoMemory>;
}

/// A list that never grows past the capacity that it was made with, and so never allocates.
pub struct List<T, M: Memory> {
    items: M::Array<Option<T>>,
    length: usize,
}

impl<T, M: Memory> List<T, M> {
    /// An empty list for up to `capacity` items.
    pub fn new(capacity: usize) -> Result<Self, NoMemory> {
        Ok(Self {
            items: M::array(capacity, || None)?,
            length: 0,
        })
    }

    /// The number of items.
    pub fn len(&self) -> usize {
        self.length
    }

    /// Whether it has no items.
    pub fn is_empty(&self) -> bool {
        self.length == 0
    }

    /// Appends `item`, and tells whether it fitted.
    pub fn push(&mut self, item: T) -> bool {
        let Some(place) = self.items.get_mut(self.length) else {
            return false;
        };
        *place = Some(item);
        self.length = self.length.saturating_add(1);
        true
    }

    /// The item at `index`.
    pub fn get(&self, index: usize) -> Option<&T> {
        self.items.get(index)?.as_ref()
    }

    /// The item at `index`.
    pub fn get_mut(&mut self, index: usize) -> Option<&mut T> {
        self.items.get_mut(index)?.as_mut()
    }

    /// The items, in order.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &T> {
        self.items.iter().take(self.length).flatten()
    }

    /// The items, in order.
    pub fn iter_mut(&mut self) -> impl DoubleEndedIterator<Item = &mut T> {
        self.items.iter_mut().take(self.length).flatten()
    }

    /// Passes each item through `keep`, in order, and keeps what that returns.
    pub fn sift(&mut self, mut keep: impl FnMut(T) -> Option<T>) {
        for index in 0..core::mem::take(&mut self.length) {
            let item = self.items.get_mut(index).and_then(Option::take);
            if let Some(item) = item.and_then(&mut keep) {
                self.push(item);
            }
        }
    }

    /// Drops every item.
    pub fn clear(&mut self) {
        self.sift(|_| None);
    }
}
