// SPDX-License-Identifier: GPL-2.0

//! The NVMe core's `struct nvme_ctrl`.

use crate::errlog::schedule::FetchError;
use crate::host::bindings;
use crate::host::linux::{string, Device};
use core::mem::offset_of;
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// The first version of the specification in which Get Log Page has the RAE bit: 1.3.
const RAE_VERSION: u32 = 0x0001_0300;

/// Reads a field that the core may be writing.
macro_rules! read_once {
    ($controller:expr, $field:ident) => {
        // SAFETY: By the invariant of `Controller` the pointer is valid, and the field is an
        // aligned scalar. A volatile read of one is `READ_ONCE`.
        unsafe { (&raw const (*$controller.raw).$field).read_volatile() }
    };
}

/// A controller.
///
/// # Invariants
///
/// `raw` is a controller whose device is registered, and whose layout has passed the checks.
pub(crate) struct Controller {
    pub(super) raw: *mut bindings::nvme_ctrl,
    /// Its device.
    pub(crate) device: Device,
    /// The module's reads of a log that it has not answered since its last change of state.
    unanswered: AtomicU32,
}

// SAFETY: A controller belongs to no thread.
unsafe impl Send for Controller {}

// SAFETY: Fields that change are read with `READ_ONCE` or under its lock. That lock, its wait
// queue and its work are written by the kernel's own functions, and `cap` atomically.
unsafe impl Sync for Controller {}

/// The controller that `device` is a part of, if it is one. Nothing is read.
pub(super) fn containing(device: *mut bindings::device) -> *mut bindings::nvme_ctrl {
    let offset = offset_of!(bindings::nvme_ctrl, ctrl_device);
    device.wrapping_byte_sub(offset).cast()
}

impl Controller {
    /// Checks that the core's struct is laid out as this module was built to expect.
    ///
    /// # Safety
    ///
    /// `device` must be of the `nvme` class, and stay registered until the result is dropped.
    pub(super) unsafe fn new(device: *mut bindings::device) -> Result<Self, &'static str> {
        let raw = containing(device);
        let check = |holds: bool, field| if holds { Ok(()) } else { Err(field) };
        // SAFETY: The device is valid. Once it has confirmed where its controller begins, fields
        // of that are read but not followed. The core sets all of these before it adds the device.
        unsafe {
            check((*device).driver_data == raw.cast(), "ctrl_device")?;
            check((*raw).device == device, "device")?;
            check((*raw).dev == (*device).parent, "dev")?;
            let number = string::text((*device).kobj.name).strip_prefix("nvme");
            check(
                number.and_then(|number| number.parse().ok()) == Some((*raw).instance),
                "instance",
            )?;
            // This one lies beyond every field that the module follows or locks.
            let keep_alive = (*raw).ka_cmd.__bindgen_anon_1.common.opcode;
            check(
                u32::from(keep_alive) == bindings::nvme_admin_keep_alive,
                "ka_cmd",
            )?;
        }
        // INVARIANT: The caller promises the one half, and the other has been checked.
        let this = Self {
            raw,
            // SAFETY: The caller promises that it stays registered.
            device: unsafe { Device::new(device) },
            unanswered: AtomicU32::new(0),
        };
        check(this.state() <= bindings::NVME_CTRL_DEAD, "state")?;
        Ok(this)
    }

    /// The N of `nvmeN`.
    pub(crate) fn id(&self) -> i32 {
        read_once!(self, instance)
    }

    /// Whether it takes commands.
    pub(crate) fn is_live(&self) -> bool {
        self.state() == bindings::NVME_CTRL_LIVE
    }

    /// Whether it is reached over a fabric.
    pub(crate) fn is_fabrics(&self) -> bool {
        !read_once!(self, opts).is_null()
    }

    /// Whether that is TCP.
    pub(super) fn is_tcp(&self) -> bool {
        // SAFETY: By the invariant it is valid. Its operations never change, and have a name.
        unsafe { string::text((*(*self.raw).ops).name) == "tcp" }
    }

    /// Whether it is a discovery controller. This is known once it has been live.
    pub(crate) fn is_discovery(&self) -> bool {
        let subsystem = self.subsystem();
        // SAFETY: The core publishes the subsystem once it is set up, and keeps it until the
        // controller is freed.
        !subsystem.is_null() && unsafe { (*subsystem).subtype } == bindings::NVME_NQN_DISC
    }

    /// Its model number and its serial number, once it has been identified.
    pub(crate) fn identity(&self) -> Option<[&[u8]; 2]> {
        let subsystem = self.subsystem();
        // SAFETY: As in `is_discovery`. The core never changes these two fields afterwards.
        (!subsystem.is_null()).then(|| unsafe {
            [
                (*subsystem).model.as_slice(),
                (*subsystem).serial.as_slice(),
            ]
        })
    }

    pub(super) fn state(&self) -> bindings::nvme_ctrl_state {
        read_once!(self, state)
    }

    /// OAES: the notices that it offers.
    pub(super) fn notices(&self) -> u32 {
        read_once!(self, oaes)
    }

    /// Whether a log can be read without unmasking its events.
    pub(crate) fn has_rae(&self) -> bool {
        read_once!(self, vs) >= RAE_VERSION
    }

    /// The most bytes that one command can transfer.
    pub(crate) fn max_transfer(&self) -> usize {
        (read_once!(self, max_hw_sectors) as usize).saturating_mul(512)
    }

    /// Calls `f` with its lock held, which a change of state takes. `f` must not sleep.
    pub(super) fn with_state_fixed<R>(&self, f: impl FnOnce() -> R) -> R {
        // SAFETY: By the invariant, the lock is valid.
        let flags = unsafe { bindings::nel_spin_lock_irqsave(&raw mut (*self.raw).lock) };
        let result = f();
        // SAFETY: This thread took it above, which gave `flags`.
        unsafe { bindings::nel_spin_unlock_irqrestore(&raw mut (*self.raw).lock, flags) };
        result
    }

    /// Whatever went wrong on a controller that is down went wrong for that reason.
    pub(super) fn unless_down(&self, error: FetchError) -> FetchError {
        if self.is_live() {
            error
        } else {
            FetchError::NotLive
        }
    }

    pub(super) fn command_sent(&self) {
        self.unanswered.fetch_add(1, Relaxed);
    }

    /// A command that was cancelled stays unanswered: some drivers cancel before they change state.
    pub(super) fn command_answered(&self) {
        // It is zero if the state has changed meanwhile.
        let _ = (self.unanswered).fetch_update(Relaxed, Relaxed, |count| count.checked_sub(1));
    }

    /// Whether any is unanswered. The count starts again.
    pub(super) fn take_unanswered(&self) -> bool {
        self.unanswered.swap(0, Relaxed) > 0
    }

    /// Null until it has been identified.
    pub(super) fn subsystem(&self) -> *mut bindings::nvme_subsystem {
        read_once!(self, subsys)
    }
}
