// SPDX-License-Identifier: GPL-2.0

//! The types that the stages of the reader hand to each other. They read and print nothing.
//!
//! The sources give a [`Drive`] with its [`Observation`]s. Correlation makes [`Fault`]s of those,
//! each counted once, and the judgement makes [`Finding`]s of the faults.

mod drive;
mod fault;
mod finding;
mod identity;
pub mod kernel;
mod kind;
mod line;
mod observation;
pub mod pcie;
mod smart;
mod stats;

pub use drive::{Coverage, Drive, Obstacle, Remedy, NO_DRIVE};
pub use fault::Fault;
pub use finding::{Age, Basis, Finding, Judgement, Scope, Sign};
pub use identity::Identity;
pub use kind::{Cause, Kind, Level};
pub use line::{Blocks, Line, Source};
pub use observation::{Arrival, Forgotten, Observation, Unkept, What, When};
pub use smart::{SelfTest, Smart};
pub use stats::{ByClass, State, Stats};
