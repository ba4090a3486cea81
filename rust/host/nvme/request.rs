// SPDX-License-Identifier: GPL-2.0

//! A command of the module's, on its way to the controller and back.
//!
//! The core answers a timeout with a reset, which ends every other command too. So these requests
//! have no timeout, and the module must be able to walk away from one, even to be unloaded. The
//! block layer frees the request by itself, and the only way back into the module is the bio's
//! `bi_end_io`. A chained bio calls that when an atomic count reaches zero. Raising the count while
//! it is not zero therefore cuts that way for certain; the price is the memory, which must stay.

use super::controller::Controller;
use crate::errlog::schedule::FetchError;
use crate::errlog::spec::status::Status;
use crate::errlog::time::{Nanos, MILLISECOND};
use crate::host::bindings;
use crate::host::linux::work::Work;
use core::cell::Cell;
use core::ffi::c_void;
use core::mem::offset_of;
use core::ptr::NonNull;
use core::sync::atomic::{AtomicU8, Ordering::AcqRel, Ordering::Acquire};
use kernel::alloc::flags::{__GFP_NOWARN, __GFP_ZERO};
use kernel::error::to_result;
use kernel::prelude::*;
use kernel::types::Opaque;

/// Some controllers write on to the end of their 4 KiB page, past the length that was asked for.
const CONTROLLER_PAGE: usize = 4096;

/// Its address marks the module's requests.
static MARK: u8 = 0;

/// What a command has read.
///
/// # Invariants
///
/// The capacity of `buffer` comes from `kmalloc`, with a size that is a power of two and at least
/// 4 KiB, and so is aligned to that. It is no shorter than `length`, and all of it is initialised.
pub(crate) struct Page {
    buffer: KVec<u8>,
    length: usize,
}

impl Page {
    fn zeroed(length: usize) -> Result<Self> {
        let size = length.max(CONTROLLER_PAGE).next_power_of_two();
        // INVARIANT: `KVec` uses `kmalloc`, with just that size. That zeroes by the word, whereas
        // filling a `KVec` goes by the byte.
        Ok(Self {
            buffer: KVec::with_capacity(size, GFP_KERNEL | __GFP_NOWARN | __GFP_ZERO)?,
            length,
        })
    }

    /// Whether its bytes are all zero.
    pub(crate) fn is_blank(&self) -> bool {
        (self.bytes().chunks(64)).all(|chunk| chunk.iter().fold(0, |all, byte| all | byte) == 0)
    }

    /// The bytes that were asked for.
    pub(crate) fn bytes(&self) -> &[u8] {
        // SAFETY: By the invariants, they are allocated and initialised. A command writes to them
        // only while its `Request` has the page.
        unsafe { core::slice::from_raw_parts(self.buffer.as_ptr(), self.length) }
    }
}

impl From<Error> for FetchError {
    fn from(error: Error) -> Self {
        Self::Host(error.to_errno())
    }
}

/// The core's part of a request, which follows the block layer's. Nothing is read.
pub(super) fn private(request: *mut bindings::request) -> *mut bindings::nvme_request {
    request.wrapping_add(1).cast()
}

/// The hardware context of `request`, unless freeing it cleared that. In a reset, 6.1 can cancel
/// a request that has just ended, and so complete it again, while or after it is freed.
///
/// # Safety
///
/// `request` must point to a request's memory, in use or not.
pub(super) unsafe fn context(
    request: *mut bindings::request,
) -> Option<NonNull<bindings::blk_mq_hw_ctx>> {
    // SAFETY: The caller promises it. Another CPU may be clearing the field.
    NonNull::new(unsafe { (&raw const (*request).mq_hctx).read_volatile() })
}

/// Whether the module sent `request`.
///
/// # Safety
///
/// `request` must be valid.
pub(super) unsafe fn is_own(request: *mut bindings::request) -> bool {
    // SAFETY: The caller promises it.
    unsafe { (*request).end_io_data == mark() }
}

fn mark() -> *mut c_void {
    (&raw const MARK).cast_mut().cast()
}

/// A request that has not been sent.
///
/// # Invariants
///
/// This value owns the request, which is of a controller's admin queue.
pub(super) struct Tag(NonNull<bindings::request>);

impl Tag {
    /// # Safety
    ///
    /// `request` must be new, from a controller's admin queue, and the caller's to give.
    pub(super) unsafe fn new(request: NonNull<bindings::request>) -> Self {
        // INVARIANT: The caller promises it.
        Self(request)
    }
}

impl Drop for Tag {
    fn drop(&mut self) {
        // SAFETY: By the invariant, it is ours.
        unsafe { bindings::blk_mq_free_request(self.0.as_ptr()) };
    }
}

/// The bits of [`Transfer::progress`].
const ENDED: u8 = 1;
const GIVEN_UP: u8 = 2;

/// What the sender shares with the completion path.
struct Transfer {
    bio: Opaque<bindings::bio>,
    vector: Opaque<bindings::bio_vec>,
    /// Completed as the last thing that `on_end` does. An unload also waits for that to return.
    done: Opaque<bindings::completion>,
    progress: AtomicU8,
    /// Written before `ENDED` is set, and read after.
    result: Cell<Result<(), FetchError>>,
    /// It reads a log. The core itself sends Identify at each reset, so that is above suspicion.
    is_counted: bool,
    request: *mut bindings::request,
    controller: *const Controller,
    /// Runs if the command ends after it was given up.
    job: *const Work,
}

/// A command that has been sent.
///
/// # Invariants
///
/// `transfer` is from a `KBox` that this value owns, and its bio has been submitted with `page`,
/// which is taken out only after the end. Its controller and its job outlive this value.
pub(super) struct Request {
    transfer: NonNull<Transfer>,
    page: Option<Page>,
    /// How long the core would have waited for it.
    pub(super) timeout: Nanos,
}

// SAFETY: Nothing in it belongs to a thread.
unsafe impl Send for Request {}

impl Request {
    /// Sends `command`, which reads `length` bytes.
    ///
    /// # Safety
    ///
    /// `tag` must be `controller`'s, and its queue must be held during the call. The result must be
    /// dropped before `controller` and `job` are dropped or moved.
    pub(super) unsafe fn send(
        tag: Tag,
        command: &mut bindings::nvme_command,
        length: usize,
        controller: &Controller,
        job: &Work,
    ) -> Result<Self, FetchError> {
        let request = tag.0.as_ptr();
        // SAFETY: Every kind of command begins with its opcode.
        let opcode = unsafe { command.__bindgen_anon_1.common.opcode };
        let is_counted = u32::from(opcode) == bindings::nvme_admin_get_log_page;
        let mut page = Page::zeroed(length)?;
        let transfer = Transfer {
            bio: Opaque::uninit(),
            vector: Opaque::uninit(),
            done: Opaque::uninit(),
            progress: AtomicU8::new(0),
            result: Cell::new(Ok(())),
            is_counted,
            request,
            controller,
            job,
        };
        let transfer = KBox::new(transfer, GFP_KERNEL).map_err(Error::from)?;
        // From here on the `Request` frees it, or the one early return.
        let transfer = NonNull::from(KBox::leak(transfer));
        // A bounce buffer is only as long as the mapping. A fabric checks the length itself.
        let mapped = if controller.is_fabrics() {
            length
        } else {
            length.next_multiple_of(CONTROLLER_PAGE)
        };

        // SAFETY: The request is ours and from an NVMe queue, and the transfer stays where it is.
        // By its invariants the page is contiguous, fit for DMA, and long enough.
        let timeout = unsafe {
            let shared = transfer.as_ref();
            let (bio, buffer) = (shared.bio.get(), page.buffer.as_mut_ptr().cast());
            bindings::nel_init_completion(shared.done.get());
            bindings::nel_bio_init(
                bio,
                shared.vector.get(),
                buffer,
                mapped as u32,
                Some(on_end),
            );
            if let Err(error) = to_result(bindings::blk_rq_append_bio(request, bio)) {
                drop(KBox::from_raw(transfer.as_ptr()));
                return Err(error.into());
            }
            bindings::nvme_init_request(request, command);
            // The core turns a user's command away from a controller that is starting up.
            (*private(request)).flags |= bindings::NVME_REQ_USERCMD as u8;
            (*request).end_io_data = mark();
            match core::mem::replace(&mut (*request).timeout, u32::MAX) {
                0 => bindings::nel_jiffies_to_msecs((*(*request).q).rq_timeout),
                own => bindings::nel_jiffies_to_msecs(own),
            }
        };

        if is_counted {
            controller.command_sent();
        }
        core::mem::forget(tag);
        // SAFETY: The request is set up, and the block layer frees it, since it has no `end_io`.
        unsafe { bindings::nel_blk_execute_rq_now(request) };
        // INVARIANT: It has just been submitted, and the caller promises the rest.
        Ok(Self {
            transfer,
            page: Some(page),
            timeout: u64::from(timeout).saturating_mul(MILLISECOND),
        })
    }

    /// Sleeps until it has ended, but for no more than `milliseconds`.
    pub(super) fn wait(&self, milliseconds: u32) {
        // SAFETY: By the invariant, the completion is initialised.
        unsafe { bindings::nel_wait_for_completion(self.transfer().done.get(), milliseconds) };
    }

    /// Has the job run when it ends, unless it has ended already.
    pub(super) fn give_up(&self) {
        self.transfer().progress.fetch_or(GIVEN_UP, AcqRel);
    }

    /// How it ended, if it has. There is one page to take.
    pub(super) fn take_result(&mut self) -> Option<Result<Page, FetchError>> {
        let has_ended = self.transfer().progress.load(Acquire) & ENDED != 0;
        let result = has_ended.then(|| self.transfer().result.get())?;
        Some(result.and_then(|()| self.page.take().ok_or(EIO.into())))
    }

    fn transfer(&self) -> &Transfer {
        // SAFETY: By the invariant, it is valid.
        unsafe { self.transfer.as_ref() }
    }
}

impl Drop for Request {
    fn drop(&mut self) {
        let (bio, done) = (self.transfer().bio.get(), self.transfer().done.get());
        // SAFETY: By the invariant, the bio has been submitted. Either `on_end` is kept from ever
        // running, and nothing is freed; or it has been or will be called, and is waited for.
        unsafe {
            if bindings::nel_bio_keep_from_ending(bio) {
                bindings::nel_kmemleak_ignore(self.transfer.as_ptr().cast());
                if let Some(page) = self.page.take() {
                    bindings::nel_kmemleak_ignore(page.buffer.as_ptr().cast());
                    core::mem::forget(page);
                }
            } else {
                bindings::wait_for_completion(done);
                bindings::bio_uninit(bio);
                drop(KBox::from_raw(self.transfer.as_ptr()));
            }
        }
    }
}

/// # Safety
///
/// The caller must be the block layer, ending the bio of a [`Request`].
unsafe extern "C" fn on_end(bio: *mut bindings::bio) {
    // SAFETY: The bio is that field of a `Transfer`. Its `Request` is not gone before `done` is
    // completed, and so neither are the controller and the job. A request outlasts its bios' end.
    unsafe {
        let transfer = bio.byte_sub(offset_of!(Transfer, bio)).cast::<Transfer>();
        let (request, controller) = ((*transfer).request, &*(*transfer).controller);
        let status = Status((*private(request)).status);
        let flags = u32::from((*private(request)).flags);
        // Fibre Channel shows a cancellation by the status alone.
        let was_cancelled = flags & bindings::NVME_REQ_CANCELLED != 0 || status.is_from_host();
        let has_failed = bindings::nel_bio_has_failed(bio);
        if (*transfer).is_counted && !was_cancelled {
            controller.command_answered();
        }
        (*transfer)
            .result
            .set(if has_failed && (*request).deadline == 0 {
                // It was never started.
                Err(controller.unless_down(EIO.into()))
            } else if status.0 != 0 {
                Err(FetchError::Status(status))
            } else if was_cancelled || has_failed {
                Err(EIO.into())
            } else {
                Ok(())
            });
        if (*transfer).progress.fetch_or(ENDED, AcqRel) & GIVEN_UP != 0 {
            (*(*transfer).job).run_at(0);
        }
        bindings::complete_all((*transfer).done.get());
    }
}
