// SPDX-License-Identifier: GPL-2.0

//! Where observations come from. Text is parsed here, once, and nothing here knows of verdicts.
//!
//! [`live::gather`] gives the drives of this machine, and [`file::read`] those in a file.

pub mod boot;
mod clock;
pub mod drive;
mod dump;
pub mod file;
pub mod junk;
pub mod kernel;
pub mod line;
pub mod live;
mod mixed;
pub mod paste;
pub mod pcie;
pub mod store;
mod stream;
pub mod sysfs;
