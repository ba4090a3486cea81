// SPDX-License-Identifier: GPL-2.0

//! The one namespace: blocks in memory, some of them bad.

use std::ops::Range;

use crate::command::{location, status, Command, Completion, Failure, Outcome};

pub const NSID: u32 = 1;
pub const BLOCK_SHIFT: u8 = 9;
pub const BLOCKS: u64 = 65536;

const FLUSH: u8 = 0x00;
const WRITE: u8 = 0x01;
const READ: u8 = 0x02;

pub struct BadBlocks {
    pub blocks: Range<u64>,
    pub status: u16,
}

pub struct Namespace {
    bytes: Vec<u8>,
    pub bad: Vec<BadBlocks>,
}

impl Default for Namespace {
    fn default() -> Self {
        Self {
            bytes: vec![0; (BLOCKS as usize) << BLOCK_SHIFT],
            bad: Vec::new(),
        }
    }
}

impl Namespace {
    /// Carries out a command from an I/O queue.
    pub fn execute(&mut self, command: &Command, data: &[u8]) -> Outcome {
        if command.nsid() != NSID {
            return Err(Failure::rejected(status::INVALID_NAMESPACE, location::NSID));
        }
        match command.opcode() {
            FLUSH => Ok(Completion::default()),
            READ => {
                let bytes = self.addressed(command, command.buffer_len())?;
                Ok(Completion::with_data(command, bytes.to_vec()))
            }
            WRITE => {
                self.addressed(command, data.len())?.copy_from_slice(data);
                Ok(Completion::default())
            }
            _ => Err(Failure::rejected(status::INVALID_OPCODE, location::OPCODE)),
        }
    }

    /// The `length` bytes that a read or write asks for, if they exist and are all good.
    fn addressed(&mut self, command: &Command, length: usize) -> Result<&mut [u8], Failure> {
        let start = command.qword(10);
        let end = start.saturating_add(u64::from(command.0[12] & 0xffff) + 1);
        if end > BLOCKS {
            return Err(Failure {
                lba: start,
                ..Failure::rejected(status::LBA_OUT_OF_RANGE, location::CDW10)
            });
        }
        let bytes = (start as usize) << BLOCK_SHIFT..(end as usize) << BLOCK_SHIFT;
        if bytes.len() != length {
            return Err(Failure::rejected(status::INVALID_FIELD, location::CDW12));
        }
        let first_bad = self
            .bad
            .iter()
            .filter(|bad| bad.blocks.start < end && start < bad.blocks.end)
            .min_by_key(|bad| bad.blocks.start);
        match first_bad {
            Some(bad) => Err(Failure {
                status: bad.status,
                location: location::NONE,
                lba: bad.blocks.start.max(start),
            }),
            None => Ok(&mut self.bytes[bytes]),
        }
    }
}
