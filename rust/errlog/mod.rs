// SPDX-License-Identifier: GPL-2.0

//! Every decision about the Error Information log, free of the kernel.
//!
//! This code is given time and storage; it never asks for them.

#![forbid(unsafe_code)]
#![deny(
    clippy::arithmetic_side_effects,
    clippy::expect_used,
    clippy::indexing_slicing,
    clippy::panic,
    clippy::unwrap_used
)]

pub mod class;
pub mod command;
pub mod entry;
pub mod event;
pub mod line;
pub mod meaning;
pub mod memory;
pub mod opcode;
pub mod status;
pub mod time;
pub mod trigger;
