// SPDX-License-Identifier: GPL-2.0

//! What user space sees of one controller.
//!
//! Entries, pages and failures go into a [`Store`]. Out come the files in sysfs, with a steady view
//! for each reader. The kernel log and the uevents are told what to say, and decide nothing.

pub(crate) mod printk;
mod store;
pub(crate) mod sysfs;

pub(crate) use store::{Log, Store};
