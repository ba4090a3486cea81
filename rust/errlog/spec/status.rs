// SPDX-License-Identifier: GPL-2.0

//! The status field: its parts, and the name and class of every code.

use super::class::Class::{self, Device, Host, Media, Path, Unknown, Vendor};
use super::opcode::{CommandSet, Context, UNKNOWN, VENDOR_SPECIFIC};

/// The 15 bits of a completion's status, without the phase tag.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub struct Status(pub u16);

impl Status {
    /// The status code.
    pub const fn sc(self) -> u8 {
        (self.0 & 0xff) as u8
    }

    /// The status code type.
    pub const fn sct(self) -> u8 {
        ((self.0 >> 8) & 0x7) as u8
    }

    /// The type and the code together, as the kernel's `NVME_SC_*` constants have them.
    pub const fn code(self) -> u16 {
        self.0 & 0x7ff
    }

    /// The command retry delay: 0, or which of the controller's three delays applies.
    pub const fn crd(self) -> u8 {
        ((self.0 >> 11) & 0x3) as u8
    }

    /// The More bit: the log has more to say of this command.
    pub const fn more(self) -> bool {
        self.0 & 0x2000 != 0
    }

    /// The Do Not Retry bit.
    pub const fn dnr(self) -> bool {
        self.0 & 0x4000 != 0
    }

    /// Whether the host made it up. The controller knows of no such failure.
    pub const fn is_from_host(self) -> bool {
        matches!(self.code(), 0x370..=0x37f)
    }

    /// Whether it only says that the command was cancelled: by the host, or by the controller as
    /// the host deleted its queue for a reset.
    pub const fn is_cancellation(self) -> bool {
        self.is_from_host() || self.code() == 0x008
    }

    /// Whether every bit is set, as in erased flash or a read from a device that is gone.
    pub const fn is_all_ones(self) -> bool {
        self.0 == 0x7fff
    }

    /// The name and class of this status, as an answer to `command`.
    pub fn describe(self, command: Context) -> (&'static str, Class) {
        let (name, class) = self.look_up(command);
        let class = match self.code() {
            _ if self.is_all_ones() || !self.can_answer(command) => Unknown,
            // As in the kernel's nvme_error_status(). It is how a worn-out drive refuses a write.
            0x182 if class == Host && command.is_io() && !command.is_fabrics() => Media,
            _ => class,
        };
        (name, class)
    }

    /// Whether any command of that queue can end in this status.
    fn can_answer(self, command: Context) -> bool {
        match self.code() {
            // Namespace Is Dispersed also answers the reservation commands.
            0x12e => true,
            0x024 | 0x100..=0x17f => !command.is_io() || command.is_fabrics(),
            code => !command.is_admin() || zoned(code).or(key_value(code)).is_none(),
        }
    }

    fn look_up(self, command: Context) -> (&'static str, Class) {
        if self.sct() == 7 || self.sc() >= 0xc0 {
            return (VENDOR_SPECIFIC, Vendor);
        }
        let code = self.code();
        let lookup = |table: Table, applies: bool| table(code).filter(|_| applies);

        base(code)
            .or_else(|| lookup(fabrics_command, command.is_fabrics()))
            .or_else(|| lookup(fabrics_queue, !command.is_programs()))
            .or_else(|| any_io(code))
            .or_else(|| lookup(nvm, command.may_use_blocks()))
            .or_else(|| lookup(zoned, command.may_be(CommandSet::Zoned)))
            .or_else(|| lookup(key_value, command.may_be(CommandSet::KeyValue)))
            .or_else(|| lookup(programs, command.may_be(CommandSet::Programs)))
            .unwrap_or((UNKNOWN, Unknown))
    }
}

type Meaning = Option<(&'static str, Class)>;
type Table = fn(u16) -> Meaning;

/// Codes that mean the same for every command.
fn base(code: u16) -> Meaning {
    Some(match code {
        0x000 => ("successful_completion", Unknown),
        0x001 => ("invalid_command_opcode", Host),
        0x002 => ("invalid_field_in_command", Host),
        0x003 => ("command_id_conflict", Host),
        0x004 => ("data_transfer_error", Device),
        0x005 => ("commands_aborted_due_to_power_loss_notification", Host),
        0x006 => ("internal_error", Device),
        0x007 => ("command_abort_requested", Host),
        0x008 => ("command_aborted_due_to_sq_deletion", Host),
        0x009 => ("command_aborted_due_to_failed_fused_command", Host),
        0x00a => ("command_aborted_due_to_missing_fused_command", Host),
        0x00b => ("invalid_namespace_or_format", Host),
        0x00c => ("command_sequence_error", Host),
        0x00d => ("invalid_sgl_segment_descriptor", Host),
        0x00e => ("invalid_number_of_sgl_descriptors", Host),
        0x00f => ("data_sgl_length_invalid", Host),
        0x010 => ("metadata_sgl_length_invalid", Host),
        0x011 => ("sgl_descriptor_type_invalid", Host),
        0x012 => ("invalid_use_of_controller_memory_buffer", Host),
        0x013 => ("prp_offset_invalid", Host),
        0x014 => ("atomic_write_unit_exceeded", Host),
        0x015 => ("operation_denied", Host),
        0x016 => ("sgl_offset_invalid", Host),
        0x018 => ("host_identifier_inconsistent_format", Host),
        0x019 => ("keep_alive_timer_expired", Path),
        0x01a => ("keep_alive_timeout_invalid", Host),
        0x01b => ("command_aborted_due_to_preempt_and_abort", Host),
        0x01c => ("sanitize_failed", Device),
        0x01d => ("sanitize_in_progress", Host),
        0x01e => ("sgl_data_block_granularity_invalid", Host),
        0x01f => ("command_not_supported_for_queue_in_cmb", Host),
        0x020 => ("namespace_is_write_protected", Host),
        0x021 => ("command_interrupted", Host),
        0x022 => ("transient_transport_error", Path),
        0x023 => ("command_prohibited_by_command_and_feature_lockdown", Host),
        0x024 => ("admin_command_media_not_ready", Host),
        0x025 => ("invalid_key_tag", Host),
        0x026 => ("host_dispersed_namespace_support_not_enabled", Host),
        0x027 => ("host_identifier_not_initialized", Host),
        0x028 => ("incorrect_key", Host),
        0x029 => ("fdp_disabled", Host),
        0x02a => ("invalid_placement_handle_list", Host),
        0x02b => ("sanitize_namespace_failed", Device),
        0x02c => ("sanitize_namespace_in_progress", Host),
        0x02d => ("failed_to_restore_configuration", Device),
        0x081 => ("capacity_exceeded", Host),
        0x082 => ("namespace_not_ready", Host),
        0x083 => ("reservation_conflict", Host),
        0x084 => ("format_in_progress", Host),
        0x100 => ("completion_queue_invalid", Host),
        0x101 => ("invalid_queue_identifier", Host),
        0x102 => ("invalid_queue_size", Host),
        0x103 => ("abort_command_limit_exceeded", Host),
        0x105 => ("asynchronous_event_request_limit_exceeded", Host),
        0x106 => ("invalid_firmware_slot", Host),
        0x107 => ("invalid_firmware_image", Host),
        0x108 => ("invalid_interrupt_vector", Host),
        0x109 => ("invalid_log_page", Host),
        0x10a => ("invalid_format", Host),
        0x10b => ("firmware_activation_requires_conventional_reset", Host),
        0x10c => ("invalid_queue_deletion", Host),
        0x10d => ("feature_identifier_not_saveable", Host),
        0x10e => ("feature_not_changeable", Host),
        0x10f => ("feature_not_namespace_specific", Host),
        0x110 => ("firmware_activation_requires_nvm_subsystem_reset", Host),
        0x111 => ("firmware_activation_requires_controller_level_reset", Host),
        0x112 => ("firmware_activation_requires_maximum_time_violation", Host),
        0x113 => ("firmware_activation_prohibited", Host),
        0x114 => ("overlapping_range", Host),
        0x115 => ("namespace_insufficient_capacity", Host),
        0x116 => ("namespace_identifier_unavailable", Host),
        0x118 => ("namespace_already_attached", Host),
        0x119 => ("namespace_is_private", Host),
        0x11a => ("namespace_not_attached", Host),
        0x11b => ("thin_provisioning_not_supported", Host),
        0x11c => ("controller_list_invalid", Host),
        0x11d => ("device_self_test_in_progress", Host),
        0x11e => ("boot_partition_write_prohibited", Host),
        0x11f => ("invalid_controller_identifier", Host),
        0x120 => ("invalid_secondary_controller_state", Host),
        0x121 => ("invalid_number_of_controller_resources", Host),
        0x122 => ("invalid_resource_identifier", Host),
        0x123 => (
            "sanitize_prohibited_while_persistent_memory_region_is_enabled",
            Host,
        ),
        0x124 => ("ana_group_identifier_invalid", Host),
        0x125 => ("ana_attach_failed", Host),
        0x126 => ("insufficient_capacity", Host),
        0x127 => ("namespace_attachment_limit_exceeded", Host),
        0x128 => ("prohibition_of_command_execution_not_supported", Host),
        0x129 => ("io_command_set_not_supported", Host),
        0x12a => ("io_command_set_not_enabled", Host),
        0x12b => ("io_command_set_combination_rejected", Host),
        0x12c => ("invalid_io_command_set", Host),
        0x12d => ("identifier_unavailable", Host),
        0x12e => ("namespace_is_dispersed", Host),
        0x12f => ("invalid_discovery_information", Host),
        0x130 => ("zoning_data_structure_locked", Host),
        0x131 => ("zoning_data_structure_not_found", Host),
        0x132 => ("insufficient_discovery_resources", Host),
        0x133 => ("requested_function_disabled", Host),
        0x134 => ("zonegroup_originator_invalid", Host),
        0x135 => ("invalid_host", Host),
        0x136 => ("invalid_nvm_subsystem", Host),
        0x137 => ("invalid_controller_data_queue", Host),
        0x138 => ("not_enough_resources", Host),
        0x139 => ("controller_suspended", Host),
        0x13a => ("controller_not_suspended", Host),
        0x13b => ("controller_data_queue_full", Host),
        0x13c => (
            "request_exceeds_maximum_namespace_sanitize_operations_in_progress",
            Host,
        ),
        0x13d => ("manufacturing_default_personality_required", Host),
        0x13e => ("invalid_power_limit", Host),
        0x13f => ("cross_controller_reset_in_progress", Host),
        0x140 => ("cross_controller_reset_log_page_full", Host),
        0x141 => ("cross_controller_reset_limit_exceeded", Host),
        0x142 => ("controller_active", Host),
        0x143 => ("invalid_exported_association", Host),
        0x144 => ("invalid_exported_configuration_state", Host),
        0x17f => ("stream_resource_allocation_failed", Host),
        0x280 => ("write_fault", Media),
        0x281 => ("unrecovered_read_error", Media),
        0x282 => ("end_to_end_guard_check_error", Media),
        0x283 => ("end_to_end_application_tag_check_error", Media),
        0x284 => ("end_to_end_reference_tag_check_error", Media),
        0x286 => ("access_denied", Host),
        0x288 => ("end_to_end_storage_tag_check_error", Media),
        0x300 => ("internal_path_error", Path),
        0x301 => ("asymmetric_access_persistent_loss", Path),
        0x302 => ("asymmetric_access_inaccessible", Path),
        0x303 => ("asymmetric_access_transition", Path),
        0x360 => ("controller_pathing_error", Path),
        0x370 => ("host_pathing_error", Path),
        0x371 => ("command_aborted_by_host", Path),
        _ => return None,
    })
}

/// Answers to fabrics commands. I/O commands use the same numbers for other things.
fn fabrics_command(code: u16) -> Meaning {
    Some(match code {
        0x180 => ("incompatible_format", Host),
        0x181 => ("controller_busy", Host),
        0x182 => ("connect_invalid_parameters", Host),
        0x183 => ("connect_restart_discovery", Host),
        0x184 => ("connect_invalid_host", Host),
        0x185 => ("invalid_queue_type", Host),
        _ => return None,
    })
}

/// Fabrics codes that also answer other commands, such as Get Log Page.
fn fabrics_queue(code: u16) -> Meaning {
    Some(match code {
        0x190 => ("discover_restart", Host),
        0x191 => ("authentication_required", Host),
        _ => return None,
    })
}

/// Answers to I/O commands that more than one command set has: Cancel and the copy commands.
fn any_io(code: u16) -> Meaning {
    Some(match code {
        0x183 => ("command_size_limit_exceeded", Host),
        0x184 => ("invalid_command_id", Host),
        0x185 => ("incompatible_namespace_or_format", Host),
        0x186 => ("fast_copy_not_possible", Host),
        0x187 => ("overlapping_io_range", Host),
        0x188 => ("namespace_not_reachable", Host),
        0x189 => ("insufficient_resources", Host),
        _ => return None,
    })
}

/// The NVM command set. A miscompare or an unwritten block is the answer of a sound drive.
fn nvm(code: u16) -> Meaning {
    Some(match code {
        0x080 => ("lba_out_of_range", Host),
        0x180 => ("conflicting_attributes", Host),
        0x181 => ("invalid_protection_information", Host),
        0x182 => ("attempted_write_to_read_only_range", Host),
        0x19c => ("successful_media_verification_read", Unknown),
        0x285 => ("compare_failure", Host),
        0x287 => ("deallocated_or_unwritten_logical_block", Host),
        _ => return None,
    })
}

/// The zoned command set. No command makes a sound zone read-only or offline: failing media does.
fn zoned(code: u16) -> Meaning {
    Some(match code {
        0x1b6 => ("invalid_zone_operation_request", Host),
        0x1b7 => ("zrwa_resources_unavailable", Host),
        0x1b8 => ("zone_boundary_error", Host),
        0x1b9 => ("zone_is_full", Host),
        0x1ba => ("zone_is_read_only", Media),
        0x1bb => ("zone_is_offline", Media),
        0x1bc => ("zone_invalid_write", Host),
        0x1bd => ("too_many_active_zones", Host),
        0x1be => ("too_many_open_zones", Host),
        0x1bf => ("invalid_zone_state_transition", Host),
        _ => return None,
    })
}

/// The key-value command set.
fn key_value(code: u16) -> Meaning {
    Some(match code {
        0x085 => ("invalid_value_size", Host),
        0x086 => ("invalid_key_size", Host),
        0x087 => ("kv_key_does_not_exist", Host),
        0x088 => ("unrecovered_error", Media),
        0x089 => ("key_exists", Host),
        _ => return None,
    })
}

/// The Computational Programs command set, whose codes the base specification lists.
fn programs(code: u16) -> Meaning {
    Some(match code {
        0x18a => ("insufficient_program_resources", Host),
        0x18b => ("invalid_memory_namespace", Host),
        0x18c => ("invalid_memory_range_set", Host),
        0x18d => ("invalid_memory_range_set_identifier", Host),
        0x18e => ("invalid_program_data", Host),
        0x18f => ("invalid_program_index", Host),
        0x190 => ("invalid_program_type", Host),
        0x191 => ("maximum_memory_ranges_exceeded", Host),
        0x192 => ("maximum_memory_range_sets_exceeded", Host),
        0x193 => ("maximum_programs_activated", Host),
        0x194 => ("maximum_program_bytes_exceeded", Host),
        0x195 => ("memory_range_set_in_use", Host),
        0x196 => ("no_program", Host),
        0x197 => ("overlapping_memory_ranges", Host),
        0x198 => ("program_not_activated", Host),
        0x199 => ("program_in_use", Host),
        0x19a => ("program_index_not_downloadable", Host),
        0x19b => ("program_too_big", Host),
        _ => return None,
    })
}
