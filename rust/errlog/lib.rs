// SPDX-License-Identifier: GPL-2.0

//! Cargo's way into the source that Kbuild compiles as the module's `errlog`.

#![no_std]
#![warn(missing_docs)]

#[path = "mod.rs"]
mod errlog;

pub use errlog::*;
