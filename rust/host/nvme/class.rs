// SPDX-License-Identifier: GPL-2.0

//! Hearing of every controller that is there, comes or goes.
//!
//! The `nvme` class is not exported, and can only be read off a controller. While there is none, a
//! probe waits for the first NVMe command, which every controller sends before it is live.

use crate::host::bindings;
use crate::host::linux::probe::{Probe, Tracepoint};
use crate::host::linux::work::{Work, Workqueue};
use crate::host::linux::{lock_class, string};
use core::ffi::c_void;
use core::mem::offset_of;
use core::ptr::NonNull;
use kernel::error::to_result;
use kernel::prelude::*;
use kernel::sync::{new_mutex, Mutex};

/// The `class_interface` with the `nvme` class. The driver core calls it under one mutex.
///
/// # Invariants
///
/// It is registered if and only if `is_registered`.
struct Interface {
    callbacks: bindings::nel_callbacks,
    is_registered: bool,
    /// Runs the search at each NVMe command.
    first_command: Option<Probe>,
}

impl Interface {
    /// Registers, if the class can be found by now.
    fn search(&mut self) -> Result {
        if self.is_registered {
            return Ok(());
        }
        let Some(class) = find_class() else {
            return Ok(());
        };
        // SAFETY: The class is static in the NVMe core, which this module pins. The caller of
        // `Listener::new` answers for the callbacks, and for the interface's being free.
        to_result(unsafe { bindings::nel_interface_register(class.as_ptr(), &self.callbacks) })?;
        // INVARIANT: It has just been registered.
        self.is_registered = true;
        self.first_command = None;
        Ok(())
    }
}

impl Drop for Interface {
    fn drop(&mut self) {
        if self.is_registered {
            // SAFETY: By the invariant, it is registered.
            unsafe { bindings::nel_interface_unregister() };
        }
    }
}

/// Has `add` called for each controller, and `remove` when that goes or this is dropped.
pub(super) struct Listener {
    search: KBox<Work>,
    interface: Pin<KBox<Mutex<Interface>>>,
}

impl Listener {
    /// # Safety
    ///
    /// `queue` must outlive the result, and `setup_cmd` be `nvme_setup_cmd`. Until the result is
    /// dropped, it must be safe to call the functions in `callbacks` with devices of the `nvme`
    /// class, and no other listener may exist.
    pub(super) unsafe fn new(
        queue: &Workqueue,
        setup_cmd: Tracepoint,
        callbacks: bindings::nel_callbacks,
    ) -> Result<Self> {
        // INVARIANT: It is not registered.
        let interface = Interface {
            callbacks,
            is_registered: false,
            first_command: None,
        };
        let interface = KBox::pin_init(new_mutex!(interface), GFP_KERNEL)?;
        let argument = (&raw const *interface).cast_mut().cast();
        // SAFETY: The mutex is pinned, and dropped after the work. The caller answers for `queue`.
        let search = unsafe { Work::new(queue, lock_class!(c"search"), search_again, argument) }?;
        let this = Self {
            search: KBox::new(search, GFP_KERNEL)?,
            interface,
        };

        let mut interface = this.interface.lock();
        interface.search()?;
        if !interface.is_registered {
            let work = (&raw const *this.search).cast_mut().cast();
            // SAFETY: The function has that tracepoint's arguments. `drop` removes the probe before
            // the work is freed.
            let probe = unsafe { Probe::new(setup_cmd, on_first_command as *mut c_void, work) }?;
            interface.first_command = Some(probe);
            // A controller may have come and sent its last command meanwhile.
            interface.search()?;
        }
        drop(interface);
        Ok(this)
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        self.interface.lock().first_command = None;
    }
}

/// # Safety
///
/// `work` must be a valid [`Work`].
unsafe extern "C" fn on_first_command(
    work: *mut c_void,
    _request: *mut bindings::request,
    _command: *mut bindings::nvme_command,
) {
    // SAFETY: The caller promises it.
    unsafe { &*work.cast::<Work>() }.run_at(0);
}

/// # Safety
///
/// `interface` must be a valid `Mutex<Interface>`.
unsafe fn search_again(interface: *mut c_void) {
    // SAFETY: The caller promises it.
    let interface = unsafe { &*interface.cast::<Mutex<Interface>>() };
    if let Err(error) = interface.lock().search() {
        pr_err!("cannot watch the nvme class: error {}\n", error.to_errno());
    }
}

/// Looks through all devices for a controller.
fn find_class() -> Option<NonNull<bindings::class>> {
    // Every device is in one kset, which is never freed. A CPU's device is as good a way in as any.
    // SAFETY: It takes any number, and returns null or a static device.
    let cpu = NonNull::new(unsafe { bindings::get_cpu_device(0) })?;
    let entry = offset_of!(bindings::device, kobj.entry);
    let mut found = None;
    // SAFETY: With `list_lock` held the list is stable and its devices are registered. Each is the
    // `kobj` of a `struct device`, whose class outlives it and has a C string for a name.
    unsafe {
        let devices = NonNull::new((*cpu.as_ptr()).kobj.kset)?.as_ptr();
        let head = &raw mut (*devices).list;
        bindings::nel_spin_lock(&raw mut (*devices).list_lock);
        let mut link = (*head).prev;
        while link != head && found.is_none() {
            // Whether the pointer is `const` depends on the kernel.
            let class: *const bindings::class =
                (*link.byte_sub(entry).cast::<bindings::device>()).class;
            found =
                NonNull::new(class.cast_mut()).filter(|_| string::text((*class).name) == "nvme");
            link = (*link).prev;
        }
        bindings::nel_spin_unlock(&raw mut (*devices).list_lock);
    }
    found
}
