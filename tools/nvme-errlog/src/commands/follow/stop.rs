// SPDX-License-Identifier: GPL-2.0

//! Ending in good order at a signal.

use rustix::event::{eventfd, poll, EventfdFlags, PollFd, PollFlags, Timespec};
use rustix::io::retry_on_intr;
use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::OnceLock;

/// A process that is still there after so many seconds is ended by SIGALRM.
const GRACE: u32 = 12;

/// It is never read, so that it wakes every thread.
static EVENT: OnceLock<OwnedFd> = OnceLock::new();

/// A request to end, which can be polled for.
#[derive(Clone, Copy)]
pub struct Stop(&'static OwnedFd);

/// Raises the [`Stop`] when it is dropped.
pub struct Guard(Stop);

impl Stop {
    pub fn at(signals: &[libc::c_int]) -> io::Result<Self> {
        let event = eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?;
        let stop = Self(EVENT.get_or_init(|| event));
        for &signal in signals {
            // SAFETY: `handle` does only what a signal handler may.
            unsafe { libc::signal(signal, handle as extern "C" fn(_) as libc::sighandler_t) };
        }
        Ok(stop)
    }

    pub fn raise(self) {
        let _ = rustix::io::write(self.0, &1u64.to_ne_bytes());
    }

    pub fn when_dropped(self) -> Guard {
        Guard(self)
    }

    pub fn is_raised(self) -> bool {
        let mut fds = [PollFd::new(self.0, PollFlags::IN)];
        retry_on_intr(|| poll(&mut fds, Some(&Timespec::default()))) == Ok(1)
    }

    /// Waits until standard output has room for a line. Returns false if it is raised first.
    pub fn wait_to_print(self) -> io::Result<bool> {
        let stdout = io::stdout();
        let mut fds = [
            PollFd::new(self.0, PollFlags::IN),
            PollFd::new(&stdout, PollFlags::OUT),
        ];
        retry_on_intr(|| poll(&mut fds, None))?;
        Ok(fds[0].revents().is_empty())
    }

    /// Ends the process as `signal` would have.
    pub fn pass_on(self, signal: libc::c_int) {
        // SAFETY: Both calls take only numbers.
        unsafe {
            libc::signal(signal, libc::SIG_DFL);
            libc::raise(signal);
        }
    }
}

impl AsFd for Stop {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

impl Drop for Guard {
    fn drop(&mut self) {
        self.0.raise();
    }
}

extern "C" fn handle(_: libc::c_int) {
    if let Some(event) = EVENT.get() {
        Stop(event).raise();
    }
    // SAFETY: It takes only a number, and may be called in a signal handler.
    unsafe { libc::alarm(GRACE) };
}
