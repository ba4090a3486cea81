# SPDX-License-Identifier: GPL-2.0
"""What causes a fetch, other than an AEN; and what must not."""

import errno
import os

from harness import marks
from harness.check import equal, fails_with, stays, wait_for
from harness.cleanup import scope
from harness.fake_drive import MEDIA, TRANSIENT_ERROR, watched_drive
from harness.nvmet import BLOCKS, read_past_the_end, watched_target
from harness.passthru import BAD_IDENTIFY, Command, identify, read_blocks
from harness.qemu import watched_pcie
from harness.system import SYS_WRITE, Background, override, write
from harness.tracing import Trace


def test_failed_commands_of_every_kind() -> None:
    drive, ctrl = watched_drive("bad 1000")
    with fails_with(errno.ENODATA):
        ctrl.read(1000)
    ctrl.wait_entries(1)[0].expect(trigger="command", class_="media", sqid=1, lba=1000)
    ctrl.io(read_blocks(1000))
    ctrl.wait_entries(2)[0].expect(trigger="command", class_="media", sqid=1)
    ctrl.admin(BAD_IDENTIFY)
    ctrl.wait_entries(3)[0].expect(trigger="command", class_="host", sqid=0)
    equal(drive.stat("log_reads"), 4, "reads of the log")


def test_failed_command_on_nvmet() -> None:
    ctrl = watched_target()
    ctrl.refresh()
    before = ctrl.stat("entry_count")
    status = ctrl.io(read_past_the_end())
    ctrl.wait_entries(before + 1)[0].expect(trigger="command", sct=0, sc=status & 0xFF,
                                            class_="host", cmd_slba=BLOCKS)


def test_failed_command_on_pcie() -> None:
    ctrl = watched_pcie()
    assert ctrl.admin(BAD_IDENTIFY), "a bad command succeeded"
    ctrl.wait(fetch_count=2)
    assert ctrl.io(read_blocks(1 << 40)), "a bad command succeeded"
    ctrl.wait(fetch_count=3)


def test_successful_commands_cause_nothing() -> None:
    drive, ctrl = watched_drive()
    for block in range(20):
        ctrl.read(block)
        equal((ctrl.io(read_blocks(block)), ctrl.admin(identify(1))), (0, 0))
    drive.expect_no_trigger(ctrl)


def test_statuses_that_the_host_makes_up_cause_nothing() -> None:
    drive, ctrl = watched_drive("set record=0")
    for status in 0x370, 0x371:
        drive.command(f"fault io:2 fail status={status} times=1")
        equal(ctrl.io(read_blocks(0)), status)
    drive.expect_no_trigger(ctrl)


def test_reset_and_reconnect() -> None:
    drive, ctrl = watched_drive()
    drive.add(status_field=MEDIA)
    ctrl.reset()
    ctrl.wait_entries(1)[0].expect(trigger="reset")
    # The host cancels this command when the connection breaks.
    drive.command("fault admin:0x0a hold times=1")
    cancelled = Background(lambda: ctrl.admin(Command(0x0A, cdw10=7)))
    drive.wait(held=1)
    drive.add(status_field=MEDIA)
    drive.command("drop")
    with fails_with(errno.EINTR):
        cancelled.result()
    ctrl.wait_entries(2)[0].expect(trigger="reset", cmd_opcode=None)
    drive.add(status_field=MEDIA, aen=TRANSIENT_ERROR)
    ctrl.wait_entries(3)[0].expect(trigger="aen")
    ctrl.expect(state="active", lost_count=0, fetch_count=4)


def test_a_reset_may_bring_another_number_of_slots() -> None:
    drive, ctrl = watched_drive("set slots=64 whole_reads=1")
    for slots in 8, 256:
        drive.command(f"set slots={slots}")
        ctrl.reset()
        ctrl.wait(slots=slots)
        equal(len(ctrl.raw()), 64 * slots, "the size of the raw page")
    ctrl.expect(state="active", fetch_error_count=0)


def test_reset_of_pcie() -> None:
    ctrl = watched_pcie()
    trace = Trace()
    ctrl.reset()
    wait_for(lambda: trace.events("fetch", ctrl), "a fetch")
    ctrl.expect(state="active", fetch_error_count=0)


def test_refresh_returns_when_the_result_is_visible() -> None:
    drive, ctrl = watched_drive()
    drive.add(status_field=MEDIA)
    drive.command("fault log hold times=1")
    refresh = Background(ctrl.refresh)
    drive.wait(held=1)
    stays(refresh.running, True, "the write's being blocked", 0.1)
    drive.command("release")
    refresh.result()
    ctrl.entries()[0].expect(trigger="refresh")
    write(f"{ctrl.path}/error_log_refresh", "1\n")
    ctrl.expect(fetch_count=3, entry_count=1)


def test_refresh_does_not_settle_for_an_older_fetch() -> None:
    drive, ctrl = watched_drive()
    drive.command("fault log hold times=1")
    drive.command(f"aen {TRANSIENT_ERROR}")
    drive.wait(held=1)
    drive.add(status_field=MEDIA)
    refresh = Background(lambda: len(ctrl.refreshed()))
    refresh.wait_blocked(SYS_WRITE)
    stays(refresh.running, True, "the write's being blocked", 0.1)
    drive.command("release")
    equal(refresh.result(), 1, "the entries after the write")


def test_refresh_takes_nothing_but_1() -> None:
    drive, ctrl = watched_drive()
    for text in b"0", b"2", b"11", b"-1", b"y", b"\n", b"1 1", b"1x", b"\xff", b"1" * 4000:
        with fails_with(errno.EINVAL):
            write(f"{ctrl.path}/error_log_refresh", text)
    equal(drive.stat("log_reads"), 1, "reads of the log")


def test_poll_interval() -> None:
    drive, ctrl = watched_drive(poll_interval=1)
    for count in 1, 2:
        drive.add(status_field=MEDIA)
        ctrl.wait_entries(count)[0].expect(trigger="poll")
    times = [read.number("time") / 1e9 for read in drive.log_reads()]
    assert len(times) <= times[-1] - times[0] + 2, f"polls came too often: {times}"


def test_fetches_keep_off_isolated_processors() -> None:
    _, ctrl = watched_drive()
    for count, allowed in enumerate(os.sched_getaffinity(0), 1):
        with scope():
            override("/sys/devices/virtual/workqueue/cpumask", f"{1 << allowed:x}")
            trace = Trace()
            ctrl.admin(BAD_IDENTIFY)
            ctrl.wait_entries(count)
            equal(trace.processors("nvme_error_log_entry"), {allowed}, "where the fetch ran")


def idle_for(seconds: float) -> None:
    drive, ctrl = watched_drive()
    work = Trace("workqueue/workqueue_execute_start")

    def runs() -> int:
        return sum("[nvme_error_log]" in line for line in work.lines())

    ctrl.admin(BAD_IDENTIFY)
    ctrl.wait_entries(1)
    before = wait_for(runs, "the module's work to show in the trace")
    drive.wait(armed=1)
    drive.journal()
    for _ in range(3):
        ctrl.entries(), ctrl.raw(), ctrl.stats()
    stays(runs, before, "runs of the module's work", seconds)
    equal(drive.journal(), [], "the commands")


def test_idle_and_reading_send_nothing() -> None:
    idle_for(1.2)


@marks.long
def test_idle_for_longer() -> None:
    idle_for(12)
