// SPDX-License-Identifier: GPL-2.0

//! The module's attachment to the NVMe core.

use super::class::Listener;
use super::notes::{on_io_start, Notes};
use super::request::{self, private};
use super::watch::{add_device, remove_device, Watches, WATCHES};
use super::watcher::Watcher;
use super::{aer, completion, files};
use crate::errlog::history::failure::What;
use crate::errlog::schedule::trigger::Aen;
use crate::host::bindings;
use crate::host::linux::probe::{Kprobe, Probe, Tracepoint};
use crate::host::linux::suspend;
use crate::host::linux::table::Table;
use crate::host::linux::work::Workqueue;
use core::ffi::c_void;
use core::ptr::null_mut;
use core::sync::atomic::Ordering::{AcqRel, Acquire, Release};
use kernel::ffi::c_int;
use kernel::prelude::*;

/// How far the attachment goes.
#[derive(Clone, Copy)]
pub(crate) struct Options {
    /// Without this, nothing is put in the I/O path.
    pub(crate) on_failure: bool,
    /// Have the core ask for events where it would not.
    pub(crate) arm_aen: bool,
}

/// # Invariants
///
/// The address of the box is in [`WATCHES`].
struct Global<W: Watcher>(KBox<Watches<W>>);

impl<W: Watcher> Global<W> {
    fn new(watches: Watches<W>) -> Result<Self> {
        let watches = KBox::new(watches, GFP_KERNEL)?;
        let address = (&raw const *watches).cast_mut().cast();
        (WATCHES.compare_exchange(null_mut(), address, AcqRel, Acquire)).map_err(|_| EBUSY)?;
        // INVARIANT: It has just been stored.
        Ok(Self(watches))
    }
}

impl<W: Watcher> Drop for Global<W> {
    /// All that calls back has been dropped before. But the end of a request wakes its sender
    /// before it returns, and can be preempted in between. This waits until it has left the
    /// module's text.
    fn drop(&mut self) {
        WATCHES.store(null_mut(), Release);
        // SAFETY: It has no preconditions, and this is a thread that may sleep.
        unsafe { bindings::nel_synchronize_rcu_tasks() };
    }
}

/// Keeps a `W` on every controller. The fields are in the order of teardown.
pub(crate) struct Registration<W: Watcher> {
    _probes: [Option<Probe>; 3],
    _kprobes: [Option<Kprobe>; 3],
    _listener: Listener,
    _suspend: suspend::Notifier,
    global: Global<W>,
}

// SAFETY: It can be dropped on any thread, and what it shares with callbacks is made for that.
unsafe impl<W: Watcher> Send for Registration<W> {}

// SAFETY: It has no method that takes `&self`.
unsafe impl<W: Watcher> Sync for Registration<W> {}

impl<W: Watcher> Registration<W> {
    pub(crate) fn new(common: W::Common, options: Options) -> Result<Self> {
        let io_start = look_for("block_io_start")?.filter(|_| options.on_failure);
        let complete_rq = Some(require("nvme_complete_rq")?).filter(|_| options.on_failure);
        let async_event = Some(require("nvme_async_event")?);
        let setup_cmd = require("nvme_setup_cmd")?;

        let global = Global::new(Watches::<W> {
            table: Table::new()?,
            common,
            queue: Workqueue::new()?,
            notes: Notes::new(options.on_failure)?,
            arm_aen: options.arm_aen,
        })?;
        let suspend = suspend::Notifier::new()?;
        let watches = (&raw const *global.0).cast_mut().cast();
        let notes = (&raw const global.0.notes).cast_mut().cast();
        let probe = |tracepoint: Option<Tracepoint>, function: *mut c_void, data| {
            // SAFETY: Each function below has its tracepoint's arguments, and gets the data that it
            // expects. The probes are dropped before `global`, here and in the struct.
            let attach = |tracepoint| unsafe { Probe::new(tracepoint, function, data) };
            tracepoint.map(attach).transpose()
        };
        // They go in this order too. A completion must not see a note that nothing replaces.
        let probes = [
            probe(async_event, on_event::<W> as *mut c_void, watches)?,
            probe(complete_rq, on_complete::<W> as *mut c_void, watches)?,
            probe(io_start, on_io_start as *mut c_void, notes)?,
        ];
        let kprobe = |is_wanted: bool, symbol, handler| {
            if !is_wanted {
                return Ok(None);
            }
            // SAFETY: Each handler below is made for its function, and takes no lock. The kprobes
            // are dropped before `global`, here and in the struct.
            unsafe { Kprobe::new(symbol, handler) }
        };
        // Kernels before 6.5 have no `block_io_start`.
        let lacks_io_start = options.on_failure && io_start.is_none();
        let kprobes = [
            kprobe(true, c"nvme_complete_async_event", Some(aer::on_completion))?,
            kprobe(
                lacks_io_start,
                c"nvme_init_request",
                Some(on_init_request::<W>),
            )?,
            kprobe(
                options.on_failure,
                c"blk_mq_handle_expired",
                Some(on_expired::<W>),
            )?,
        ];

        let callbacks = bindings::nel_callbacks {
            add: Some(add_device::<W>),
            remove: Some(remove_device::<W>),
            show: Some(files::show::<W>),
            store: Some(files::store::<W>),
            read: Some(files::read::<W>),
        };
        Ok(Self {
            // SAFETY: The listener is dropped before `global`, which has the queue and the watches,
            // and of which there is only one.
            _listener: unsafe { Listener::new(&global.0.queue, setup_cmd, callbacks) }?,
            _probes: probes,
            _kprobes: kprobes,
            _suspend: suspend,
            global,
        })
    }
}

impl<W: Watcher> Drop for Registration<W> {
    /// Waits here for all fetches at once. The listener would wait for one after another, and with
    /// the class's mutex held, so that no controller could come or go meanwhile.
    fn drop(&mut self) {
        self.global.0.queue.close();
    }
}

fn look_for(name: &'static str) -> Result<Option<Tracepoint>> {
    // SAFETY: This module uses the core's symbols, which pins it.
    unsafe { Tracepoint::find("nvme_core", name) }
}

fn require(name: &'static str) -> Result<Tracepoint> {
    look_for(name)?.ok_or_else(|| {
        pr_err!("this kernel has no tracepoint {}\n", name);
        ENODEV
    })
}

/// The kprobe on `nvme_init_request`, which a process calls for each passthrough command.
///
/// # Safety
///
/// `registers` must be those at the entry to that function, and a [`Registration<W>`] must exist.
unsafe extern "C" fn on_init_request<W: Watcher>(
    _probe: *mut bindings::kprobe,
    registers: *mut bindings::pt_regs,
) -> c_int {
    // SAFETY: The caller promises both. The first argument is a request that this thread sends.
    unsafe {
        (Watches::<W>::get().notes).note_sender(bindings::nel_argument(registers, 0) as *mut _)
    };
    0
}

/// The kprobe on `blk_mq_handle_expired`. Once a request has passed its deadline, the block layer
/// calls that for each request of the queue, and calls the driver's timeout handler from there.
///
/// # Safety
///
/// As for [`on_init_request`].
unsafe extern "C" fn on_expired<W: Watcher>(
    _probe: *mut bindings::kprobe,
    registers: *mut bindings::pt_regs,
) -> c_int {
    // SAFETY: The caller promises both. The first argument is a request, to which the block layer's
    // iterator holds a reference during the call.
    unsafe {
        (Watches::<W>::get().notes).note_timeout(bindings::nel_argument(registers, 0) as *mut _)
    };
    0
}

/// The probe on `nvme_async_event`.
///
/// # Safety
///
/// `watches` must be valid [`Watches<W>`].
unsafe extern "C" fn on_event<W: Watcher>(
    watches: *mut c_void,
    controller: *mut bindings::nvme_ctrl,
    result: u32,
) {
    // SAFETY: The caller promises it.
    let watches = unsafe { &*watches.cast::<Watches<W>>() };
    let aen = match bindings::NEL_EVENT_MAY_BE_CUT {
        0 => Aen::from_result(result),
        _ => Aen::from_result_or_type(result),
    };
    if let Some(aen) = aen {
        watches.table.with(controller, |watch| {
            watch
                .watcher
                .failed(&watch.link, &watches.common, What::Event(aen), false);
        });
    }
}

/// The probe on `nvme_complete_rq`. Every command that a controller has seen passes here.
///
/// # Safety
///
/// `watches` must be valid [`Watches<W>`], and `request` the tracepoint's argument.
unsafe extern "C" fn on_complete<W: Watcher>(
    watches: *mut c_void,
    request: *mut bindings::request,
) {
    // SAFETY: The request is the NVMe core's, so it has the core's part, and is being completed.
    unsafe {
        if (*private(request)).status != 0 {
            on_failure::<W>(&*watches.cast(), request);
        }
    }
}

/// # Safety
///
/// The caller must be completing `request`, which must be the NVMe core's.
#[cold]
#[inline(never)]
unsafe fn on_failure<W: Watcher>(watches: &Watches<W>, request: *mut bindings::request) {
    // SAFETY: The caller promises it.
    let (key, is_own) = unsafe { ((*private(request)).ctrl, request::is_own(request)) };
    watches.table.with(key, |watch| {
        // SAFETY: The request names this controller, and the caller is completing it.
        let what = unsafe { completion::record(&watch.link.controller, request, &watches.notes) };
        if let Some(what) = what {
            (watch.watcher).failed(&watch.link, &watches.common, what, is_own);
        }
    });
}
