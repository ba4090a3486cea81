// SPDX-License-Identifier: GPL-2.0

//! The core's Asynchronous Event Request, without which no event arrives.
//!
//! It has a fixed command id, so two must never be outstanding. It outlives the module and ends
//! with a reset, and so must what the module knows of it. That is therefore kept in the core's copy
//! of the CAP register: the core never looks at its reserved bits, and rereads it only at a reset.

use super::controller::Controller;
use crate::host::bindings;
use core::sync::atomic::{AtomicU64, Ordering::Relaxed};
use kernel::ffi::c_int;

/// The notices that the core knows. Unless a controller offers one, it is never asked for events.
const NOTICES: u32 = (bindings::NVME_AEN_CFG_NS_ATTR
    | bindings::NVME_AEN_CFG_FW_ACT
    | bindings::NVME_AEN_CFG_ANA_CHANGE
    | bindings::NVME_AEN_CFG_DISC_CHANGE) as u32;

/// Bits 23:19 of CAP, and two values that no controller is likely to have put there.
const MARK: u64 = 0x1f << 19;
const SENT: u64 = 0x15 << 19;
const FAILED: u64 = 0x0a << 19;

impl Controller {
    /// Whether a request is outstanding, as far as is known.
    pub(crate) fn is_armed(&self) -> bool {
        let mark = self.cap().load(Relaxed) & MARK;
        let was_sent = self.notices() & NOTICES != 0 || mark == SENT;
        self.is_live() && self.can_send_aer() && was_sent && mark != FAILED
    }

    /// Has the core send a request, if it has sent none since the last reset and never will.
    ///
    /// # Safety
    ///
    /// The caller must hold the controller's lock, so that a reset finds the work and waits for it.
    pub(super) unsafe fn arm(&self) {
        let mark = self.cap().load(Relaxed) & MARK;
        let is_left_out = self.notices() & NOTICES == 0 && !matches!(mark, SENT | FAILED);
        if self.is_live() && is_left_out && self.can_send_aer() && !self.is_discovery() {
            self.mark(SENT);
            // SAFETY: The work is initialised, and the core flushes it when the controller has
            // ceased to be live. The queue is the core's, which this module pins.
            unsafe {
                bindings::nel_queue_work(bindings::nvme_wq, &raw mut (*self.raw).async_event_work);
            }
        }
    }

    fn can_send_aer(&self) -> bool {
        // SAFETY: By the invariant the controller is valid, and its operations never change.
        unsafe { (*(*self.raw).ops).submit_async_event.is_some() }
    }

    fn mark(&self, mark: u64) {
        let marked = |cap| Some((cap & !MARK) | mark);
        // The closure never declines.
        let _ = self.cap().fetch_update(Relaxed, Relaxed, marked);
    }

    fn cap(&self) -> &AtomicU64 {
        // SAFETY: By the invariant it is valid, and aligned. The core writes it only while the
        // controller is not live, after it has waited for the admin queue's completions. The mark
        // is set only on a live controller, under its lock or within such a completion.
        unsafe { AtomicU64::from_ptr(&raw mut (*self.raw).cap) }
    }
}

/// The kprobe on `nvme_complete_async_event`. A request that fails passes no tracepoint, and the
/// core sends no other. This may run as an NMI does, and so takes no lock.
///
/// # Safety
///
/// `registers` must be those at the entry to that function.
pub(super) unsafe extern "C" fn on_completion(
    _probe: *mut bindings::kprobe,
    registers: *mut bindings::pt_regs,
) -> c_int {
    // SAFETY: The arguments are a controller and the status with its phase tag. A controller's
    // device stays until after its queues are gone, and `new` checks the layout first.
    unsafe {
        let raw = bindings::nel_argument(registers, 0) as *mut bindings::nvme_ctrl;
        let status = u16::from_le(bindings::nel_argument(registers, 1) as u16) >> 1;
        if status != 0 {
            let controller = Controller::new(&raw mut (*raw).ctrl_device);
            if let Some(controller) = controller.ok().filter(Controller::is_live) {
                controller.mark(FAILED);
            }
        }
    }
    0
}
