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

pub mod cause;
pub mod class;
pub mod command;
mod counter;
pub mod entry;
pub mod event;
pub mod history;
pub mod inbox;
pub mod line;
pub mod meaning;
pub mod memory;
pub mod opcode;
mod pacing;
mod placement;
mod promise;
pub mod readers;
mod record;
pub mod recorder;
pub mod schedule;
mod seen;
pub mod stats;
pub mod status;
pub mod text;
pub mod throttle;
pub mod time;
pub mod tracker;
pub mod trigger;
