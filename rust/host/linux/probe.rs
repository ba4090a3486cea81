// SPDX-License-Identifier: GPL-2.0

//! Probes on tracepoints that the kernel does not export, and on functions.

use super::string;
use crate::host::bindings;
use core::ffi::{c_void, CStr};
use core::mem::offset_of;
use core::ptr::{null_mut, NonNull};
use kernel::error::to_result;
use kernel::ffi::{c_int, c_ulong};
use kernel::prelude::*;
use kernel::types::Opaque;

/// A tracepoint of the kernel proper or of another module.
///
/// # Invariants
///
/// The pointer is valid for as long as this module is loaded.
#[derive(Clone, Copy)]
pub(in crate::host) struct Tracepoint(NonNull<bindings::tracepoint>);

struct Search {
    notifier: bindings::notifier_block,
    module: &'static str,
    name: &'static str,
    found: *mut bindings::tracepoint,
}

impl Tracepoint {
    /// Looks in the kernel proper and in `module`.
    ///
    /// # Safety
    ///
    /// `module` must stay loaded for as long as this one is.
    pub(in crate::host) unsafe fn find(
        module: &'static str,
        name: &'static str,
    ) -> Result<Option<Self>> {
        let mut search = Search {
            notifier: bindings::notifier_block {
                notifier_call: Some(search_module),
                ..Default::default()
            },
            module,
            name,
            found: null_mut(),
        };
        let pointer = &raw mut search;
        // SAFETY: `consider` gets a `Search`, and only before this call returns.
        unsafe { bindings::for_each_kernel_tracepoint(Some(consider), pointer.cast()) };
        // Registering a notifier tells it of every module that is loaded.
        // SAFETY: The notifier is that of a `Search`, and is gone again before `search` is read.
        // The tracepoint code calls it with one mutex held, so never twice at once.
        unsafe {
            let notifier = &raw mut (*pointer).notifier;
            to_result(bindings::register_tracepoint_module_notifier(notifier))?;
            bindings::unregister_tracepoint_module_notifier(notifier);
        }
        // INVARIANT: The kernel proper stays, and the caller promises that the module does.
        Ok(NonNull::new(search.found).map(Self))
    }
}

/// # Safety
///
/// `tracepoint` must be valid, and `search` must be a [`Search`] that nothing else is using.
unsafe extern "C" fn consider(tracepoint: *mut bindings::tracepoint, search: *mut c_void) {
    let search = search.cast::<Search>();
    // SAFETY: Both are valid, and a tracepoint's name is a C string.
    unsafe {
        if string::text((*tracepoint).name) == (*search).name {
            (*search).found = tracepoint;
        }
    }
}

/// # Safety
///
/// `notifier` must be that of a [`Search`] that nothing else is using, and `module` a `tp_module`.
unsafe extern "C" fn search_module(
    notifier: *mut bindings::notifier_block,
    _state: c_ulong,
    module: *mut c_void,
) -> c_int {
    // SAFETY: The module stays while its notifiers run, its name is a C string, and each index is
    // within its array of tracepoints.
    unsafe {
        let search = notifier
            .byte_sub(offset_of!(Search, notifier))
            .cast::<Search>();
        let module = (*module.cast::<bindings::tp_module>()).mod_;
        if string::text((&raw const (*module).name).cast()) == (*search).module {
            for index in 0..(*module).num_tracepoints {
                consider(
                    bindings::nel_module_tracepoint(module, index),
                    search.cast(),
                );
            }
        }
    }
    0
}

/// A function that is attached to a tracepoint. Once this is dropped, no call of it is running.
///
/// # Invariants
///
/// `function` and `data` are registered with `tracepoint`.
pub(in crate::host) struct Probe {
    tracepoint: Tracepoint,
    function: *mut c_void,
    data: *mut c_void,
}

// SAFETY: Any thread may unregister a probe.
unsafe impl Send for Probe {}

impl Probe {
    /// # Safety
    ///
    /// `function` must be an `extern "C"` function that takes `data` and then the tracepoint's
    /// arguments. It must be safe to call so, in any context, until the result is dropped.
    pub(in crate::host) unsafe fn new(
        tracepoint: Tracepoint,
        function: *mut c_void,
        data: *mut c_void,
    ) -> Result<Self> {
        let pointer = tracepoint.0.as_ptr();
        // SAFETY: The tracepoint is valid by its invariant, and the caller promises the rest.
        to_result(unsafe { bindings::tracepoint_probe_register(pointer, function, data) })?;
        // INVARIANT: They have just been registered.
        Ok(Self {
            tracepoint,
            function,
            data,
        })
    }
}

impl Drop for Probe {
    fn drop(&mut self) {
        let tracepoint = self.tracepoint.0.as_ptr();
        // SAFETY: By the invariants, they are registered. Removal succeeds even without memory.
        unsafe {
            bindings::tracepoint_probe_unregister(tracepoint, self.function, self.data);
            bindings::nel_tracepoint_synchronize_unregister();
        }
    }
}

/// A function that runs at the entry to another. Once this is dropped, no call of it is running.
///
/// # Invariants
///
/// The kprobe is registered.
pub(in crate::host) struct Kprobe(Pin<KBox<Opaque<bindings::kprobe>>>);

impl Kprobe {
    /// `None` if the kernel has no kprobes, or refuses this one.
    ///
    /// # Safety
    ///
    /// It must be safe to call `handler` at the entry to `symbol`, even as an NMI.
    pub(in crate::host) unsafe fn new(
        symbol: &'static CStr,
        handler: bindings::kprobe_pre_handler_t,
    ) -> Result<Option<Self>> {
        let probe: Pin<KBox<_>> = KBox::new(Opaque::uninit(), GFP_KERNEL)?.into();
        // SAFETY: The kprobe is valid for writes and pinned, and the name is static.
        let result =
            unsafe { bindings::nel_register_kprobe(probe.get(), string::pointer(symbol), handler) };
        // INVARIANT: It has just been registered.
        Ok((result == 0).then(|| Self(probe)))
    }
}

impl Drop for Kprobe {
    fn drop(&mut self) {
        // SAFETY: By the invariant, it is registered.
        unsafe { bindings::nel_unregister_kprobe(self.0.get()) };
    }
}
