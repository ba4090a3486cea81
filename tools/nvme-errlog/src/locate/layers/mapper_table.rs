// SPDX-License-Identifier: GPL-2.0

//! Asking device-mapper for a table.

use rustix::fs::Dev;
use rustix::ioctl::{ioctl, opcode, Opcode, Updater};
use std::ffi::CStr;
use std::fs::File;
use std::io;

/// Gives the start, length, type and parameters of each target of a mapped device to `take`.
pub fn read(device: Dev, mut take: impl FnMut(u64, u64, &str, &str)) -> io::Result<()> {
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
    /// Enough for some ten thousand targets.
    const CAPACITY: usize = 1 << 19;
    #[repr(C)]
    struct Request(Head, [u8; CAPACITY]);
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
    let mut request = Request(head, [0; CAPACITY]);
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
    if !is_read {
        return Err(io::Error::other("it is too large"));
    }
    Ok(())
}
