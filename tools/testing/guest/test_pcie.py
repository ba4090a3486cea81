# SPDX-License-Identifier: GPL-2.0
"""A PCIe controller that keeps entries."""

import os

from harness import uring
from harness.check import equal
from harness.controller import Controller
from harness.passthru import ADMIN_IOCTL, BAD_IDENTIFY, read_blocks, submit
from harness.pcie_log import pcie_with_log, unfit_buffers
from harness.qemu import ring_bad_doorbell, watched_pcie
from harness.system import open_fd
from harness.tracing import Trace

PAST_THE_END = 1 << 40


def make_entries(ctrl: Controller, count: int) -> None:
    device = open_fd(ctrl.device)
    for _ in range(count):
        assert submit(device, ADMIN_IOCTL, BAD_IDENTIFY)[0], "a bad command succeeded"


def test_no_more_is_read_than_the_limit() -> None:
    ctrl = pcie_with_log(slots=256)
    make_entries(ctrl, 300)
    commands = Trace("nvme/nvme_setup_cmd", f"ctrl_id == {ctrl.instance} && qid == 0")
    cases = ({}, 64), *(({"pcie_max_entries": limit}, limit) for limit in (1, 100, 256))
    for parameters, limit in cases:
        watched_pcie(**parameters).expect(slots=256, fetch_count=1, lost_count=0)
        equal(ctrl.error_counts(), list(range(300, 300 - limit, -1)))
        equal(len(ctrl.raw()), 64 * limit, "the size of the raw page")
    sent = [line.partition("nvme_admin_get_log_page cdw10=")[2] for line in commands.lines()]
    # The log's number and the last dword's, then dword 11 and the offset.
    equal([bytes.fromhex(text[:47]) for text in sent if text],
          [((16 * limit - 1) << 16 | 1).to_bytes(16, "little") for _, limit in cases])


def test_entries_beyond_the_limit_are_counted_as_lost() -> None:
    ctrl = pcie_with_log(slots=256)
    make_entries(ctrl, 1)
    watched_pcie(on_failure=0)
    make_entries(ctrl, 100)
    ring_bad_doorbell(ctrl)
    ctrl.wait_entries(65)[0].expect(error_count=101, aen="invalid_doorbell_register")
    ctrl.expect(lost_count=36)


def test_writing_on_to_the_next_4_kib_does_no_harm() -> None:
    ctrl = pcie_with_log(slots=200, overrun=1)
    make_entries(ctrl, 200)
    for limit in 1, 63, 65, 129, 256:
        watched_pcie(pcie_max_entries=limit).refresh()
        entries = min(limit, 200)
        equal(ctrl.error_counts(), list(range(200, 200 - entries, -1)))
        equal(len(ctrl.raw()), 64 * entries, "the size of the raw page")
    equal(unfit_buffers(), 0, "the buffers that are not fit for such a drive")


def test_failed_commands_are_named() -> None:
    ctrl = pcie_with_log()
    watched_pcie()
    ctrl.admin(BAD_IDENTIFY)
    ctrl.wait_entries(1)[0].expect(command="identify", cmd_cdw10=0xEE, pid=os.getpid())
    ring, namespace = uring.Ring(), open_fd(ctrl.char_device())
    processors = os.sched_getaffinity(0)
    try:
        # Each processor has a queue of its own.
        for turn, processor in enumerate(processors):
            os.sched_setaffinity(0, {processor})
            blocks = [PAST_THE_END + 100 * turn + n for n in range(16)]
            ring.submit(namespace, uring.IO, [read_blocks(block) for block in blocks])
            found = ctrl.wait_entries(17 + 16 * turn)[:16]
            for line in found:
                line.expect(command="read", status="lba_out_of_range", pid=os.getpid())
            equal(sorted(line.number("cmd_slba") for line in found), blocks)
    finally:
        os.sched_setaffinity(0, processors)
    equal(len({line["sqid"] for line in ctrl.entries()}), 1 + len(processors), "the queues")
