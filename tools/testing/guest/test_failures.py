# SPDX-License-Identifier: GPL-2.0
"""The host's own record: error_log_failures, its counters, and reset_count."""

import contextlib
import errno
import os
import re
import select
import time
from collections.abc import Callable
from functools import partial

from harness import lines, marks, module, uring
from harness.bursts import REJECTED, burst, burst_with_reads
from harness.check import equal, fails_with, wait_for
from harness.cleanup import scope
from harness.controller import Controller
from harness.fake_drive import (DO_NOT_RETRY, HOST, INVALID_LOG_PAGE, MEDIA, PERSISTENT_ERROR,
                                STATUS_OF, TRANSIENT_ERROR, FakeDrive, connected_drive,
                                watched_drive)
from harness.lines import CLASSES, FAULTS
from harness.nvmet import Target, read_past_the_end
from harness.passthru import BAD_IDENTIFY, Command, identify, read_blocks
from harness.qemu import watched_pcie
from harness.system import Background, open_fd, read, read_bytes, read_to_end
from harness.tracing import SYSTEM, Trace
from harness.uevents import Uevents

KEPT = 64


def failed_read(ctrl: Controller, slba: int, blocks: int = 1) -> None:
    with fails_with(*errno.errorcode):
        ctrl.read(slba, blocks)


def fail_next(drive: FakeDrive, target: str, status: int) -> None:
    drive.command(f"fault {target} fail status={status | DO_NOT_RETRY} times=1")


def fail_passthrough(drive: FakeDrive, ctrl: Controller, name: str) -> None:
    fail_next(drive, "io:2", STATUS_OF[name])
    assert ctrl.io(read_blocks(0)), "the read succeeded"


def test_a_read_error_that_the_drive_does_not_log() -> None:
    module.load()
    _, ctrl = watched_drive("set record=0", "bad 4106")
    equal((ctrl.failures(), ctrl.failed()), ([], {}))
    trace = Trace()
    failed_read(ctrl, 4096, 32)
    (line,) = ctrl.wait_failures(1)
    text = lines.untimed(line)
    equal(re.sub("cmdid=0x[0-9a-f]{4} ", "cmdid=ID ", text),
          "failure_count=1 class=media status=unrecovered_read_error command=read sqid=1 cmdid=ID "
          "status_field=0x4281 sct=0x2 sc=0x81 more=0 dnr=1 cmd_opcode=0x02 cmd_nsid=1 "
          "cmd_slba=4096 cmd_blocks=32")
    equal(ctrl.failed(), {"media": 1})
    trace.wait("failure", ctrl)[0].expect(
        class_=CLASSES.index("media"), sqid=1, cmdid=line.number("cmdid"), status_field=0x4281,
        sct=2, sc=0x81, cmd_opcode=2, cmd_nsid=1, cmd_slba=4096, cmd_blocks=32, pid=0)
    equal(trace.lines(f"{SYSTEM}_failure"), [f"{SYSTEM}_failure: {ctrl}: {text}"])
    equal(ctrl.refreshed(), [], "the drive's log")
    ctrl.expect(entry_count=0, media_count=0)


def test_a_logged_failure_is_in_both_files() -> None:
    _, ctrl = watched_drive("bad 1000")
    failed_read(ctrl, 1000)
    ctrl.wait_entries(1)
    ctrl.io(read_blocks(1000))
    for failure, entry in zip(ctrl.wait_failures(2), ctrl.wait_entries(2), strict=True):
        shared = failure.keys() - {"time", "failure_count", "passthrough"}
        entry.expect(**{key: failure[key] for key in shared})
    passed_through, kernels = ctrl.failures()
    passed_through.expect(passthrough=1, pid=os.getpid())
    kernels.expect(passthrough=None, pid=None)


def test_of_passthrough_commands_only_faults_are_recorded() -> None:
    drive, ctrl = watched_drive("set record=0")
    ctrl.refresh()
    ctrl.admin(BAD_IDENTIFY)
    for name in reversed(CLASSES):
        fail_passthrough(drive, ctrl, name)
    fail_next(drive, "identify:3", STATUS_OF["device"])
    ctrl.admin(identify(3, 1))
    admin, *others = ctrl.wait_failures(5)
    admin.expect(class_="device", sqid=0, command="identify", cmd_cdw10=3, passthrough=1)
    equal(tuple(line["class"] for line in others), FAULTS)
    equal(ctrl.failed(), {"media": 1, "device": 2, "path": 1, "vendor": 1})


def test_the_kernels_own_io_is_recorded_whatever_the_class() -> None:
    drive, ctrl = watched_drive("set record=0 write_cache=1")
    for count, name in enumerate(("host", "unknown", "vendor"), 1):
        fail_next(drive, "io:2", STATUS_OF[name])
        failed_read(ctrl, count)
        ctrl.wait_failures(count)[0].expect(class_=name, command="read", cmd_slba=count)
    fail_next(drive, "io:1", HOST)
    with fails_with(*errno.errorcode):
        ctrl.write(4096, 1024)
    ctrl.wait_failures(4)[0].expect(class_="host", command="write", cmd_slba=8, cmd_blocks=2)
    fail_next(drive, "io:0", HOST)
    # Some kernels hide this status from fsync(), as if the drive had no cache.
    with contextlib.suppress(OSError):
        os.fsync(open_fd(ctrl.block_device(), os.O_WRONLY))
    ctrl.wait_failures(5)[0].expect(class_="host", command="flush", cmd_slba=None, passthrough=None)
    equal(ctrl.failed(), {"host": 3, "unknown": 1, "vendor": 1})


def test_each_retry_is_a_line() -> None:
    _, ctrl = watched_drive(f"bad 2001 status={MEDIA}")
    failed_read(ctrl, 2000, 4)
    tries = 1 + int(read("/sys/module/nvme_core/parameters/max_retries"))
    equal([line.number("cmd_slba") for line in ctrl.wait_failures(tries)], [2000] * tries)


def test_statuses_that_the_host_makes_up_are_not_recorded() -> None:
    drive, ctrl = watched_drive("set record=0")
    for status in 0x370, 0x371, 0x37F:
        fail_next(drive, "io:2", status)
        ctrl.io(read_blocks(0))
    # The reset cancels this read, and the kernel then sends it again.
    drive.command("fault io:2 hold times=1")
    reading = Background(lambda: ctrl.read(0))
    drive.wait(held=1)
    ctrl.reset()
    reading.result()
    fail_passthrough(drive, ctrl, "media")
    ctrl.wait_failures(1)[0].expect(class_="media")


def test_a_request_that_is_completed_after_it_was_freed_is_left_alone() -> None:
    def complete_two(freed: int) -> None:
        with scope():
            module.insert_equipment("stale_request", device=ctrl.device, freed=freed)

    _, ctrl = watched_drive("set record=0")
    # The kernel itself survives it.
    module.unload()
    complete_two(freed=1)
    module.load()
    ctrl.wait_attached()
    complete_two(freed=1)
    complete_two(freed=0)
    equal(sorted(line.number("sqid") for line in ctrl.wait_failures(2)), [0, 1], "the queues")
    equal(ctrl.failed(), {"device": 2})


def test_each_error_event_is_a_line() -> None:
    drive, ctrl = watched_drive()
    drive.command("aen 0x00020101")  # A SMART event is none.
    cases = ((0, "host", "invalid_doorbell_register"), (1, "host", "invalid_doorbell_value"),
             (2, "device", "diagnostic_failure"), (4, "device", "transient_internal_error"),
             (5, "device", "firmware_image_load_error"), (0x7B, "device", "0x7b"),
             (3, "device", "persistent_internal_error"))
    for count, (code, name, aen) in enumerate(cases, 1):
        drive.wait(masked=0)
        drive.command(f"aen {0x10000 | code << 8}")
        equal(lines.untimed(ctrl.wait_failures(count)[0]),
              f"failure_count={count} class={name} aen={aen}")
    equal(ctrl.failed(), {"host": 2, "device": 5})
    ctrl.wait(reset_count=1)
    ctrl.expect(entry_count=0, device_count=0)


def test_it_goes_on_where_the_log_cannot_be_read() -> None:
    drive, ctrl = connected_drive(f"fault log fail status={INVALID_LOG_PAGE}", "bad 1000")
    ctrl.wait(state="unsupported")
    uevents = Uevents()
    failed_read(ctrl, 1000)
    ctrl.wait_failures(1)
    uevents.wait(ctrl, NVME_ERROR_LOG="failures", NVME_ERROR_CLASS="media")
    ctrl.reset()
    ctrl.wait(reset_count=1)
    # Nor does it wait for a fetch, or for the controller.
    drive, ctrl = watched_drive("bad 1000")
    drive.command("fault log hold")
    for count in 1, 2:
        failed_read(ctrl, 1000)
        ctrl.wait_failures(count)
        drive.wait(held=1)
    drive.command("fault connect fail status=6")
    drive.command(f"aen {PERSISTENT_ERROR}")
    ctrl.wait_failures(3)[0].expect(aen="persistent_internal_error")


def test_with_on_failure_0_it_has_the_events_only() -> None:
    drive, ctrl = watched_drive("bad 1000", on_failure=0)
    failed_read(ctrl, 1000)
    drive.command(f"aen {TRANSIENT_ERROR}")
    ctrl.wait_failures(1)[0].expect(aen="transient_internal_error")
    ctrl.reset()
    ctrl.wait(reset_count=1)


def test_resets_are_counted() -> None:
    pcie = watched_pcie()
    drive, ctrl = watched_drive()
    for each in pcie, ctrl:
        each.expect(reset_count=0)
        for _ in range(3):
            each.reset()
        each.wait(reset_count=3)
    # It takes two tries to connect again, which is still one reset.
    drive.command("fault connect fail status=0x6 times=1")
    drive.command("drop")
    drive.wait(connects=6)
    ctrl.wait_live()
    ctrl.refresh()
    equal((pcie.stat("reset_count"), ctrl.stat("reset_count")), (3, 4), "the resets")


def test_poll_wakes_on_a_new_line_only() -> None:
    drive, ctrl = watched_drive("bad 1000")
    fd, poller = open_fd(ctrl.error_log_failures), select.poll()
    poller.register(fd, select.POLLPRI)
    causes: list[Callable[[], object]] = [partial(failed_read, ctrl, 1000),
                                          partial(drive.command, f"aen {TRANSIENT_ERROR}")]
    for count, cause in enumerate(causes, 1):
        os.lseek(fd, 0, os.SEEK_SET)
        read_to_end(fd)
        ctrl.admin(BAD_IDENTIFY)
        ctrl.refresh()
        equal(poller.poll(100), [], "the events after a rejected command")
        waiting = Background(poller.poll)
        cause()
        ((_, events),) = waiting.result()
        assert events & select.POLLPRI, f"the events are {events:#x}"
        equal(len(ctrl.failures()), count, "the lines at the wake-up")


def test_uevents_are_limited_and_the_last_is_not_dropped() -> None:
    drive, ctrl = watched_drive("set record=0")
    uevents = Uevents()
    drive.command("aen 0x00010000")
    ctrl.wait_failures(1)[0].expect(class_="host")
    uevents.expect_no_more(ctrl)
    module.load()
    ctrl.wait_attached()
    start = time.monotonic()
    for name in ["vendor"] * 10 + ["media", "path"]:
        fail_passthrough(drive, ctrl, name)
    uevents.wait(ctrl, ACTION="change", NVME_ERROR_LOG="failures", NVME_ERROR_CLASS="media")
    events = uevents.of(ctrl, NVME_ERROR_LOG="failures")
    assert len(events) <= 1.05 + time.monotonic() - start, f"too many uevents: {events}"
    equal(uevents.of(ctrl, NVME_ERROR_LOG="entries"), [], "uevents for the drive's log")


def test_noise_never_pushes_out_a_fault() -> None:
    drive, ctrl = watched_drive("set record=0", f"bad 1000 blocks=300 status={HOST | DO_NOT_RETRY}",
                                history=16)
    for name in FAULTS:
        fail_passthrough(drive, ctrl, name)
    for block in range(1000, 1300):
        failed_read(ctrl, block)
    found = ctrl.wait_failures(304)
    equal([line.number("cmd_slba") for line in found[:KEPT - 4]],
          list(range(1299, 1299 - KEPT + 4, -1)), "the newest blocks")
    equal(tuple(line["class"] for line in reversed(found[-4:])), FAULTS)
    equal(read_bytes(ctrl.error_log_failures, 7), read_bytes(ctrl.error_log_failures), "the text")


def test_a_whole_queue_of_first_failures_is_kept() -> None:
    drive, ctrl = watched_drive("set record=0", "bad 1000 blocks=32")
    drive.command("fault io:2 hold")
    reads = [read_blocks(block) for block in range(1000, 1032)]
    sender = Background(partial(uring.Ring().submit, open_fd(ctrl.char_device()), uring.IO, reads))
    drive.wait(held=32)
    drive.command("release")
    sender.result()
    equal(sorted(line.number("cmd_slba") for line in ctrl.wait_failures(32)),
          list(range(1000, 1032)), "the blocks on record")


def test_a_fetch_leaves_the_senders_of_commands_under_way() -> None:
    # These reads take nearly all the notes that the first I/O queue shares with the admin queue.
    # A Keep Alive would overwrite one too, so none is due.
    reads = [read_blocks(block) for block in range(1000, 1500)]
    module.ensure()
    drive = FakeDrive("set record=0", f"bad 1000 blocks={len(reads)}")
    ctrl = drive.connect(nr_io_queues=2, queue_size=512, keep_alive_tmo=3600)
    ctrl.wait_attached()
    fd, trace = open_fd(ctrl.char_device()), Trace()

    def send(ring: uring.Ring, first: int) -> None:
        os.sched_setaffinity(0, {0})
        ring.submit(fd, uring.IO, reads[first:first + 25])

    drive.command("fault io:2 hold")
    senders = [Background(partial(send, uring.Ring(), first)) for first in range(0, len(reads), 25)]
    drive.wait(held=len(reads))
    ctrl.refresh()
    drive.command("release")
    for sender in senders:
        sender.result()
    events = trace.wait("failure", ctrl, len(reads))
    equal({event.number("pid") for event in events}, {os.getpid()}, "the senders")


def test_the_counters_are_exact_in_a_storm() -> None:
    module.ensure()
    drive = FakeDrive("set record=0", f"fault io:{REJECTED.opcode} fail status=0x4281")
    ctrl = drive.connect(nr_io_queues=2)
    ctrl.wait_attached()
    burst(ctrl, 2000, senders=4)
    ctrl.wait(failed_media_count=2000)
    newest = [line.number("failure_count") for line in ctrl.wait_failures(2000)[:KEPT]]
    equal(newest, list(range(2000, 2000 - KEPT, -1)), "the newest lines")


@marks.long
def test_50_media_errors_in_a_storm_are_all_on_record() -> None:
    module.ensure()
    ctrl = Target().connect(nr_io_queues=2)
    # It probes nvmet, which the target has loaded.
    module.insert_equipment("media_errors")
    ctrl.wait_attached()
    bad = [read_past_the_end(distance) for distance in range(50)]
    burst_with_reads(ctrl, 20_000, 4, bad)
    equal(sorted(line.number("cmd_slba") for line in ctrl.wait_failures(len(bad))),
          [each.cdw10 for each in bad])
    equal(ctrl.failed(), {"media": len(bad)})


def test_a_pcie_controllers_failed_io_is_recorded() -> None:
    ctrl = watched_pcie()
    # QEMU's controller fails a read of a block that was never written, once this is on.
    error_recovery = Command(0x09, nsid=1, cdw10=0x05)
    equal(ctrl.admin(error_recovery._replace(cdw11=1 << 16)), 0, "the status of Set Features")
    try:
        failed_read(ctrl, 500_000)
    finally:
        ctrl.admin(error_recovery)
    line = wait_for(ctrl.failures, "a line")[0]
    line.expect(status="deallocated_or_unwritten_logical_block", cmd_slba=500_000, cmd_blocks=1)
