// SPDX-License-Identifier: GPL-2.0

//! Asking a drive for its logs, in a way that cannot make things worse.

mod admin;
mod memo;
mod pages;
mod probe;

pub use probe::{serve, Answers, Log, Probe};
