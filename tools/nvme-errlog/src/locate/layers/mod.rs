// SPDX-License-Identifier: GPL-2.0

//! From a block of a namespace up to the device that has the file system. Each layer maps a sector
//! one step up. A new one is a file here, and a row of `LAYERS` in `stack.rs`.

mod header;
mod layer;
mod mapper;
mod mapper_table;
mod md;
mod md_layout;
mod partition;
mod stack;

pub use stack::{Arrival, Stack, Way};
