// SPDX-License-Identifier: GPL-2.0

//! What bindgen makes of `bindings/bindings.h`.

#![allow(
    clippy::all,
    clippy::arithmetic_side_effects,
    clippy::indexing_slicing,
    clippy::undocumented_unsafe_blocks,
    clippy::cast_lossless,
    clippy::ptr_as_ptr,
    clippy::ref_as_ptr,
    dead_code,
    improper_ctypes,
    missing_docs,
    non_camel_case_types,
    non_snake_case,
    non_upper_case_globals,
    unreachable_pub,
    unsafe_op_in_unsafe_fn
)]

include!(env!("NVME_ERROR_LOG_BINDINGS"));

/// A true enum: control-flow integrity tells a callback that returns one from one that returns
/// the integer that bindgen would make of it.
#[repr(C)]
pub enum hrtimer_restart {
    HRTIMER_NORESTART,
    HRTIMER_RESTART,
}
