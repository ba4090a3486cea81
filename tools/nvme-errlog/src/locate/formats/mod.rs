// SPDX-License-Identifier: GPL-2.0

//! The file systems' structures, read from the device. Nothing here touches a mount.
//!
//! Any byte may be damaged. So each structure's checksum is verified, each block number is checked
//! against the size, and each walk of a tree refuses to come to a block twice.

pub mod btrfs;
pub mod ext4;
pub mod faults;
pub mod format;
pub mod xfs;
