// SPDX-License-Identifier: GPL-2.0

//! Learning that controllers may have come or gone.

use rustix::io::{Errno, Result};
use rustix::net::netlink::{SocketAddrNetlink, KOBJECT_UEVENT};
use rustix::net::{self, AddressFamily, RecvFlags, SocketFlags, SocketType};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

const FROM_KERNEL: u32 = 1;
/// udev repeats an event when its rules have run, and those may have granted access.
const FROM_UDEV: u32 = 2;

/// A subscription to uevents. They are only a cue to look at sysfs, so their sender is of no account.
pub struct Uevents(OwnedFd);

impl Uevents {
    pub fn subscribe() -> Result<Self> {
        let flags = SocketFlags::CLOEXEC | SocketFlags::NONBLOCK;
        let socket = net::socket_with(
            AddressFamily::NETLINK,
            SocketType::DGRAM,
            flags,
            Some(KOBJECT_UEVENT),
        )?;
        net::bind(&socket, &SocketAddrNetlink::new(0, FROM_KERNEL | FROM_UDEV))?;
        Ok(Self(socket))
    }

    /// Takes the waiting events, and says whether one calls for a new look at the controllers.
    pub fn drain(&self) -> Result<bool> {
        let mut changed = false;
        let mut buffer = [0; 8192];
        loop {
            match net::recv(&self.0, &mut buffer, RecvFlags::empty()) {
                Ok((length, _)) => changed |= is_a_change(&buffer[..length]),
                // Some were dropped, and may have been about anything.
                Err(Errno::NOBUFS) => changed = true,
                Err(Errno::AGAIN) => return Ok(changed),
                Err(error) => return Err(error),
            }
        }
    }
}

impl AsFd for Uevents {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

fn is_a_change(event: &[u8]) -> bool {
    let has = |start: &str| {
        (event.split(|&byte| byte == 0)).any(|property| property.starts_with(start.as_bytes()))
    };
    let is_a_fault = has("NVME_ERROR_CLASS=");
    // A namespace comes later than its controller, and its links later still.
    has("DEVPATH=/module/nvme_error_log")
        || (has("SUBSYSTEM=nvme") && !is_a_fault)
        || (has("ACTION=add") && (has("DEVNAME=nvme") || has("DEVNAME=/dev/nvme")))
}
