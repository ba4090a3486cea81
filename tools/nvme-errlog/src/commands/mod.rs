// SPDX-License-Identifier: GPL-2.0

//! The subcommands. Each only wires sources, correlation, judgement and rendering together.

pub mod check;
pub mod decode;
pub mod follow;
mod listing;
pub mod metrics;
pub mod show;
