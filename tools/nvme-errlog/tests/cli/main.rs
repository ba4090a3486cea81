// SPDX-License-Identifier: GPL-2.0

//! The program as a user runs it, on a made-up sysfs. `follow` is tested in the guest.

mod check;
mod decode;
mod devices;
mod forms;
mod judge;
mod kernel;
mod locate;
mod manual;
mod metrics;
mod seam;
mod show;
mod store;
mod support;
mod verdict;
