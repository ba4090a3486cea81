// SPDX-License-Identifier: GPL-2.0

//! How a watcher is put on a controller, and taken off.

use super::admin::GivenUp;
use super::controller::{self, Controller};
use super::notes::Notes;
use super::watcher::{Job, Link, Transition, Watcher};
use crate::host::bindings;
use crate::host::linux::table::Table;
use crate::host::linux::work::{Work, Workqueue};
use crate::host::linux::{lock_class, string, Device};
use core::cell::UnsafeCell;
use core::ffi::c_void;
use core::ptr::null_mut;
use core::sync::atomic::{AtomicPtr, Ordering::Acquire};
use kernel::error::to_result;
use kernel::ffi::{c_int, c_uint};
use kernel::prelude::*;
use kernel::types::Opaque;

/// The one [`Watches`]. It is global because the driver core passes no data to its callbacks.
pub(super) static WATCHES: AtomicPtr<c_void> = AtomicPtr::new(null_mut());

/// Every watch, and what they have in common.
pub(super) struct Watches<W: Watcher> {
    pub(super) table: Table<bindings::nvme_ctrl, Watch<W>>,
    pub(super) common: W::Common,
    pub(super) queue: Workqueue,
    pub(super) notes: Notes,
    pub(super) arm_aen: bool,
}

impl<W: Watcher> Watches<W> {
    /// # Safety
    ///
    /// The caller must run on behalf of a `Registration<W>`, which waits for it before it goes.
    pub(super) unsafe fn get<'a>() -> &'a Self {
        // SAFETY: That registration has stored it.
        unsafe { &*WATCHES.load(Acquire).cast() }
    }

    /// Tells `watch` of its controller's state.
    ///
    /// # Safety
    ///
    /// The caller must hold that controller's lock.
    unsafe fn tell_state(&self, watch: &Watch<W>) {
        let Watch { watcher, link, .. } = watch;
        let controller = &link.controller;
        if self.arm_aen {
            // SAFETY: The caller promises it.
            unsafe { controller.arm() };
        }
        // A reset or a removal that a user asks for begins on that user's thread.
        // SAFETY: It has no preconditions.
        let by_user = unsafe { bindings::nel_in_process() };
        let is_suspect = controller.take_unanswered() && !by_user;
        let transition = match controller.state() {
            bindings::NVME_CTRL_LIVE => Transition::Live,
            bindings::NVME_CTRL_RESETTING | bindings::NVME_CTRL_CONNECTING => {
                Transition::Reset { is_suspect }
            }
            bindings::NVME_CTRL_DELETING => Transition::Deleting { by_user },
            bindings::NVME_CTRL_DEAD => Transition::Dead { by_user },
            _ => Transition::Other,
        };
        watcher.state_changed(link, transition);
    }
}

/// The table's value for a controller. Every callback finds it by the controller's address.
pub(super) struct Watch<W: Watcher> {
    /// Only `attach` and `remove_device` touch this.
    hooks: UnsafeCell<Option<(StateHook, Files)>>,
    pub(super) watcher: W,
    pub(super) link: Link,
}

// SAFETY: The hooks can be undone on any thread, and the other fields are `Send`.
unsafe impl<W: Watcher> Send for Watch<W> {}

// SAFETY: The class's mutex is held for all use of `hooks`, and the other fields are `Sync`.
unsafe impl<W: Watcher> Sync for Watch<W> {}

/// The class interface's `add_dev`.
///
/// # Safety
///
/// The caller must be the driver core, on behalf of a `Registration<W>`.
pub(super) unsafe extern "C" fn add_device<W: Watcher>(device: *mut bindings::device) {
    // SAFETY: The device is of the `nvme` class, and its name is a C string.
    let name = unsafe { string::text((*device).kobj.name) };
    // SAFETY: `remove_device` is called before the device is unregistered, and drops the result.
    match unsafe { Controller::new(device) } {
        Ok(controller) => {
            // SAFETY: The caller holds the class's mutex, and the registration exists.
            if let Err(error) = unsafe { attach::<W>(controller) } {
                pr_err!("{}: not watched: error {}\n", name, error.to_errno());
                // SAFETY: As above.
                unsafe { remove_device::<W>(device) };
            }
        }
        Err(field) => pr_err!(
            "{}: not watched: struct nvme_ctrl is not as this module was built to expect \
             (field {}); rebuild the module for the NVMe driver that is loaded\n",
            name,
            field
        ),
    }
}

/// # Safety
///
/// As for [`add_device`]. If it fails, [`remove_device`] must follow.
unsafe fn attach<W: Watcher>(controller: Controller) -> Result {
    // SAFETY: The caller acts for the registration.
    let watches = unsafe { Watches::<W>::get() };
    let (key, queue) = (controller.raw, &watches.queue);
    // SAFETY: The queue outlives the table's values. The jobs are first asked for through the
    // table, and `remove_device` stops them before it takes the watch out.
    // INVARIANT: It is lent only from the table, where it stays put.
    let link = unsafe {
        Link {
            given_up: GivenUp::new()?,
            fetch: Work::new(queue, lock_class!(c"fetch"), run::<W, true>, key.cast())?,
            announce: Work::new(queue, lock_class!(c"announce"), run::<W, false>, key.cast())?,
            controller,
        }
    };
    let watcher = W::new(&watches.common)?;
    let watch = Watch {
        hooks: UnsafeCell::new(None),
        watcher,
        link,
    };
    watches.table.insert(key, watch)?;

    // SAFETY: Only `remove_device` removes it, under the mutex that the caller holds. It drops the
    // hooks first, so the controller and the watch outlive them.
    let watch = unsafe {
        let watch = watches.table.get(key).ok_or(ENODEV)?;
        let controller = &watch.link.controller;
        let state_hook = StateHook::new::<W>(controller)?;
        // Before the files exist, so that nobody can ask a live controller and hear that it is not.
        controller.with_state_fixed(|| watches.tell_state(watch));
        let files = Files::new(&controller.device)?;
        *watch.hooks.get() = Some((state_hook, files));
        watch
    };
    watch.watcher.attached(&watch.link);
    Ok(())
}

/// The class interface's `remove_dev`.
///
/// A controller that goes has lost its admin queue by now, so a fetch is over or about to be.
///
/// # Safety
///
/// As for [`add_device`].
pub(super) unsafe extern "C" fn remove_device<W: Watcher>(device: *mut bindings::device) {
    let key = controller::containing(device);
    // SAFETY: The caller acts for the registration.
    let table = &unsafe { Watches::<W>::get() }.table;
    // SAFETY: Only this function removes it, below, and the class's mutex is held.
    if let Some(watch) = unsafe { table.get(key) } {
        let Watch { watcher, link, .. } = watch;
        watcher.detaching();
        // SAFETY: The class's mutex is held.
        unsafe { *watch.hooks.get() = None };
        link.fetch.stop();
        link.announce.stop();
        watcher.detached(link);
    }
    table.remove(key);
}

/// # Safety
///
/// The caller must be a job of the watch on the controller `key`.
unsafe fn run<W: Watcher, const IS_FETCH: bool>(key: *mut c_void) {
    // SAFETY: A watch's jobs are stopped before it is removed, and before the registration goes.
    let (watches, watch) = unsafe {
        let watches = Watches::<W>::get();
        (watches, watches.table.get(key.cast()))
    };
    if let Some(Watch { watcher, link, .. }) = watch {
        let job = if IS_FETCH { Job::Fetch } else { Job::Announce };
        watcher.run(link, &watches.common, job);
    }
}

/// A controller's files in sysfs. Once this is dropped, no call on them is running.
///
/// # Invariants
///
/// The kobject is valid, and has `nel_groups`.
struct Files(*mut bindings::kobject);

impl Files {
    /// # Safety
    ///
    /// `device` and its watch must outlive the result.
    unsafe fn new(device: &Device) -> Result<Self> {
        let groups = (&raw mut bindings::nel_groups).cast();
        // SAFETY: The device is registered, and the groups are static. It creates all or none.
        to_result(unsafe { bindings::sysfs_create_groups(device.kobject(), groups) })?;
        // INVARIANT: They have just been created, and the caller keeps the kobject valid.
        Ok(Self(device.kobject()))
    }
}

impl Drop for Files {
    fn drop(&mut self) {
        // SAFETY: By the invariant, the files exist. Each node is held until after its last use.
        unsafe {
            let node = |name| bindings::nel_sysfs_get_dirent(self.0, string::pointer(name));
            let nodes = [c"error_log", c"error_log_failures"].map(node);
            bindings::sysfs_remove_groups(self.0, (&raw mut bindings::nel_groups).cast());
            // The removal itself wakes nobody who waits in `poll()`.
            for node in nodes.into_iter().filter(|node| !node.is_null()) {
                bindings::kernfs_notify(node);
                bindings::kernfs_put(node);
            }
        }
    }
}

/// An entry in the wait queue that the core wakes at each change of a controller's state.
///
/// # Invariants
///
/// `entry` is in `queue`, which is valid.
struct StateHook {
    queue: *mut bindings::wait_queue_head,
    entry: Pin<KBox<Opaque<bindings::wait_queue_entry>>>,
}

impl StateHook {
    /// # Safety
    ///
    /// `controller` and the `Registration<W>` must outlive the result.
    unsafe fn new<W: Watcher>(controller: &Controller) -> Result<Self> {
        let entry = Opaque::new(bindings::wait_queue_entry {
            func: Some(on_state_change::<W>),
            private: controller.raw.cast(),
            ..Default::default()
        });
        let entry: Pin<KBox<_>> = KBox::new(entry, GFP_KERNEL)?.into();
        // SAFETY: The core sets up the queue before it adds the device, and the entry is pinned.
        unsafe {
            let queue = &raw mut (*controller.raw).state_wq;
            bindings::add_wait_queue(queue, entry.get());
            // INVARIANT: It has just been added, and the caller keeps the queue valid.
            Ok(Self { queue, entry })
        }
    }
}

impl Drop for StateHook {
    fn drop(&mut self) {
        // SAFETY: By the invariant, it is in that queue. This takes the lock that the entry's
        // function is called under, so no call is running afterwards.
        unsafe { bindings::remove_wait_queue(self.queue, self.entry.get()) };
    }
}

/// # Safety
///
/// `entry` must be that of a [`StateHook`] that was made for `W`.
unsafe extern "C" fn on_state_change<W: Watcher>(
    entry: *mut bindings::wait_queue_entry,
    _mode: c_uint,
    _flags: c_int,
    _key: *mut c_void,
) -> c_int {
    // SAFETY: The hook exists, and so the registration does. The core wakes this queue only as it
    // changes the state, with the controller's lock held.
    unsafe {
        let (watches, key) = (Watches::<W>::get(), (*entry).private);
        (watches.table).with(key.cast(), |watch| watches.tell_state(watch));
    }
    0
}
