// SPDX-License-Identifier: GPL-2.0

//! One block device: which of its sectors are bad, how to read the others, and what is mounted
//! from it.

pub mod bad;
pub mod bytes;
pub mod disk;
pub mod mounts;
