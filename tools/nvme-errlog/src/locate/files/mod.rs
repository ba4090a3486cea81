// SPDX-License-Identifier: GPL-2.0

//! Who owns a place in a file system.
//!
//! The answer is read from the device, where a read that fails harms nothing. The mount is then
//! asked about the one file, and only if nothing that it needs for that is bad.

mod confirm;
mod inodes;
mod ioctl;
mod live_map;
mod owners;
mod paths;
mod progress;
mod search;
mod walk;

pub use owners::Owners;
pub use search::{search, Device};
