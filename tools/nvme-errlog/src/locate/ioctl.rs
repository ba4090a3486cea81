// SPDX-License-Identifier: GPL-2.0

//! The kernel's interfaces that say where data lies. Each only asks, and each is safe to call.

use super::blocks::SECTOR;
use rustix::fs::Dev;
use rustix::ioctl::{ioctl, opcode, Opcode, Updater};
use std::ffi::CStr;
use std::fs::File;
use std::io;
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
        // SAFETY: This is the request's head, and room for the `count` records that it allows.
        unsafe { ioctl(dir, Updater::<FS_IOC_GETFSMAP, _>::new(&mut request)) }?;
        let batch = &request.1[..BATCH.min(request.0.entries as usize)];
        records.extend(batch);
        // ext4 goes on behind the low key, and refuses one that ends behind the high key.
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
    /// Unknown, encoded, not aligned or inline: its `physical` is no plain place.
    pub const NOT_PLAIN: u32 = 0x2 | 0x8 | 0x100 | 0x200;
    pub const UNWRITTEN: u32 = 0x800;
    pub const SHARED: u32 = 0x2000;
}

/// Gives each extent of a file to `take`. It does not ask for the file to be written out first.
pub fn extents(file: BorrowedFd, mut take: impl FnMut(&Extent)) -> io::Result<()> {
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

    let mut start = 0;
    loop {
        let mut request = Request::default();
        (request.0.start, request.0.length) = (start, u64::MAX);
        request.0.count = BATCH as u32;
        // SAFETY: This is the request's head, and room for the `count` extents that it allows.
        unsafe { ioctl(file, Updater::<FS_IOC_FIEMAP, _>::new(&mut request)) }?;
        let batch = &request.1[..BATCH.min(request.0.mapped as usize)];
        batch.iter().for_each(&mut take);
        match batch.last() {
            Some(last) if last.flags & Extent::LAST == 0 => start = last.logical + last.length,
            _ => return Ok(()),
        }
    }
}

/// The same for a directory of XFS, which has no FIEMAP.
pub fn xfs_extents(dir: BorrowedFd, mut take: impl FnMut(&Extent)) -> io::Result<()> {
    /// `struct getbmap` of XFS, in sectors. The first of them is the request.
    #[derive(Clone, Copy, Default)]
    #[repr(C)]
    struct Getbmap {
        offset: i64,
        block: i64,
        length: i64,
        count: i32,
        entries: i32,
    }
    const XFS_IOC_GETBMAP: Opcode = opcode::read_write::<Getbmap>(b'X', 38);

    let mut request = [Getbmap::default(); BATCH];
    // A directory's index lies far beyond its size.
    (request[0].length, request[0].count) = (1 << 40, BATCH as i32);
    loop {
        // SAFETY: There are the `count` structs that the first allows, itself included.
        unsafe { ioctl(dir, Updater::<XFS_IOC_GETBMAP, _>::new(&mut request)) }?;
        let entries = request[0].entries as usize;
        let batch = request[1..].iter().take(entries);
        // A hole has no block.
        for map in batch.filter(|map| map.block >= 0) {
            take(&Extent {
                logical: map.offset as u64 * SECTOR,
                physical: map.block as u64 * SECTOR,
                length: map.length as u64 * SECTOR,
                ..Extent::default()
            });
        }
        // The kernel has moved the request on to what is left.
        if entries < BATCH - 1 || request[0].length == 0 {
            return Ok(());
        }
    }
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

/// Gives the start, length, type and parameters of each target of a mapped device to `take`.
pub fn mapper_table(device: Dev, mut take: impl FnMut(u64, u64, &str, &str)) -> io::Result<()> {
    /// `struct dm_ioctl` of `linux/dm-ioctl.h`.
    #[repr(C)]
    struct Head {
        version: [u32; 3],
        data_size: u32,
        data_start: u32,
        target_count: u32,
        open_count: i32,
        flags: u32,
        event_nr: [u32; 2],
        dev: u64,
        name_and_uuid: [u8; 264],
    }
    /// Room for some ten thousand targets.
    const ROOM: usize = 1 << 19;
    #[repr(C)]
    struct Request(Head, [u8; ROOM]);
    const _: () = assert!(size_of::<Head>() == 312);
    const DM_TABLE_STATUS: Opcode = opcode::read_write::<Head>(0xfd, 12);
    const STATUS_TABLE: u32 = 1 << 4;
    const BUFFER_FULL: u32 = 1 << 8;
    /// Has the kernel wipe its copy, since the table of crypt can hold the key.
    const SECURE_DATA: u32 = 1 << 15;

    let control = File::open("/dev/mapper/control")?;
    let head = Head {
        version: [4, 0, 0],
        data_size: size_of::<Request>() as u32,
        data_start: size_of::<Head>() as u32,
        target_count: 0,
        open_count: 0,
        flags: STATUS_TABLE | SECURE_DATA,
        event_nr: [0; 2],
        dev: device,
        name_and_uuid: [0; 264],
    };
    let mut request = Request(head, [0; ROOM]);
    // SAFETY: This is the request's head, and the kernel writes no more than its `data_size`.
    unsafe { ioctl(&control, Updater::<DM_TABLE_STATUS, _>::new(&mut request)) }?;

    let Request(head, data) = &mut request;
    // Each `struct dm_target_spec` has its parameters behind it, and says where the next is.
    let mut target = |at: usize| {
        let (spec, parameters) = data.get(at..)?.split_first_chunk::<40>()?;
        let number = |at: usize| Some(u64::from_ne_bytes(*spec[at..].first_chunk()?));
        let text = |bytes| CStr::from_bytes_until_nul(bytes).ok()?.to_str().ok();
        take(
            number(0)?,
            number(8)?,
            text(&spec[24..])?,
            text(parameters)?,
        );
        Some(u32::from_ne_bytes(*spec[20..].first_chunk()?) as usize)
    };
    let is_read = head.flags & BUFFER_FULL == 0
        && (0..head.target_count)
            .try_fold(0, |at, _| target(at))
            .is_some();
    data.fill(0);
    std::hint::black_box(data);
    is_read
        .then_some(())
        .ok_or(io::Error::other("it is too large"))
}
