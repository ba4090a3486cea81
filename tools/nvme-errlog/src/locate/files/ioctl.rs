// SPDX-License-Identifier: GPL-2.0

//! The kernel's interfaces that say where data lies. Each only asks, and each is safe to call.

use rustix::fs::Dev;
use rustix::io;
use rustix::ioctl::{ioctl, opcode, Opcode, Updater};
use std::ops::Range;
use std::os::fd::BorrowedFd;

/// How many records one call asks for.
const BATCH: usize = 32;

/// `struct fsmap` of `linux/fsmap.h`: who owns some bytes of a device.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct Fsmap {
    device: u32,
    pub flags: u32,
    pub physical: u64,
    pub owner: u64,
    pub offset: u64,
    pub length: u64,
    reserved: [u64; 3],
}

impl Fsmap {
    pub const PREALLOC: u32 = 0x1;
    pub const ATTR_FORK: u32 = 0x2;
    pub const EXTENT_MAP: u32 = 0x4;
    pub const SPECIAL_OWNER: u32 = 0x10;
}

/// The records that reach into the bytes from `first` to `last` of the file system's `device`.
pub fn fsmap(dir: BorrowedFd, device: Dev, first: u64, last: u64) -> io::Result<Vec<Fsmap>> {
    #[derive(Default)]
    #[repr(C)]
    struct Head {
        flags: [u32; 2],
        count: u32,
        entries: u32,
        reserved: [u64; 6],
        keys: [Fsmap; 2],
    }
    #[derive(Default)]
    #[repr(C)]
    struct Request(Head, [Fsmap; BATCH]);
    const _: () = assert!(size_of::<Head>() == 192);
    const FS_IOC_GETFSMAP: Opcode = opcode::read_write::<Head>(b'X', 59);

    let low = Fsmap {
        device: device as u32,
        physical: first,
        ..Fsmap::default()
    };
    let high = Fsmap {
        flags: u32::MAX,
        physical: last,
        owner: u64::MAX,
        offset: u64::MAX,
        ..low
    };
    let mut records = Vec::new();
    loop {
        let mut request = Request::default();
        request.0.count = BATCH as u32;
        request.0.keys = [records.last().copied().unwrap_or(low), high];
        // SAFETY: This is the request's head, and space for the `count` records that it allows.
        unsafe { ioctl(dir, Updater::<FS_IOC_GETFSMAP, _>::new(&mut request)) }?;
        let batch = &request.1[..BATCH.min(request.0.entries as usize)];
        records.extend(batch);
        // The kernel goes on behind the low key, and may refuse one that ends behind the high key.
        let is_past =
            |r: &Fsmap| r.flags & Fsmap::SPECIAL_OWNER != 0 && r.physical + r.length > last;
        if batch.get(BATCH - 1).is_none_or(is_past) {
            return Ok(records);
        }
    }
}

/// `struct fiemap_extent` of `linux/fiemap.h`: where some bytes of a file lie.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct Extent {
    pub logical: u64,
    pub physical: u64,
    pub length: u64,
    reserved64: [u64; 2],
    pub flags: u32,
    reserved: [u32; 3],
}

impl Extent {
    const LAST: u32 = 0x1;
    /// Unknown, not aligned or inline: its `physical` is no place.
    pub const NOWHERE: u32 = 0x2 | 0x100 | 0x200;
    pub const UNWRITTEN: u32 = 0x800;
    pub const SHARED: u32 = 0x2000;
}

/// Gives each extent of a file that reaches into `bytes` to `take`. It does not ask for the file to
/// be written out first.
pub fn extents(
    file: BorrowedFd,
    bytes: Range<u64>,
    mut take: impl FnMut(&Extent),
) -> io::Result<()> {
    #[derive(Default)]
    #[repr(C)]
    struct Head {
        start: u64,
        length: u64,
        flags: u32,
        mapped: u32,
        count: u32,
        reserved: u32,
    }
    #[derive(Default)]
    #[repr(C)]
    struct Request(Head, [Extent; BATCH]);
    const _: () = assert!(size_of::<Head>() == 32 && size_of::<Extent>() == 56);
    const FS_IOC_FIEMAP: Opcode = opcode::read_write::<Head>(b'f', 11);

    let mut start = bytes.start;
    while start < bytes.end {
        let mut request = Request::default();
        (request.0.start, request.0.length) = (start, bytes.end - start);
        request.0.count = BATCH as u32;
        // SAFETY: This is the request's head, and space for the `count` extents that it allows.
        unsafe { ioctl(file, Updater::<FS_IOC_FIEMAP, _>::new(&mut request)) }?;
        let batch = &request.1[..BATCH.min(request.0.mapped as usize)];
        batch.iter().for_each(&mut take);
        match batch.last() {
            Some(last) if last.flags & Extent::LAST == 0 => start = last.logical + last.length,
            _ => break,
        }
    }
    Ok(())
}

/// Whether the data of a file of XFS is on the realtime device, and so not on the one it was
/// mounted from.
pub fn is_realtime(file: BorrowedFd) -> io::Result<bool> {
    /// `struct fsxattr` of `linux/fs.h`, which begins with the flags.
    type Fsxattr = [u32; 7];
    const FS_IOC_FSGETXATTR: Opcode = opcode::read::<Fsxattr>(b'X', 31);
    const FS_XFLAG_REALTIME: u32 = 0x1;

    let mut attributes = Fsxattr::default();
    // SAFETY: The request fills in a struct of this size.
    unsafe { ioctl(file, Updater::<FS_IOC_FSGETXATTR, _>::new(&mut attributes)) }?;
    Ok(attributes[0] & FS_XFLAG_REALTIME != 0)
}
