// SPDX-License-Identifier: GPL-2.0

//! The three commands that the module sends, and the restraint with which it sends them.

use super::controller::Controller;
use super::notes::NO_SENDER;
use super::request::{self, Page, Request, Tag};
use crate::errlog::schedule::{FetchError, Unanswered};
use crate::errlog::spec::entry::{Entry, MAX_SLOTS, SIZE};
use crate::errlog::time::SECOND;
use crate::host::bindings;
use crate::host::linux::work::Work;
use crate::host::linux::{clock, mutex, suspend, Mutex};
use core::ffi::c_void;
use core::mem::{offset_of, size_of};
use core::ptr::NonNull;
use kernel::prelude::*;

macro_rules! assert_same_place {
    ($($ours:ident = $theirs:ident),*) => {$(
        static_assert!(offset_of!(Entry, $ours) == offset_of!(bindings::nvme_error_slot, $theirs));
    )*};
}

static_assert!(size_of::<Entry>() == size_of::<bindings::nvme_error_slot>());
assert_same_place!(
    error_count = error_count,
    sqid = sqid,
    cmdid = cmdid,
    status_field = status_field,
    parm_error_location = param_error_location,
    lba = lba,
    nsid = nsid,
    vs = vs,
    cs = cs
);

/// Retain Asynchronous Event, in dword 10 of Get Log Page.
const RAE: u32 = 1 << 15;

/// How often a wait looks whether an unload or a suspend is waiting for it.
const GLANCE_MILLISECONDS: u32 = 250;

/// Commands that nobody waits for any more. Each holds one of the 30 or so admin tags.
pub(super) struct GivenUp(Mutex<[Option<Request>; 8]>);

impl GivenUp {
    pub(super) fn new() -> Result<Self> {
        Ok(Self(mutex!([const { None }; 8])?))
    }
}

/// A controller's admin queue, as the fetch job uses it. All of this sleeps.
///
/// # Invariants
///
/// `given_up` is dropped before `controller` and `job`, which do not move until then.
pub(crate) struct Admin<'a> {
    pub(super) controller: &'a Controller,
    pub(super) job: &'a Work,
    pub(super) given_up: &'a GivenUp,
}

impl Admin<'_> {
    /// Asks how many entries the log holds.
    pub(crate) fn read_slots(&self) -> Result<usize, FetchError> {
        let (identify, cns) = (bindings::nvme_admin_identify, bindings::NVME_ID_CNS_CTRL);
        let page = self.read(identify, 0, cns, size_of::<bindings::nvme_id_ctrl>())?;
        let elpe = page.bytes().get(offset_of!(bindings::nvme_id_ctrl, elpe));
        Ok(usize::from(*elpe.ok_or(EIO)?).saturating_add(1))
    }

    /// Reads the log's first `slots` entries. That unmasks Error events, unless it `retains_event`.
    pub(crate) fn read_error_log(
        &self,
        slots: usize,
        retains_event: bool,
    ) -> Result<Page, FetchError> {
        let length = slots.clamp(1, MAX_SLOTS).saturating_mul(SIZE);
        let rae = if retains_event { RAE } else { 0 };
        self.read_log(bindings::NVME_LOG_ERROR | rae, length)
    }

    /// Reads the SMART page, and leaves its events as they are.
    pub(crate) fn read_smart(&self) -> Result<Page, FetchError> {
        if !self.controller.has_rae() {
            return Err(FetchError::NoLog);
        }
        let length = size_of::<bindings::nvme_smart_log>();
        self.read_log(bindings::NVME_LOG_SMART | RAE, length)
    }

    /// Frees the commands that were given up and have ended since.
    pub(crate) fn reap(&self) -> Unanswered {
        let mut unanswered = Unanswered::default();
        for place in self.given_up.0.lock().iter_mut() {
            match place.as_mut().map(Request::take_result) {
                None => {}
                Some(None) => unanswered.left = unanswered.left.saturating_add(1),
                Some(Some(result)) => {
                    unanswered.one_was_served |= result.is_ok();
                    *place = None;
                }
            }
        }
        unanswered
    }

    fn read_log(&self, page: u32, length: usize) -> Result<Page, FetchError> {
        let last_dword = (length / 4).saturating_sub(1) as u32;
        let (opcode, nsid) = (bindings::nvme_admin_get_log_page, bindings::NVME_NSID_ALL);
        self.read(opcode, nsid, (last_dword << 16) | page, length)
    }

    /// Sends a command that reads `length` bytes, and waits for as long as the core would.
    fn read(&self, opcode: u32, nsid: u32, cdw10: u32, length: usize) -> Result<Page, FetchError> {
        let mut command = bindings::nvme_command::default();
        for (index, dword) in [(0, opcode), (1, nsid), (10, cdw10)] {
            // SAFETY: A command is 16 dwords, and aligned for them.
            unsafe {
                (&raw mut command)
                    .cast::<u32>()
                    .add(index)
                    .write(dword.to_le())
            };
        }
        let mut given_up = self.given_up.0.lock();
        let place = given_up.iter_mut().find(|place| place.is_none());
        let place = place.ok_or(FetchError::Busy)?;

        let (controller, job) = (self.controller, self.job);
        let queue = Queue::get(controller).ok_or(FetchError::NotLive)?;
        let tag = queue.spare_tag(controller)?;
        // SAFETY: The tag is this controller's, and its queue is held. The request is dropped here
        // or with `given_up`, and so by the invariant before the controller and the job.
        let request = unsafe { Request::send(tag, &mut command, length, controller, job) };
        let mut request = request?;
        drop(queue);

        let sent = clock::now();
        let error = loop {
            request.wait(GLANCE_MILLISECONDS);
            if let Some(result) = request.take_result() {
                return result;
            }
            // A sound controller gets a second, because an unload cannot free what it leaves.
            match clock::now().saturating_sub(sent) {
                waited if waited >= request.timeout => break FetchError::TimedOut,
                SECOND.. if job.is_stopping() => break ENODEV.into(),
                SECOND.. if suspend::has_begun() => break FetchError::Busy,
                _ => {}
            }
        };
        request.give_up();
        request.take_result().unwrap_or_else(|| {
            *place = Some(request);
            Err(error)
        })
    }
}

/// A controller's admin queue.
///
/// # Invariants
///
/// This value holds a reference to `raw`.
struct Queue {
    raw: NonNull<bindings::request_queue>,
    /// How many tags it has for commands such as these.
    tags: u32,
}

impl Queue {
    /// `None` unless the controller is live.
    fn get(controller: &Controller) -> Option<Self> {
        // SAFETY: By its invariant, the controller is valid. A live one has an admin queue and its
        // tag set, and keeps them until after a change of state, which this lock holds off.
        controller.with_state_fixed(|| unsafe {
            let raw = NonNull::new(controller.is_live().then(|| (*controller.raw).admin_q)?)?;
            let set = (*raw.as_ptr()).tag_set;
            let tags = (*set).queue_depth.saturating_sub((*set).reserved_tags);
            // INVARIANT: This takes the reference.
            bindings::blk_get_queue(raw.as_ptr()).then(|| Self { raw, tags })
        })
    }

    /// Takes a tag if that leaves one for the core, which waits for a tag with no timeout.
    fn spare_tag(&self, controller: &Controller) -> Result<Tag, FetchError> {
        if self.tags < 2 {
            return Err(FetchError::OneTag);
        }
        let queue = self.raw.as_ptr();
        let operation = bindings::REQ_OP_DRV_IN | NO_SENDER;
        let flags = bindings::NEL_BLK_MQ_REQ_NOWAIT;
        // SAFETY: By the invariant, the queue is valid. If it is dying, this fails.
        let request = unsafe { bindings::blk_mq_alloc_request(queue, operation, flags) };
        if let errno @ -4095..=-1 = request as isize {
            let is_busy = errno as i32 == EAGAIN.to_errno();
            let error = if is_busy {
                FetchError::Busy
            } else {
                FetchError::Host(errno as i32)
            };
            return Err(controller.unless_down(error));
        }
        // SAFETY: It has just been allocated from that queue.
        let tag = unsafe { Tag::new(NonNull::new(request).ok_or(EIO)?) };

        let mut taken = 1u32;
        // SAFETY: The request is valid and an NVMe one, and keeps the tag set from being freed.
        // `count` gets a `u32`, and only during the call.
        let owner = unsafe {
            let total = (&raw mut taken).cast();
            bindings::blk_mq_tagset_busy_iter((*queue).tag_set, Some(count), total);
            (*request::private(request)).ctrl
        };
        if owner != controller.raw {
            pr_err!(
                "nvme{}: struct nvme_request is not as built for\n",
                controller.id()
            );
            Err(FetchError::NoLog)
        } else if !controller.is_live() {
            // Sent now, it would wait on the quiesced queue until the controller is back.
            Err(FetchError::NotLive)
        } else if taken >= self.tags {
            Err(FetchError::Busy)
        } else {
            Ok(tag)
        }
    }
}

impl Drop for Queue {
    fn drop(&mut self) {
        // SAFETY: By the invariant, the reference is ours to give up.
        unsafe { bindings::blk_put_queue(self.raw.as_ptr()) };
    }
}

/// # Safety
///
/// `total` must be a `u32` that nothing else is using.
unsafe extern "C" fn count(_request: *mut bindings::request, total: *mut c_void) -> bool {
    // SAFETY: The caller promises it.
    let total = unsafe { &mut *total.cast::<u32>() };
    *total = total.saturating_add(1);
    true
}
