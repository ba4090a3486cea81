// SPDX-License-Identifier: GPL-2.0

//! The attachment to the NVMe core.
//!
//! A [`Registration`] puts a [`Watcher`] on every controller, and tells it of events, failed
//! commands and changes of state. Through its [`Link`] the watcher sends commands and asks for its
//! jobs to run.

mod admin;
mod aer;
mod class;
mod completion;
mod controller;
mod files;
mod notes;
mod registration;
mod request;
mod watch;
mod watcher;

pub(crate) use controller::Controller;
pub(crate) use registration::{Options, Registration};
pub(crate) use request::Page;
pub(crate) use watcher::{Job, Link, Transition, Watcher};
