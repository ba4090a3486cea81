// SPDX-License-Identifier: GPL-2.0

//! The subcommands. Each only wires sources, correlation, judgement and rendering together.

pub mod ack;
pub mod check;
pub mod decode;
mod drives;
pub mod follow;
pub mod history;
mod listing;
pub mod metrics;
pub mod record;
pub mod report;
pub mod show;
mod verdicts;
