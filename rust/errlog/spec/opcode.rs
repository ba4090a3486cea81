// SPDX-License-Identifier: GPL-2.0

//! The names of commands.

/// The name of an opcode or status that a vendor defines.
pub(super) const VENDOR_SPECIFIC: &str = "vendor_specific";
/// The name of an opcode or status that the specifications reserve.
pub(super) const UNKNOWN: &str = "unknown";

const ADMIN_QUEUE: u16 = 0;
/// The `sqid` of an entry that is tied to no command.
pub const NO_QUEUE: u16 = 0xffff;
const FABRICS_OPCODE: u8 = 0x7f;

/// An I/O command set. Its value is the command set identifier.
#[derive(Clone, Copy)]
pub(super) enum CommandSet {
    Nvm = 0,
    KeyValue = 1,
    Zoned = 2,
    Programs = 4,
}

/// What is known of a command. It selects the tables for its opcode and its status.
#[derive(Clone, Copy, Debug)]
pub struct Context {
    /// The submission queue: 0 for admin, FFFFh for an error that belongs to no command.
    pub sqid: u16,
    /// The command set identifier. Without one, NVM wins wherever command sets disagree.
    pub csi: Option<u8>,
    /// The opcode.
    pub opcode: Option<u8>,
    /// The type of a fabrics command, which only the host's record has.
    pub fctype: Option<u8>,
}

impl Context {
    /// The command's name, if there was a command and its opcode is known.
    pub fn command(self) -> Option<&'static str> {
        let opcode = self.opcode?;
        let name = match self.sqid {
            NO_QUEUE => return None,
            _ if opcode == FABRICS_OPCODE => self.fctype.map_or(Some("fabrics"), fabrics),
            ADMIN_QUEUE => admin(opcode),
            _ => any_io(opcode)
                .or_else(|| nvm(opcode).filter(|_| self.may_use_blocks()))
                .or_else(|| zoned(opcode).filter(|_| self.may_be(CommandSet::Zoned)))
                .or_else(|| key_value(opcode).filter(|_| self.may_be(CommandSet::KeyValue))),
        };
        Some(name.unwrap_or(UNKNOWN))
    }

    /// Whether dwords 10 and 11 hold a starting LBA, and bits 15:0 of dword 12 a 0's based length.
    pub fn has_lba_range(self) -> bool {
        match (self.sqid, self.opcode) {
            (ADMIN_QUEUE | NO_QUEUE, _) => false,
            // Write, Read, Write Uncorrectable, Compare, Write Zeroes and Verify.
            (_, Some(0x01 | 0x02 | 0x04 | 0x05 | 0x08 | 0x0c)) => self.may_use_blocks(),
            // Zone Append.
            (_, Some(0x7d)) => self.may_be(CommandSet::Zoned),
            _ => false,
        }
    }

    /// Whether it was on the admin queue.
    pub const fn is_admin(self) -> bool {
        self.sqid == ADMIN_QUEUE
    }

    /// Whether it was on an I/O queue.
    pub const fn is_io(self) -> bool {
        !matches!(self.sqid, ADMIN_QUEUE | NO_QUEUE)
    }

    /// Whether nothing rules out `set`. Most admin commands leave the CSI at 0, so it is no guide.
    pub(super) fn may_be(self, set: CommandSet) -> bool {
        self.sqid == ADMIN_QUEUE || self.csi.unwrap_or(set as u8) == set as u8
    }

    /// Whether the NVM command set may apply. The zoned one includes it.
    pub(super) fn may_use_blocks(self) -> bool {
        self.may_be(CommandSet::Nvm) || self.may_be(CommandSet::Zoned)
    }

    /// Whether to take this for a fabrics command.
    ///
    /// With no opcode the queue decides: I/O commands cannot be on the admin queue.
    pub(super) fn is_fabrics(self) -> bool {
        match self.opcode {
            Some(opcode) => opcode == FABRICS_OPCODE,
            None => self.sqid == ADMIN_QUEUE,
        }
    }

    /// Whether this is known to be a command of the Computational Programs command set.
    pub(super) fn is_programs(self) -> bool {
        match self.sqid {
            ADMIN_QUEUE => matches!(self.opcode, Some(0x85 | 0x88 | 0x89)),
            _ => self.csi == Some(CommandSet::Programs as u8),
        }
    }
}

fn admin(opcode: u8) -> Option<&'static str> {
    Some(match opcode {
        0x00 => "delete_io_submission_queue",
        0x01 => "create_io_submission_queue",
        0x02 => "get_log_page",
        0x04 => "delete_io_completion_queue",
        0x05 => "create_io_completion_queue",
        0x06 => "identify",
        0x08 => "abort",
        0x09 => "set_features",
        0x0a => "get_features",
        0x0c => "asynchronous_event_request",
        0x0d => "namespace_management",
        0x10 => "firmware_commit",
        0x11 => "firmware_image_download",
        0x14 => "device_self_test",
        0x15 => "namespace_attachment",
        0x18 => "keep_alive",
        0x19 => "directive_send",
        0x1a => "directive_receive",
        0x1c => "virtualization_management",
        0x1d => "nvme_mi_send",
        0x1e => "nvme_mi_receive",
        0x20 => "capacity_management",
        0x21 => "discovery_information_management",
        0x22 => "fabric_zoning_receive",
        0x24 => "lockdown",
        0x25 => "fabric_zoning_lookup",
        0x28 => "clear_exported_nvm_resource_configuration",
        0x29 => "fabric_zoning_send",
        0x2a => "create_exported_nvm_subsystem",
        0x2d => "manage_exported_nvm_subsystem",
        0x31 => "manage_exported_namespace",
        0x35 => "manage_exported_port",
        0x38 => "cross_controller_reset",
        0x39 => "send_discovery_log_page",
        0x3d => "track_send",
        0x3e => "track_receive",
        0x41 => "migration_send",
        0x42 => "migration_receive",
        0x45 => "controller_data_queue",
        0x7c => "doorbell_buffer_config",
        0x80 => "format_nvm",
        0x81 => "security_send",
        0x82 => "security_receive",
        0x84 => "sanitize",
        0x85 => "load_program",
        0x86 => "get_lba_status",
        0x88 => "program_activation_management",
        0x89 => "memory_range_set_management",
        0x8c => "sanitize_namespace",
        0xc0.. => VENDOR_SPECIFIC,
        _ => return None,
    })
}

fn fabrics(fctype: u8) -> Option<&'static str> {
    Some(match fctype {
        0x00 => "property_set",
        0x01 => "connect",
        0x04 => "property_get",
        0x05 => "authentication_send",
        0x06 => "authentication_receive",
        0x08 => "disconnect",
        0xc0.. => VENDOR_SPECIFIC,
        _ => return None,
    })
}

/// The I/O commands of the base specification, which every command set shares.
fn any_io(opcode: u8) -> Option<&'static str> {
    Some(match opcode {
        0x00 => "flush",
        0x0d => "reservation_register",
        0x0e => "reservation_report",
        0x11 => "reservation_acquire",
        0x12 => "io_management_receive",
        0x15 => "reservation_release",
        0x18 => "cancel",
        0x1d => "io_management_send",
        0x80.. => VENDOR_SPECIFIC,
        _ => return None,
    })
}

fn nvm(opcode: u8) -> Option<&'static str> {
    Some(match opcode {
        0x01 => "write",
        0x02 => "read",
        0x04 => "write_uncorrectable",
        0x05 => "compare",
        0x08 => "write_zeroes",
        0x09 => "dataset_management",
        0x0c => "verify",
        0x19 => "copy",
        _ => return None,
    })
}

fn zoned(opcode: u8) -> Option<&'static str> {
    Some(match opcode {
        0x79 => "zone_management_send",
        0x7a => "zone_management_receive",
        0x7d => "zone_append",
        _ => return None,
    })
}

fn key_value(opcode: u8) -> Option<&'static str> {
    Some(match opcode {
        0x01 => "store",
        0x02 => "retrieve",
        0x06 => "list",
        0x10 => "delete",
        0x14 => "exist",
        _ => return None,
    })
}
