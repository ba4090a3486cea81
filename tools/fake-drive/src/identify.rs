// SPDX-License-Identifier: GPL-2.0

//! The Identify data structures.

use crate::command::{location, put, status, Command, Completion, Failure, Outcome};
use crate::command::{MAX_TRANSFER, MDTS};
use crate::drive::Drive;
use crate::namespace::{BLOCKS, BLOCK_SHIFT, NSID};

pub const CONTROLLER_ID: u16 = 1;
pub const QUEUE_DEPTH: u16 = 1024;

const DISCOVERY_NQN: &[u8] = b"nqn.2014-08.org.nvmexpress.discovery\0";

impl Drive {
    pub(crate) fn is_discovery(&self) -> bool {
        self.settings.discovery || self.nqn.starts_with(DISCOVERY_NQN)
    }

    pub(crate) fn identify(&self, command: &Command) -> Outcome {
        let mut page = vec![0; 4096];
        match command.selector() {
            0x00 | 0x03 | 0x08 if command.nsid() != NSID && command.nsid() != u32::MAX => {
                return Err(Failure::rejected(status::INVALID_NAMESPACE, location::NSID));
            }
            // Namespace: NSZE, NCAP and NUSE, and the one LBA format.
            0x00 => {
                put(&mut page, 0, [BLOCKS.to_le_bytes(); 3].as_flattened());
                page[130] = BLOCK_SHIFT;
            }
            0x01 => self.describe_controller(&mut page),
            // Active namespaces above the given one.
            0x02 if command.nsid() < NSID => put(&mut page, 0, &NSID.to_le_bytes()),
            // Namespace descriptors: only the command set.
            0x03 => put(&mut page, 0, &[4, 1, 0, 0, self.settings.csi]),
            // The end of that list, and a command set's structures with nothing optional in them.
            0x02 | 0x05 | 0x06 => {}
            // Independent of the command set: the namespace is ready.
            0x08 => page[14] = 1,
            _ => return Err(Failure::rejected(status::INVALID_FIELD, location::CDW10)),
        }
        Ok(Completion::with_data(command, page))
    }

    fn describe_controller(&self, page: &mut [u8]) {
        let namespace_notices = u32::from(self.settings.notices) << 8;
        let capsule = (64 + MAX_TRANSFER as u32) / 16;
        put(page, 4, &self.settings.serial);
        put(page, 24, &self.settings.model);
        put(page, 64, b"1.0     "); // FR
        page[77] = MDTS;
        put(page, 78, &CONTROLLER_ID.to_le_bytes());
        put(page, 80, &self.settings.version.to_le_bytes());
        put(page, 92, &namespace_notices.to_le_bytes()); // OAES
        page[111] = if self.is_discovery() { 2 } else { 1 }; // CNTRLTYPE
        page[256] = u8::from(self.smart.self_test.is_some()) << 4; // OACS
        put(page, 266, &343u16.to_le_bytes()); // WCTEMP
        page[261] = 1 << 2 | u8::from(self.settings.maintenance) << 1; // LPA: offsets, effects
        page[262] = (self.log.slots - 1) as u8; // ELPE
        page[320] = 10; // KAS
        put(page, 512, &[0x66, 0x44]); // SQES, CQES
        put(page, 514, &QUEUE_DEPTH.to_le_bytes()); // MAXCMD
        put(page, 516, &NSID.to_le_bytes()); // NN
        page[525] = self.settings.write_cache.into(); // VWC
        put(page, 536, &(1u32 | 1 << 20).to_le_bytes()); // SGLS
        put(page, 768, &self.nqn);
        put(page, 1792, &capsule.to_le_bytes()); // IOCCSZ
        page[1796] = 1; // IORCSZ
        page[1803] = 1; // MSDBD
    }
}
