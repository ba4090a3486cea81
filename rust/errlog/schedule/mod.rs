// SPDX-License-Identifier: GPL-2.0

//! Whether and when to fetch.
//!
//! Triggers, the controller's state and the end of each fetch go into a [`Schedule`]. Out come the
//! time of the next [`Fetch`], and the [`Retry`] state that says whether there will be one.

mod error;
mod masking;
mod pacing;
mod retry;
mod scheduler;
pub mod trigger;

pub use error::FetchError;
pub use retry::{Retry, MAX_ERRORS};
pub use scheduler::{Fetch, Fetched, Schedule, Unanswered};
