// SPDX-License-Identifier: GPL-2.0

//! What is kept, and its text.
//!
//! Entries go into a [`History`], what the host saw into its own record, and both are counted. Out
//! come their lines, a steady view for each reader, and the limits on log lines and uevents.

pub mod captured;
pub mod failure;
pub mod line;
pub mod readers;
mod ring;
pub mod stats;
pub mod text;
pub mod throttle;

pub use ring::{Cursor, History};
