// SPDX-License-Identifier: GPL-2.0

//! Reading a request as the core completes it.

use super::bindings;
use super::controller::Controller;
use super::sender::Senders;
use crate::errlog::command::Command;
use crate::errlog::status::Status;

/// The core's part of a request, which follows the block layer's. Nothing is read.
pub(super) fn nvme_request(request: *mut bindings::request) -> *mut bindings::nvme_request {
    request.wrapping_add(1).cast()
}

/// Copies out of `request` what the join needs.
///
/// # Safety
///
/// `request` must be one of `controller`'s, and the caller must be completing it.
pub(super) unsafe fn record(
    controller: &Controller,
    request: *mut bindings::request,
    senders: &Senders,
) -> Command {
    // SAFETY: A request that is being completed has its queue, its hardware context and its
    // command, and nothing else writes to it. A queue's data is null or its namespace.
    unsafe {
        let private = nvme_request(request);
        let queue = (*request).q;
        let sqid = match (*queue).tag_set == (*controller.raw).admin_tagset {
            true => 0,
            false => ((*(*request).mq_hctx).queue_num as u16).wrapping_add(1),
        };
        let dwords = (*private).cmd.cast::<[u32; 16]>().read();
        let mut command = Command::new(sqid, dwords.map(u32::from_le), Status((*private).status));
        command.csi = command_set(controller, queue);
        if u32::from((*private).flags) & bindings::NVME_REQ_USERCMD != 0 {
            command.sender = senders.of(request);
        }
        command
    }
}

/// # Safety
///
/// `queue` must be one of `controller`'s, and have a request under way.
unsafe fn command_set(controller: &Controller, queue: *mut bindings::request_queue) -> Option<u8> {
    // SAFETY: The queue's data is null or its namespace, which outlives its requests and holds a
    // reference to its head. That is followed only if the fields before it are where they should be.
    unsafe {
        let namespace = (*queue).queuedata.cast::<bindings::nvme_ns>();
        let is_as_built = !namespace.is_null()
            && (*namespace).ctrl == controller.raw
            && (*namespace).queue == queue
            && (*namespace).disk == (*queue).disk;
        is_as_built.then(|| (*(*namespace).head).ids.csi)
    }
}
