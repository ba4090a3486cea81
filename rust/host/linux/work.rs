// SPDX-License-Identifier: GPL-2.0

//! Running a function in process context, now or at a given time.

use super::clock;
use super::lock::LockClass;
use crate::errlog::time::Nanos;
use crate::host::bindings;
use core::ffi::c_void;
use core::mem::offset_of;
use core::ptr::NonNull;
use core::sync::atomic::{AtomicBool, Ordering::SeqCst};
use kernel::prelude::*;
use kernel::types::Opaque;

/// The module's own workqueue.
///
/// # Invariants
///
/// `raw` is a workqueue that this value owns.
pub(in crate::host) struct Workqueue {
    raw: NonNull<bindings::workqueue_struct>,
    is_closed: AtomicBool,
}

// SAFETY: Workqueues do their own locking, and belong to no thread.
unsafe impl Send for Workqueue {}

// SAFETY: As for `Send`.
unsafe impl Sync for Workqueue {}

impl Workqueue {
    pub(in crate::host) fn new() -> Result<Self> {
        // Freezable: a suspended device can still look live, and must get no command.
        // With a rescuer: a driver's reclaim queues wait for this one when its device goes.
        // High priority: a log wraps within milliseconds.
        // Unbound: the CPU that asks may be isolated, or busy with the sender for a time slice.
        let flags = bindings::WQ_UNBOUND
            | bindings::WQ_FREEZABLE
            | bindings::WQ_MEM_RECLAIM
            | bindings::WQ_HIGHPRI;
        // SAFETY: It has no preconditions.
        let queue = unsafe { bindings::nel_alloc_workqueue(flags) };
        // INVARIANT: The queue is new.
        Ok(Self {
            raw: NonNull::new(queue).ok_or(ENOMEM)?,
            is_closed: AtomicBool::new(false),
        })
    }

    /// Waits for all that is running, and prevents all later runs.
    pub(in crate::host) fn close(&self) {
        self.is_closed.store(true, SeqCst);
        // SAFETY: By the invariant, the queue is valid.
        unsafe { bindings::nel_flush_workqueue(self.raw.as_ptr()) };
    }
}

impl Drop for Workqueue {
    fn drop(&mut self) {
        // SAFETY: By the invariant it is ours, and `Work::new` requires its items to be gone.
        unsafe { bindings::destroy_workqueue(self.raw.as_ptr()) };
    }
}

/// The timer is of high resolution because a jiffy is long enough for a log to wrap.
struct Item {
    work: Opaque<bindings::work_struct>,
    timer: Opaque<bindings::hrtimer>,
    queue: *const Workqueue,
    function: unsafe fn(*mut c_void),
    argument: *mut c_void,
    is_stopped: AtomicBool,
}

impl Item {
    fn queue(&self) {
        // SAFETY: By the invariants of `Work`, both are valid.
        unsafe { bindings::nel_queue_work((*self.queue).raw.as_ptr(), self.work.get()) };
    }

    fn is_stopping(&self) -> bool {
        // SAFETY: By the invariants of `Work`, the queue is valid.
        self.is_stopped.load(SeqCst) || unsafe { &*self.queue }.is_closed.load(SeqCst)
    }
}

/// A work item. It never runs twice at once.
///
/// # Invariants
///
/// `work` and `timer` are initialised, and `queue` is valid. Until [`Work::stop`] has returned,
/// `function` may be called with `argument`.
pub(in crate::host) struct Work(Pin<KBox<Item>>);

// SAFETY: Work items and timers do their own locking, and the other fields are atomic or fixed.
unsafe impl Send for Work {}

// SAFETY: As for `Send`.
unsafe impl Sync for Work {}

impl Work {
    /// # Safety
    ///
    /// `queue` must outlive the result, and not move. It must be safe to call `function(argument)`
    /// on any thread from the first [`Work::run_at`] until the result is stopped or dropped.
    pub(in crate::host) unsafe fn new(
        queue: &Workqueue,
        class: &'static LockClass,
        function: unsafe fn(*mut c_void),
        argument: *mut c_void,
    ) -> Result<Self> {
        let item = Item {
            work: Opaque::uninit(),
            timer: Opaque::uninit(),
            queue,
            function,
            argument,
            is_stopped: AtomicBool::new(false),
        };
        let item: Pin<KBox<Item>> = KBox::new(item, GFP_KERNEL)?.into();
        // SAFETY: Both are valid for writes and pinned, and the key is static.
        unsafe {
            bindings::nel_init_work(item.work.get(), Some(run), class.key());
            bindings::nel_hrtimer_setup(item.timer.get(), Some(expired));
        }
        // INVARIANT: They have just been initialised, and the caller promises the rest.
        Ok(Self(item))
    }

    /// Runs it at `time` on the monotonic clock, in place of any later run that was asked for.
    /// It may also run earlier than asked. This can be called in any context.
    pub(in crate::host) fn run_at(&self, time: Nanos) {
        let Some(delay) = time.checked_sub(clock::now()) else {
            return self.0.queue();
        };
        let time = time.try_into().unwrap_or(i64::MAX);
        let mode = bindings::HRTIMER_MODE_ABS;
        // SAFETY: By the invariants, the timer is initialised. `drop` cancels it.
        unsafe { bindings::hrtimer_start_range_ns(self.0.timer.get(), time, delay / 64, mode) };
    }

    /// Whether a run that has begun is being waited for, and is the last.
    pub(in crate::host) fn is_stopping(&self) -> bool {
        self.0.is_stopping()
    }

    /// Waits for a run that has begun, and prevents all later ones.
    pub(in crate::host) fn stop(&self) {
        self.0.is_stopped.store(true, SeqCst);
        // SAFETY: By the invariants, the work item is initialised.
        unsafe { bindings::cancel_work_sync(self.0.work.get()) };
    }
}

impl Drop for Work {
    fn drop(&mut self) {
        // A run can start the timer, and the timer can queue the work.
        self.stop();
        // SAFETY: By the invariants, the timer is initialised.
        unsafe { bindings::hrtimer_cancel(self.0.timer.get()) };
        self.stop();
    }
}

/// # Safety
///
/// `work` must be that of a [`Work`].
unsafe extern "C" fn run(work: *mut bindings::work_struct) {
    // SAFETY: It is that field of an `Item`, which is not freed before this has returned.
    let item = unsafe { &*work.byte_sub(offset_of!(Item, work)).cast::<Item>() };
    if item.is_stopping() {
        return;
    }
    // Removal of a device waits for this, so it must not wait for I/O to that device.
    // SAFETY: It has no preconditions.
    let flags = unsafe { bindings::nel_memalloc_noio_save() };
    // SAFETY: By the invariants of `Work`; a `stop` that has begun since the check waits for this.
    unsafe { (item.function)(item.argument) };
    // SAFETY: `flags` came from the matching call above.
    unsafe { bindings::nel_memalloc_noio_restore(flags) };
}

/// # Safety
///
/// `timer` must be that of a [`Work`].
unsafe extern "C" fn expired(timer: *mut bindings::hrtimer) -> bindings::hrtimer_restart {
    // SAFETY: It is that field of an `Item`, which is not freed before this has returned.
    let item = unsafe { &*timer.byte_sub(offset_of!(Item, timer)).cast::<Item>() };
    item.queue();
    bindings::hrtimer_restart::HRTIMER_NORESTART
}
