# SPDX-License-Identifier: GPL-2.0
"""Commands that time out, and controllers that die."""

import errno
import glob
import os
from functools import partial

from harness import lines, module
from harness.check import equal, fails_with, wait_for
from harness.controller import Controller
from harness.fake_drive import DO_NOT_RETRY, HOST, MEDIA, FakeDrive, watched_drive
from harness.kernel_log import KernelLog
from harness.passthru import identify, read_blocks
from harness.qemu import pulled_out, throttled, unbound, watched_pcie
from harness.system import Background, override
from harness.tracing import Trace

SQ_DELETION = 0x008
QEMU = 'model "QEMU NVMe Ctrl", serial "lab0"'


def set_io_timeout(ctrl: Controller, seconds: int) -> None:
    """For commands that are sent from now on."""
    ctrl.block_device()
    (path,) = glob.glob(f"{ctrl.path}/nvme*n1/queue/io_timeout")
    override(path, 1000 * seconds)


def hold_a_read(drive: FakeDrive, ctrl: Controller, slba: int) -> Background[int]:
    """It has an hour of its own, since Linux 6.12 cannot change io_timeout while a read waits."""
    held = drive.stat("held")
    drive.command("fault io:2 hold times=1")
    reading = Background(partial(ctrl.io, read_blocks(slba, 8)._replace(timeout_ms=3_600_000)))
    drive.wait(held=held + 1)
    return reading


def test_over_tcp_only_the_read_that_timed_out_is_a_line() -> None:
    module.load()
    drive, ctrl = watched_drive()
    trace, log = Trace(), KernelLog()
    set_io_timeout(ctrl, 2)
    bystander = hold_a_read(drive, ctrl, 16)
    drive.command("fault io:2 silent times=1")
    # The kernel cancels both, reconnects, and sends its own again.
    ctrl.read(4096, 32)
    with fails_with(errno.EINTR):
        bystander.result()
    (line,) = ctrl.wait_failures(1)
    line.expect(timed_out=1, class_="path", command="read", cmd_slba=4096, cmd_blocks=32)
    ctrl.expect(timeout_count=1, failed_path_count=1, reset_count=1)
    trace.wait("failure", ctrl)[0].expect(timed_out=1, cmd_opcode=2, cmd_slba=4096, cmd_blocks=32)
    log.wait(f"{ctrl}: {lines.untimed(line)}")
    named = f'model "fake-drive", serial "{drive.serial}"'
    equal(log.lines(module.NAME), [f"{module.NAME}: {ctrl}: {text}"
                                   for text in (named, lines.untimed(line))])

    # The tag's later failures have not timed out.
    ctrl.wait_live()
    set_io_timeout(ctrl, 60)
    drive.command(f"bad 4096 status={MEDIA | DO_NOT_RETRY}")
    for _ in range(17):
        with fails_with(errno.ENODATA):
            ctrl.read(4096, 32)
    equal([line.get("timed_out") for line in ctrl.wait_failures(18)], [None] * 17 + ["1"])
    trace.wait("failure", ctrl, 18)[-1].expect(timed_out=0)


def test_a_passthrough_command_that_times_out_has_its_sender() -> None:
    drive, ctrl = watched_drive()
    drive.command("fault identify:3 silent times=1")
    with fails_with(errno.EINTR):
        ctrl.admin(identify(3, 1)._replace(timeout_ms=1000))
    ctrl.wait_failures(1)[0].expect(timed_out=1, class_="path", sqid=0, command="identify",
                                    pid=os.getpid())
    ctrl.wait_live()


def test_a_read_that_pcie_ignores() -> None:
    ctrl = watched_pcie()
    log = KernelLog()
    with throttled(ctrl, 8):
        set_io_timeout(ctrl, 1)
        reading = Background(partial(ctrl.read, 4096, 32))
        log.wait("timeout, reset controller")
    reading.result()
    ctrl.wait_live()
    # Linux 6.1 also rings the doorbell of a queue that it has deleted, which raises an event.
    found = wait_for(lambda: [line for line in ctrl.failures() if "aen" not in line], "a line")
    for line in found:
        line.expect(timed_out=1, command="read", cmd_slba=4096, cmd_blocks=32)
    ctrl.expect(timeout_count=len(found))
    log.wait(f"{ctrl}: {lines.untimed(found[0])}")
    equal(log.lines(module.NAME)[0], f"{module.NAME}: {ctrl}: {QEMU}")


def test_a_read_that_is_aborted_with_its_queue_is_no_line() -> None:
    drive, ctrl = watched_drive("set record=0")
    drive.command(f"fault io:2 fail status={SQ_DELETION} times=1")
    ctrl.read(0)
    drive.command("bad 1")
    ctrl.io(read_blocks(1))
    ctrl.wait_failures(1)[0].expect(class_="media")
    ctrl.expect(timeout_count=0)


def test_a_target_that_is_given_up_is_named() -> None:
    module.ensure()
    log = KernelLog()
    drive = FakeDrive(r"set model=a\x20\x22b\x0a\x5c serial=\xff1")
    ctrl = drive.connect(ctrl_loss_tmo=1)
    ctrl.wait_attached()
    ctrl.char_device()
    drive.command("fault connect fail status=6")
    drive.command("drop")
    wait_for(lambda: not os.path.exists(ctrl.path), f"{ctrl} to go")
    # /dev/kmsg escapes each backslash once more.
    equal([line.replace(r"\x5cx", r"\x") for line in log.lines(f"{ctrl}: controller lost")],
          [rf'{module.NAME}: {ctrl}: controller lost: model "a \x22b\x0a\x5c", serial "\xff1"'])


def test_a_controller_that_is_pulled_out_is_named() -> None:
    ctrl = watched_pcie()
    log = KernelLog()
    with pulled_out(ctrl):
        equal(log.lines(module.NAME), [f"{module.NAME}: {ctrl}: controller lost: {QEMU}"])


def test_what_a_user_asks_for_prints_nothing() -> None:
    log = KernelLog()
    pcie = watched_pcie()
    pcie.reset()
    with unbound(pcie):
        pass
    drive, ctrl = watched_drive()
    ctrl.reset()
    # It is disconnected while the kernel is trying to reconnect.
    drive.command(f"fault connect fail status={HOST}")
    drive.command("drop")
    wait_for(lambda: ctrl.core_state() == "connecting", "a reconnect")
    ctrl.delete()
    module.unload()
    equal(log.lines(f"{module.NAME}: nvme"), [])
