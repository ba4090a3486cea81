// SPDX-License-Identifier: GPL-2.0

//! From an object's address to what is kept for it, in any context.

use super::lock::{lock_class, IrqLock};
use super::memory::Kernel;
use crate::errlog::memory::Memory;
use core::marker::PhantomData;
use core::ptr::NonNull;
use kernel::prelude::*;

const BUCKETS: usize = 256;

type Chain<T> = Option<KBox<Node<T>>>;

struct Node<T> {
    key: usize,
    /// In a box of its own, so that relinking a node does not touch a value that is lent.
    value: KBox<T>,
    next: Chain<T>,
}

/// A hash table. Keys are never followed, so a wrong one only finds nothing.
pub(in crate::host) struct Table<K, T>(KVVec<IrqLock<Chain<T>>>, PhantomData<fn(*mut K)>);

impl<K, T: Sync> Table<K, T> {
    pub(in crate::host) fn new() -> Result<Self> {
        let bucket = || IrqLock::new(None, lock_class!(c"nvme_error_log bucket"));
        Ok(Self(Kernel::array(BUCKETS, bucket)?, PhantomData))
    }

    pub(in crate::host) fn insert(&self, key: *mut K, value: T) -> Result {
        let bucket = self.bucket(key).ok_or(EINVAL)?;
        let (key, value, next) = (key as usize, KBox::new(value, GFP_KERNEL)?, None);
        let mut node = KBox::new(Node { key, value, next }, GFP_KERNEL)?;
        bucket.with(|chain| {
            node.next = chain.take();
            *chain = Some(node);
        });
        Ok(())
    }

    /// Calls `f` with a spinlock held, which keeps the value from being removed.
    pub(in crate::host) fn with(&self, key: *mut K, f: impl FnOnce(&T)) {
        if let Some(bucket) = self.bucket(key) {
            bucket.with(|chain| find(chain, key).map(f));
        }
    }

    /// # Safety
    ///
    /// The value must not be removed while the result is in use.
    pub(in crate::host) unsafe fn get(&self, key: *mut K) -> Option<&T> {
        let value = self
            .bucket(key)?
            .with(|chain| find(chain, key).map(NonNull::from))?;
        // SAFETY: It stays in its box until it is removed, which the caller rules out.
        Some(unsafe { value.as_ref() })
    }

    /// Drops the value, once no call of [`Table::with`] is using it. This may sleep.
    pub(in crate::host) fn remove(&self, key: *mut K) {
        let node = self.bucket(key).and_then(|bucket| {
            bucket.with(|mut chain| {
                while chain.as_ref()?.key != key as usize {
                    chain = &mut chain.as_mut()?.next;
                }
                let mut node = chain.take()?;
                *chain = node.next.take();
                Some(node)
            })
        });
        drop(node);
    }

    fn bucket(&self, key: *mut K) -> Option<&IrqLock<Chain<T>>> {
        let hash = (key as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 40;
        self.0.get(hash as usize % BUCKETS)
    }
}

fn find<K, T>(chain: &Chain<T>, key: *mut K) -> Option<&T> {
    let mut nodes = core::iter::successors(chain.as_deref(), |node| node.next.as_deref());
    Some(&nodes.find(|node| node.key == key as usize)?.value)
}
