// SPDX-License-Identifier: GPL-2.0

//! The kernel's own messages. Text goes in, and each drive's observations come out.
//!
//! `text/` makes a typed message of a line, `machine.rs` finds its drive, and `weigh.rs` says what
//! it counts as after the lines before it. `live.rs` does that for `/dev/kmsg`, and `log.rs` for
//! a saved log.

mod fold;
mod kmsg;
mod live;
mod log;
mod machine;
mod overlap;
mod text;
mod weigh;

pub use live::{Boot, Follower};
pub use log::{Log, Logged};
pub use text::{is_log, Journal, Prefixes};
