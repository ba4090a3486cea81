// SPDX-License-Identifier: GPL-2.0

//! The commands that this program sends. A drive has to accept them, and one that
//! rejects a log is not asked for it again, so looking does not fill its error log.

use super::memo::Memo;
use super::pages::{self, Identify, SELF_TEST_SIZE, SMART_SIZE};
use crate::model::{SelfTest, Smart};
use anyhow::{bail, Context as _, Result};
use errlog::spec::entry::{MAX_SLOTS, SIZE};
use errlog::spec::opcode::Context;
use errlog::spec::status::Status;
use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::fd::AsRawFd;
use std::path::Path;

const GET_LOG_PAGE: u8 = 0x02;
const IDENTIFY: u8 = 0x06;
const HOST_ABORTED: u16 = 0x371;
/// Invalid Command Opcode, Invalid Field in Command and Invalid Log Page.
const REJECTIONS: [u16; 3] = [0x001, 0x002, 0x109];
const PAGE: usize = 4096;

/// When a command times out the kernel resets the controller, which cancels whatever the command
/// was waiting behind, such as a Format. But until then the host cannot suspend, and the kernel
/// holds back all I/O of a drive that calls the command exclusive. This keeps that under ten minutes.
const TIMEOUT_MS: u32 = 570_000;

/// `struct nvme_passthru_cmd` of `linux/nvme_ioctl.h`.
#[derive(Default)]
#[repr(C)]
struct Passthru {
    opcode: u8,
    flags: u8,
    rsvd1: u16,
    nsid: u32,
    cdw2: [u32; 2],
    metadata: u64,
    addr: u64,
    metadata_len: u32,
    data_len: u32,
    cdw10: u32,
    cdw11: [u32; 5],
    timeout_ms: u32,
    result: u32,
}

const _: () = assert!(size_of::<Passthru>() == 72);
const ADMIN_CMD: rustix::ioctl::Opcode = rustix::ioctl::opcode::read_write::<Passthru>(b'N', 0x41);

#[repr(C, align(4096))]
struct Buffer([u8; MAX_SLOTS * SIZE]);

/// A controller's admin queue.
pub struct Admin {
    device: File,
    memo: Memo,
    is_pcie: bool,
    pub identify: Identify,
}

impl Admin {
    pub fn new(device: File, memo: Memo, is_pcie: bool) -> Result<Self> {
        let mut admin = Self {
            device,
            memo,
            is_pcie,
            identify: Identify::default(),
        };
        let data = admin.submit(IDENTIFY, 0, 1, PAGE);
        admin.identify = pages::identify(&data.context("Identify failed")?);
        Ok(admin)
    }

    /// Log 02h.
    pub fn smart(&mut self) -> Result<Smart> {
        Ok(Smart {
            temperature_threshold: self.identify.temperature_threshold,
            ..pages::smart(&self.log(0x02, SMART_SIZE, true)?)?
        })
    }

    /// Log 01h, in one command from its start: some drives reject a part, or an offset.
    pub fn error_log(&mut self, may_have_entries: bool) -> Result<Vec<u8>> {
        let most = match self.identify.mdts {
            // Longer reads of the error log have crashed some drives.
            _ if self.is_pcie => PAGE,
            1 => 2 * PAGE,
            _ => MAX_SLOTS * SIZE,
        };
        self.log(0x01, most.min(self.identify.slots * SIZE), may_have_entries)
    }

    /// Log 06h. A drive that rejects it has none, whatever it says.
    pub fn self_test(&mut self) -> Result<Option<SelfTest>> {
        if !self.identify.has_self_test {
            return Ok(None);
        }
        match self.log(0x06, SELF_TEST_SIZE, false) {
            Err(_) if self.memo.has_rejected(0x06) => Ok(None),
            page => Ok(pages::self_test(&page?)),
        }
    }

    /// Reads with RAE set, which leaves a pending event to whoever waits for it. Some drives
    /// answer that with zeros, so with `doubts_zeros` such a page is read again without.
    fn log(&mut self, id: u8, length: usize, doubts_zeros: bool) -> Result<Vec<u8>> {
        if self.memo.has_rejected(id) {
            bail!("the drive has rejected this log, and is not asked again in this boot");
        }
        let has_rae = self.identify.has_rae;
        let mut read = |rae: bool| {
            let cdw10 = ((length as u32 / 4 - 1) << 16) | (u32::from(rae) << 15) | u32::from(id);
            self.submit(GET_LOG_PAGE, u32::MAX, cdw10, length)
        };
        let page = read(has_rae)?;
        if has_rae && doubts_zeros && page.iter().all(|&byte| byte == 0) {
            return read(false);
        }
        Ok(page)
    }

    fn submit(&mut self, opcode: u8, nsid: u32, cdw10: u32, length: usize) -> Result<Vec<u8>> {
        if let Some(file) = self.memo.bar().map(Path::display) {
            bail!("the controller went down over two earlier commands of nvme-errlog, so none is sent until {file} is removed");
        }
        // Some PCIe drives write up to the end of the page, whatever was asked for, and the kernel
        // maps only `data_len`. A fabrics target wants the two lengths to agree.
        let mapped = length.next_multiple_of(if self.is_pcie { PAGE } else { 1 });
        let mut buffer = Box::new(Buffer([0; MAX_SLOTS * SIZE]));
        let mut command = Passthru {
            opcode,
            nsid,
            addr: buffer.0[..mapped].as_mut_ptr() as u64,
            data_len: mapped as u32,
            cdw10,
            timeout_ms: TIMEOUT_MS,
            ..Passthru::default()
        };
        let device = self.device.as_raw_fd();
        let send = || {
            // SAFETY: `command` has the layout that this request takes, and names `mapped` bytes
            // of `buffer`, which nothing else uses until the call has returned.
            let status = unsafe { libc::ioctl(device, ADMIN_CMD as _, &raw mut command) };
            u16::try_from(status)
                .map(Status)
                .map_err(|_| io::Error::last_os_error())
        };
        let was_reset = |result: &io::Result<Status>| match result {
            Ok(status) => status.code() == HOST_ABORTED,
            Err(error) => error.kind() == ErrorKind::Interrupted,
        };
        let result = self.memo.guard(send, was_reset);
        if was_reset(&result) {
            bail!("a reset cancelled nvme-errlog's command");
        }
        let status = result?;
        if opcode == GET_LOG_PAGE && REJECTIONS.contains(&status.code()) {
            self.memo.note_rejection(cdw10 as u8);
        }
        if status.0 != 0 {
            let context = Context {
                sqid: 0,
                csi: None,
                opcode: Some(opcode),
                fctype: None,
            };
            bail!("the answer was {}", status.describe(context).0);
        }
        Ok(buffer.0[..length].to_vec())
    }
}
