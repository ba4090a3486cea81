// SPDX-License-Identifier: GPL-2.0

//! Reading a request as the core completes it.

use super::controller::Controller;
use super::notes::Notes;
use super::request::{self, private};
use crate::errlog::history::failure::What;
use crate::errlog::spec::command::{Command, Origin};
use crate::errlog::spec::status::Status;
use crate::host::bindings;
use crate::host::linux::peek;
use core::mem::offset_of;

/// Copies out of `request` what is kept of it. `None` if it has lost its hardware context.
///
/// # Safety
///
/// `request` must be one of `controller`'s, and the caller must be completing it.
pub(super) unsafe fn record(
    controller: &Controller,
    request: *mut bindings::request,
    notes: &Notes,
) -> Option<What> {
    // SAFETY: Even a freed request has the 64 bytes that held its command. The core goes on to use
    // its queue, so we rely on that no more than it does. A hardware context lasts as long.
    unsafe {
        let context = request::context(request)?;
        let private = private(request);
        let queue = (*request).q;
        let sqid = if (*queue).tag_set == (*controller.raw).admin_tagset {
            0
        } else {
            ((*context.as_ptr()).queue_num as u16).wrapping_add(1)
        };
        let dwords = (*private).cmd.cast::<[u32; 16]>().read();
        let mut command = Command::new(sqid, dwords.map(u32::from_le), Status((*private).status));
        let head = namespace_head(controller, queue);
        command.csi = head.and_then(|head| peek(head, offset_of!(bindings::nvme_ns_head, ids.csi)));
        if has_lost_head(controller, (*private).cmd) {
            let is_write =
                (*request).cmd_flags & bindings::NEL_REQ_OP_MASK == bindings::REQ_OP_WRITE;
            let head = head.filter(|_| is_write);
            command.lose_head(
                head.and_then(|head| peek(head, offset_of!(bindings::nvme_ns_head, ns_id))),
            );
        }
        if !bindings::nel_blk_rq_is_passthrough(request) {
            let shift = (*queue).limits.logical_block_size.trailing_zeros();
            let first = bindings::nel_blk_rq_pos(request).wrapping_shr(shift.saturating_sub(9));
            let blocks = bindings::nel_blk_rq_bytes(request).wrapping_shr(shift);
            command.recover_range(first, blocks);
            command.origin = Origin::BlockLayer;
        } else if u32::from((*private).flags) & bindings::NVME_REQ_USERCMD != 0
            && !request::is_own(request)
        {
            command.origin = Origin::User;
            command.sender = notes.sender(request);
        }
        Some(if notes.has_timed_out(request, command.cmdid()) {
            What::TimedOut(command)
        } else {
            What::Command(command)
        })
    }
}

/// Whether NVMe/TCP has made a data PDU of the one that `command` is in, as older kernels do.
fn has_lost_head(controller: &Controller, command: *mut bindings::nvme_command) -> bool {
    let pdu = (command as usize).wrapping_sub(offset_of!(bindings::nvme_tcp_cmd_pdu, cmd));
    let kind = || peek::<u8>(pdu, offset_of!(bindings::nvme_tcp_cmd_pdu, hdr.type_));
    controller.is_tcp() && kind().map(u32::from) == Some(bindings::nvme_tcp_h2c_data)
}

/// The address of the `nvme_ns_head` that `queue` serves.
///
/// # Safety
///
/// `queue` must be valid, and one of `controller`'s.
unsafe fn namespace_head(
    controller: &Controller,
    queue: *mut bindings::request_queue,
) -> Option<usize> {
    // SAFETY: The caller promises that the queue is valid.
    let data = unsafe { (*queue).queuedata };
    // The data is null or a namespace. No check at attach covers its layout, or its head's.
    let namespace = data as usize;
    let head = peek::<usize>(namespace, offset_of!(bindings::nvme_ns, head))?;
    let owner = peek::<usize>(head, offset_of!(bindings::nvme_ns_head, subsys))?;
    (owner == controller.subsystem() as usize).then_some(head)
}
