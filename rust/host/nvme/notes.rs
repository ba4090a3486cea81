// SPDX-License-Identifier: GPL-2.0

//! What a request no longer shows when it fails: who sent it, and whether it passed its deadline.
//!
//! Both are noted when they happen, in one word each, and so without a lock.

use super::request::{context, private};
use crate::errlog::memory::Memory;
use crate::errlog::spec::command::{Comm, Sender};
use crate::host::bindings;
use crate::host::linux::{clock, peek, Kernel};
use core::ffi::c_void;
use core::mem::offset_of;
use core::num::NonZeroU32;
use core::sync::atomic::{AtomicU64, Ordering::Relaxed};
use kernel::prelude::*;

/// The words of the hardware queues with one number. Those serve the same CPUs, as a rule, and so
/// no cache line moves between CPUs.
const TAGS: usize = 512;

/// No process id is longer.
const PID_BITS: u32 = 22;

/// The flag of the module's own requests, which get no note. A fetch follows a failure, and its
/// note could replace that of a command which is about to fail too. The flag has no effect on a
/// passthrough request, and one test covers it and the operation.
pub(super) const NO_SENDER: u32 = bindings::NEL_REQ_BACKGROUND;

/// The most jiffies that a driver's timeout handler takes, with a slow console.
const HANDLER_TIME: u32 = 2 * bindings::NEL_HZ;

/// A word for each tag of each queue. Controllers share them, so a note can be overwritten.
///
/// # Invariants
///
/// `last` is an index of `words`, and is all ones.
struct Words {
    words: KVVec<AtomicU64>,
    last: usize,
}

impl Words {
    fn new(queues: usize) -> Result<Self> {
        let length = TAGS
            .saturating_mul(queues)
            .checked_next_power_of_two()
            .ok_or(ENOMEM)?;
        // INVARIANT: That is a power of two.
        Ok(Self {
            words: Kernel::array(length, AtomicU64::default)?,
            last: length.saturating_sub(1),
        })
    }

    /// An index of `words`, by the invariant.
    ///
    /// # Safety
    ///
    /// `context` must be valid.
    unsafe fn index(&self, context: *mut bindings::blk_mq_hw_ctx, tag: i32) -> usize {
        // SAFETY: The caller promises it.
        let queue = unsafe { (*context).queue_num };
        // Every admin queue has the number 0 and the same few tags. Its address sets it apart.
        let tag = tag as usize ^ (context as usize >> 6);
        ((queue as usize).wrapping_mul(TAGS) | (tag % TAGS)) & self.last
    }

    /// # Safety
    ///
    /// `request` and its queue must be valid.
    unsafe fn of(&self, request: *mut bindings::request) -> Option<&AtomicU64> {
        // SAFETY: The caller promises it. Under an I/O scheduler `tag` came only later.
        self.words.get(unsafe {
            let context = context(request)?.as_ptr();
            match (*request).internal_tag {
                -1 => self.index(context, (*request).tag),
                tag => self.index(context, tag),
            }
        })
    }
}

/// The notes on all requests.
pub(super) struct Notes {
    /// A process id, mixed with the request's address. Each user's request writes its word, so
    /// a note is never of an earlier use of the request.
    senders: Words,
    /// The low bits of `jiffies` when the timer expired, below the [`attempt`] that it was.
    timeouts: Words,
}

impl Notes {
    /// Without `is_wanted` it takes next to no memory.
    pub(super) fn new(is_wanted: bool) -> Result<Self> {
        // SAFETY: It has no preconditions.
        let cpus = unsafe { bindings::nel_nr_cpu_ids() } as usize;
        let queues = if is_wanted { cpus } else { 0 };
        Ok(Self {
            senders: Words::new(queues)?,
            timeouts: Words::new(queues)?,
        })
    }

    /// Notes who sends `request`, if it is a passthrough one. Every request pays for this, so it
    /// ends in a call and needs no stack.
    ///
    /// # Safety
    ///
    /// `request` must be valid, and the current thread must be about to send it.
    #[inline(always)]
    pub(super) unsafe fn note_sender(&self, request: *mut bindings::request) {
        // SAFETY: The caller promises it.
        let operation = unsafe { (*request).cmd_flags } & (bindings::NEL_REQ_OP_MASK | NO_SENDER);
        if operation != bindings::REQ_OP_DRV_IN && operation != bindings::REQ_OP_DRV_OUT {
            return;
        }
        // SAFETY: The caller promises it. One of the two tags is still -1, which is all ones. The
        // index is within the table, whose words may be written through a shared reference.
        unsafe {
            let tag = (*request).tag & (*request).internal_tag;
            let index = self.senders.index((*request).mq_hctx, tag);
            let words = self.senders.words.as_ptr().cast_mut().cast();
            bindings::nel_store_tgid(words, key(request), index);
        }
    }

    /// `None` too if the process has gone, or is a kernel thread.
    ///
    /// # Safety
    ///
    /// `request` must be a passthrough request that the caller is completing.
    pub(super) unsafe fn sender(&self, request: *mut bindings::request) -> Option<Sender> {
        // SAFETY: The caller promises it.
        let pid = unsafe { self.senders.of(request) }?.load(Relaxed) ^ key(request);
        if pid >> PID_BITS != 0 {
            return None;
        }
        let pid = NonZeroU32::new(pid as u32)?;
        let mut comm = Comm([0; 16]);
        // SAFETY: The name holds `TASK_COMM_LEN` bytes. It can be called in any context.
        let is_known = unsafe { bindings::nel_comm_of(pid.get() as i32, comm.0.as_mut_ptr()) };
        is_known.then_some(Sender { pid, comm })
    }

    /// Notes `request` if it has passed its deadline. A driver that asks for more time, as for an
    /// Abort or a reconnect, has the block layer wipe every sign of that.
    ///
    /// # Safety
    ///
    /// The caller must hold a reference to `request`, which can be any driver's.
    pub(super) unsafe fn note_timeout(&self, request: *mut bindings::request) {
        // SAFETY: The caller promises it. The block layer may be writing the two scalars.
        let (state, deadline) = unsafe {
            let state = (&raw const (*request).state).read_volatile();
            (state, (&raw const (*request).deadline).read_volatile())
        };
        let now = clock::jiffies();
        if state != bindings::MQ_RQ_IN_FLIGHT || (now.wrapping_sub(deadline) as isize) < 0 {
            return;
        }
        let offset = offset_of!(bindings::nvme_request, genctr);
        let generation = peek(private(request) as usize, offset).unwrap_or(0);
        // SAFETY: It has been started, and the caller's reference keeps it and its queue.
        let (word, attempt) = unsafe { (self.timeouts.of(request), attempt(request, generation)) };
        if let Some(word) = word {
            word.store((u64::from(attempt) << 32) | u64::from(now as u32), Relaxed);
        }
    }

    /// Whether the attempt with the command id `cmdid` passed its deadline. It uses up the note.
    ///
    /// # Safety
    ///
    /// The caller must be completing `request`.
    pub(super) unsafe fn has_timed_out(&self, request: *mut bindings::request, cmdid: u16) -> bool {
        // SAFETY: The caller promises it.
        let (flags, timer_started, word, attempt) = unsafe {
            let started = ((*request).deadline as u32).wrapping_sub((*request).timeout);
            let attempt = attempt(request, (cmdid >> 12) as u8);
            (
                (*request).rq_flags,
                started,
                self.timeouts.of(request),
                attempt,
            )
        };
        let take_if_own = |note: u64| ((note >> 32) as u32 == attempt).then_some(0);
        let note = word.and_then(|word| word.fetch_update(Relaxed, Relaxed, take_if_own).ok());
        // A command that times out and then succeeds leaves its note behind, and a much later one
        // could look the same. So the timer must also have been started anew just after the note.
        note.is_some_and(|note| timer_started.wrapping_sub(note as u32) <= HANDLER_TIME)
            || flags & bindings::NEL_RQF_TIMED_OUT != 0
    }
}

/// Requests are over 64 bytes apart, so any two within 256 TiB differ above a process id.
fn key(request: *mut bindings::request) -> u64 {
    (request as u64) << (PID_BITS - 6)
}

/// Tells one use of a request from another: by the four bits that the core puts in a command id,
/// and by the time of its start, which the block layer notes while it keeps statistics.
///
/// # Safety
///
/// `request` must be valid, and set up.
unsafe fn attempt(request: *mut bindings::request, generation: u8) -> u32 {
    // SAFETY: The caller promises it. Any value will do, should the request be set up anew.
    let start = unsafe { (*request).start_time_ns } as u32;
    ((request as u32 ^ (start << 4)) & !0xf) | u32::from(generation & 0xf)
}

/// The probe on `block_io_start`. Every request of every block device passes here.
///
/// The driver may see a request on whichever thread runs the queue, but this fires on the sender's.
///
/// # Safety
///
/// `notes` must be valid [`Notes`], and `request` the tracepoint's argument.
pub(super) unsafe extern "C" fn on_io_start(notes: *mut c_void, request: *mut bindings::request) {
    // SAFETY: The caller promises both, and the tracepoint fires on the sending thread.
    unsafe { (*notes.cast::<Notes>()).note_sender(request) };
}
