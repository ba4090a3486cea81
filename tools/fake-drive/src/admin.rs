// SPDX-License-Identifier: GPL-2.0

//! The fabrics and admin command sets.

use crate::command::{location, opcode, status, Command, Completion, Failure, Outcome};
use crate::drive::Drive;
use crate::identify::{CONTROLLER_ID, QUEUE_DEPTH};

const IO_QUEUES: u64 = 8;
/// Before this version, the bit Retain Asynchronous Event is reserved.
const FIRST_WITH_RAE: u32 = 0x0001_0300;

fn invalid_field(location: u16) -> Failure {
    Failure::rejected(status::INVALID_FIELD, location)
}

impl Drive {
    pub(crate) fn fabrics(&mut self, command: &Command, data: &[u8]) -> Outcome {
        const PROPERTY_SET: u8 = 0;
        const CONNECT: u8 = 1;
        const PROPERTY_GET: u8 = 4;
        // The NVM command set and others, and 7.5 s to become ready.
        const CAPABILITIES: u64 = 1 << 43 | 1 << 37 | 15 << 24 | (QUEUE_DEPTH as u64 - 1);

        let result = match (command.0[1] as u8, command.0[11]) {
            (CONNECT, _) => {
                let nqn = data
                    .get(256..512)
                    .ok_or(invalid_field(location::DATA_POINTER))?;
                self.nqn = nqn.to_vec();
                CONTROLLER_ID.into()
            }
            (PROPERTY_GET, 0x00) => CAPABILITIES,
            (PROPERTY_GET, 0x08) => self.settings.version.into(),
            (PROPERTY_GET, 0x14) => self.configuration.into(),
            (PROPERTY_GET, 0x1c) => {
                let shut_down = self.configuration >> 14 & 3 != 0;
                u64::from(self.configuration & 1) | u64::from(shut_down) << 3
            }
            (PROPERTY_SET, 0x14) => {
                self.configuration = command.0[12];
                0
            }
            (PROPERTY_GET | PROPERTY_SET, _) => return Err(invalid_field(location::CDW10 + 4)),
            _ => return Err(Failure::rejected(status::INVALID_OPCODE, location::NSID)),
        };
        Ok(Completion::with_result(result))
    }

    pub(crate) fn admin(&mut self, command: &Command) -> Outcome {
        match command.opcode() {
            opcode::GET_LOG_PAGE => self.get_log_page(command),
            opcode::IDENTIFY => self.identify(command),
            opcode::SET_FEATURES | opcode::GET_FEATURES => match command.selector() {
                // Number of Queues, and Asynchronous Event Configuration.
                0x07 => Ok(Completion::with_result((IO_QUEUES - 1) * 0x1_0001)),
                0x0b => Ok(Completion::default()),
                _ => Err(invalid_field(location::CDW10)),
            },
            opcode::KEEP_ALIVE => Ok(Completion::default()),
            opcode::FIRMWARE_COMMIT
            | opcode::FORMAT_NVM
            | opcode::SANITIZE
            | opcode::FIRST_VENDOR
                if self.settings.maintenance =>
            {
                Ok(Completion::default())
            }
            _ => Err(Failure::rejected(status::INVALID_OPCODE, location::OPCODE)),
        }
    }

    fn get_log_page(&mut self, command: &Command) -> Outcome {
        let log = command.selector();
        let mut completion = match (log, self.is_discovery()) {
            (0x01, false) => self.read_error_log(command)?,
            (0x02, false) => Completion::with_data(command, self.smart.page(self.log.lifetime)),
            (0x06, false) if self.smart.self_test.is_some() => {
                Completion::with_data(command, self.smart.self_test_page())
            }
            (0x05, false) if self.settings.maintenance => {
                // The vendor's command is supported, and may change the controller's capabilities.
                let mut effects = vec![0; 4 * usize::from(opcode::FIRST_VENDOR)];
                effects.push(0x11);
                Completion::with_data(command, effects)
            }
            // Firmware slots, changed namespaces, command effects and discovery: all empty.
            (0x03..=0x05, false) | (0x70, true) => Completion::with_data(command, Vec::new()),
            _ => return Err(Failure::rejected(status::INVALID_LOG_PAGE, location::CDW10)),
        };
        let retain_event = command.0[10] & 1 << 15 != 0 && self.settings.version >= FIRST_WITH_RAE;
        if retain_event && self.settings.rae_zeros {
            completion.data.fill(0);
        }
        if !retain_event {
            self.events.unmask(log);
            if log == 0x01 && self.settings.refire != 0 {
                self.events.raise(self.settings.refire);
            }
        }
        Ok(completion)
    }

    fn read_error_log(&mut self, command: &Command) -> Outcome {
        let length = 4 * ((command.qword(10) >> 16) as u32 as usize + 1);
        let offset = command.qword(12);
        if command.nsid() != 0 && command.nsid() != u32::MAX {
            return Err(invalid_field(location::NSID));
        }
        if length != command.buffer_len() || self.settings.whole_reads && length != self.log.size()
        {
            return Err(invalid_field(location::CDW10 + 2));
        }
        if offset > self.log.size() as u64 {
            return Err(invalid_field(location::CDW12));
        }
        Ok(Completion {
            data: self.log.read(offset as usize, length),
            ..Completion::default()
        })
    }
}
