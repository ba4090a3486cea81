# SPDX-License-Identifier: GPL-2.0
"""The command and the process behind an entry.

A fetch can find an entry before its command has completed, and then waits only briefly for that.
So where each of several commands must be named, the fetch is held until all have failed.
"""

import contextlib
import errno
import fcntl
import functools
import os
import random
import re
import signal
from collections.abc import Callable

from harness import module, uring
from harness.check import equal, fails_with, wait_for
from harness.cleanup import scope
from harness.fake_drive import watched_drive
from harness.kernel_log import KernelLog
from harness.lines import Fields
from harness.nvmet import BLOCK_SIZE, SLOTS, Target, read_past_the_end, watched_target
from harness.passthru import (ADMIN_IOCTL, BAD_IDENTIFY, IO_IOCTL, Command, read_blocks, submit,
                              write_blocks)
from harness.system import SYS_IOCTL, Background, open_fd, override, read, run
from harness.tracing import SYSTEM, Trace

COMM = "/proc/self/comm"
NO_PROCESS = {"pid": None, "comm": None}
IOC_PR_REGISTER = 0x401870C8


def this_process() -> dict[str, int | str]:
    return {"pid": os.getpid(), "comm": read(COMM)}


def named(line: Fields) -> bool:
    return "cmd_opcode" in line


def test_bad_block_shows_the_range_that_was_asked_for() -> None:
    _, ctrl = watched_drive("bad 1010")
    trace = Trace()
    with fails_with(errno.ENODATA):
        ctrl.read(1000, 32)
    keys = {"lba": 1010, "cmd_opcode": 0x02, "cmd_nsid": 1, "cmd_slba": 1000, "cmd_blocks": 32}
    ctrl.wait_entries(1)[0].expect(**keys, **NO_PROCESS, command="read", cmd_cdw10=None)
    trace.wait("entry", ctrl)[0].expect(**keys)


def test_rejected_command_shows_the_dword_and_the_process() -> None:
    _, ctrl = watched_drive()
    trace = Trace()
    ctrl.admin(BAD_IDENTIFY._replace(cdw10=0x1200EE, nsid=9))
    keys = {"cmd_opcode": 0x06, "cmd_nsid": 9, "cmd_cdw10": 0x1200EE, "parm_value": 0x1200EE}
    ctrl.wait_entries(1)[0].expect(**keys, **this_process(), command="identify", parm="cdw10:0",
                                   cmd_slba=None, cmd_blocks=None)
    trace.wait("entry", ctrl)[0].expect(**keys, pid=os.getpid())
    ctrl.io(read_blocks(1 << 33, 8))
    ctrl.wait_entries(2)[0].expect(**this_process(), cmd_slba=1 << 33, cmd_blocks=8, parm_value=0)


def test_a_write_whose_data_the_target_had_to_ask_for() -> None:
    """The TCP driver builds its data header over the command's end, or in 6.1 its start."""
    module.ensure()
    target = Target("tcp")
    ctrl = target.connect()
    ctrl.char_device()
    ctrl.wait_attached()
    before = len(ctrl.refreshed())
    target.refuse_writes()
    with fails_with(errno.EIO):
        ctrl.write(300 * BLOCK_SIZE, 32 * BLOCK_SIZE)
    ctrl.wait_entries(before + 1)[0].expect(command="write", cmd_slba=300, cmd_blocks=32)
    assert ctrl.io(write_blocks(400, 32)._replace(length=32 * BLOCK_SIZE)), "the write succeeded"
    passed_through = ctrl.wait_entries(before + 2)[0]
    passed_through.expect(**this_process(), cmd_slba=None, cmd_blocks=None)
    if os.uname().release.startswith("6.1."):
        passed_through.expect(command=None, cmd_opcode=None, cmd_nsid=None, cmd_cdw10=400)
    else:
        passed_through.expect(command="write", cmd_nsid=1, cmd_cdw10=None)
    ctrl.wait_failures(2)[1].expect(command="write", cmd_nsid=1, cmd_slba=300, cmd_blocks=32)
    # The data of a small one travels with the command, which stays whole.
    assert ctrl.io(write_blocks(500)._replace(length=BLOCK_SIZE)), "the write succeeded"
    ctrl.wait_entries(before + 3)[0].expect(cmd_slba=500, cmd_blocks=1)


def test_nvme_cli_and_smartctl_are_named() -> None:
    drive, ctrl = watched_drive()
    drive.command("fault identify fail status=0x4002 location=40 times=1")
    run("nvme", "id-ctrl", ctrl.device, check=False)
    ctrl.wait_entries(1)[0].expect(comm="nvme", command="identify", parm_value=1)
    drive.command("fault admin:2 fail status=0x4109 location=40 times=1")
    run("smartctl", "-H", ctrl.device, check=False)
    ctrl.wait_entries(2)[0].expect(comm="smartctl", command="get_log_page")


def test_a_thread_is_named_by_its_process() -> None:
    _, ctrl = watched_drive()
    Background(lambda: ctrl.admin(BAD_IDENTIFY)).result()
    ctrl.wait_entries(1)[0].expect(**this_process())


def test_io_uring() -> None:
    drive, ctrl = watched_drive("bad 100 blocks=8")
    ring = uring.Ring()
    ring.submit(open_fd(ctrl.device), uring.ADMIN, [BAD_IDENTIFY])
    ctrl.wait_entries(1)[0].expect(**this_process(), command="identify", parm_value=0xEE)
    with drive.fetch_held(ctrl):
        ring.submit(open_fd(ctrl.char_device()), uring.IO, [read_blocks(n) for n in range(96, 108)])
    for line in ctrl.wait_entries(9)[:8]:
        line.expect(**this_process(), command="read", cmd_slba=line.number("lba"), cmd_blocks=1)


def test_a_worker_of_io_uring_is_not_the_sender() -> None:
    drive, ctrl = watched_drive()
    with drive.fetch_held(ctrl):
        uring.Ring().submit(open_fd(ctrl.device), uring.ADMIN, [BAD_IDENTIFY] * 4, by_worker=True)
    for line in ctrl.wait_entries(4):
        line.expect(command="identify", **(this_process() if "pid" in line else NO_PROCESS))


def test_a_sender_that_has_gone_is_unknown() -> None:
    drive, ctrl = watched_drive()
    drive.command("fault admin:6 hold")
    if (child := os.fork()) == 0:
        try:
            uring.Ring().submit(open_fd(ctrl.device), uring.ADMIN, [BAD_IDENTIFY])
        finally:
            os._exit(1)
    drive.wait(held=1)
    os.kill(child, signal.SIGKILL)
    os.waitpid(child, 0)
    drive.command("release")
    ctrl.wait_entries(1)[0].expect(command="identify", passthrough=1, **NO_PROCESS)


def test_controllers_do_not_push_out_each_others_senders() -> None:
    drives, each = [watched_drive() for _ in range(6)], 16
    senders = []
    for drive, ctrl in drives:
        drive.command("fault admin:6 hold")
        senders.append(Background(functools.partial(
            uring.Ring().submit, open_fd(ctrl.device), uring.ADMIN, [BAD_IDENTIFY] * each)))
        drive.wait(held=each)
    lines = []
    for (drive, ctrl), sender in zip(drives, senders):
        drive.command("release")
        sender.result()
        lines += ctrl.wait_entries(each)
    # Some may meet by chance. Were they told apart by tag alone, at most 32 would be left.
    known = sum("pid" in line for line in lines)
    assert known > 32, f"only {known} of {len(lines)} senders are known"


def test_a_dispatching_worker_is_not_the_sender() -> None:
    drive, ctrl = watched_drive()
    # Queues stand still during a reset; then the kernel's workers dispatch what has been waiting.
    device = open_fd(ctrl.char_device())
    drive.command("fault connect hold times=1")
    reset = Background(ctrl.reset)
    drive.wait(held=1)
    command = Background(lambda: submit(device, IO_IOCTL, read_blocks(1 << 30))[0])
    command.wait_blocked(SYS_IOCTL)
    drive.command("release")
    reset.result()
    equal(command.result(), 0x6080, "the command's status")
    (line,) = ctrl.wait_entries(1)
    line.expect(command="read", **(this_process() if "pid" in line else NO_PROCESS))


def test_commands_of_the_kernel_show_no_process() -> None:
    _, ctrl = watched_drive("bad 500")
    # Each follows a command of this process on the same queue, and is sent in its context.
    equal(ctrl.io(read_blocks(0)), 0)
    with fails_with(errno.ENODATA):
        ctrl.read(500)
    ctrl.wait_entries(1)[0].expect(command="read", **NO_PROCESS)
    equal(ctrl.io(read_blocks(0)), 0)
    with contextlib.suppress(OSError):
        fcntl.ioctl(open_fd(ctrl.block_device(), os.O_RDWR), IOC_PR_REGISTER, bytearray(24))
    ctrl.wait_entries(2)[0].expect(command="reservation_register", **NO_PROCESS)


def test_pointers_are_never_shown() -> None:
    drive, ctrl = watched_drive()
    for count, location in enumerate(range(16, 40, 4), 1):
        drive.command(f"fault admin:6 fail status=0x4002 location={location} times=1")
        ctrl.admin(BAD_IDENTIFY)
        ctrl.wait_entries(count)[0].expect(parm=f"cdw{location // 4}:0", cmd_opcode=0x06,
                                           parm_value=None)


def test_a_process_name_forges_nothing() -> None:
    module.load()
    _, ctrl = watched_drive("bad 700")
    trace, log = Trace(), KernelLog()
    names = (b"a lba=1\ntime=\"'", b"\\x41\x1b[2J\xff%s%n\t=", b"\x01" * 15, b"Az09._:/+-")
    for count, name in enumerate(names, 1):
        with scope():
            override(COMM, name)
            ctrl.io(read_blocks(700))
        escaped = re.sub(rb"[^A-Za-z0-9._:/+-]", lambda m: b"\\x%02x" % m[0][0], name).decode()
        ctrl.wait_entries(count)[0].expect(comm=escaped, lba=700)
        trace.wait("entry", ctrl, count)
        assert f"comm={escaped}" in trace.lines(f"{SYSTEM}_entry")[-1].split(), trace.lines()
    log.wait("class=media")
    assert not log.lines("lba=1"), log.lines()


def test_each_retry_is_named() -> None:
    drive, ctrl = watched_drive("bad 2001 status=0x281")
    with drive.fetch_held(ctrl), fails_with(errno.ENODATA):
        ctrl.read(2000, 4)
    tries = 1 + int(read("/sys/module/nvme_core/parameters/max_retries"))
    for line in ctrl.wait_entries(tries):
        line.expect(cmd_slba=2000, cmd_blocks=4, **NO_PROCESS)


def test_a_record_explains_one_entry() -> None:
    drive, ctrl = watched_drive()
    ctrl.admin(BAD_IDENTIFY)
    (line,) = ctrl.wait_entries(1)
    assert named(line), line
    drive.add(**{key: line.number(key)
                 for key in ("sqid", "cmdid", "status_field", "parm_error_location", "nsid")})
    ctrl.refreshed()[0].expect(error_count=2, cmd_opcode=None, command=None, **NO_PROCESS)


def test_never_the_wrong_command() -> None:
    """Identifiers repeat, some failures leave no entry, and only the order tells them apart."""
    drive, ctrl = watched_drive("set slots=256 more=0")
    choices, device = random.Random(1), open_fd(ctrl.device)
    truth: list[int] = []
    for turn, share in enumerate((1, 0.5, 0.1, 0.9, 1)):
        with drive.fetch_held(ctrl):
            for serial in range(turn * 100, turn * 100 + 36):
                recorded = choices.random() < share
                drive.command(f"set record={recorded:d}")
                submit(device, ADMIN_IOCTL, Command(0xC0, cdw10=serial))
                truth += [serial] * recorded
        ctrl.refresh()
        if turn == 2:
            ctrl.reset()
    history = ctrl.wait_entries(len(truth))[::-1]
    for line, serial in zip(history, truth):
        line.expect(cmd_cdw10=serial if named(line) else None)
    assert all(map(named, history[:36])), "commands that all left entries were not all named"


def burst_on_nvmet(request: int, command: Callable[[int], Command], key: str) -> None:
    """Sends 2,000 commands that fail. `key` is where each one's dword 10 has to show."""
    ctrl = watched_target(history=4096)
    ctrl.refresh()
    before = ctrl.stat("entry_count")
    device = open_fd(ctrl.device if request == ADMIN_IOCTL else ctrl.char_device())
    for serial in range(2000):
        submit(device, request, command(serial))
        # A guest's processor can stand still for long. That must not let the ring wrap, nor the
        # module's inbox overflow, which has half its size until the first failure is collected.
        if serial % (SLOTS // 4) == 0:
            least = max(1, serial - SLOTS // 2)
            wait_for(lambda: ctrl.stat("entry_count") - before >= least, "capture")
    ctrl.wait(entry_count=before + 2000, lost_count=0)
    found = re.findall(rf"error_count=(\d+) .* {key}=(\w+)", read(ctrl.error_log))
    equal([(count, value) for count, value in found
           if int(value, 0) != command(int(count) - before - 1).cdw10], [], "the wrong ones")
    unnamed = sorted(set(range(2000)) - {int(count) - before - 1 for count, _ in found})
    assert len(unnamed) <= 20, f"{len(unnamed)} of 2000 are not named: {unnamed}"


def test_a_burst_of_reads_is_named() -> None:
    burst_on_nvmet(IO_IOCTL, read_past_the_end, "cmd_slba")


def test_a_burst_whose_entries_look_alike_is_named() -> None:
    burst_on_nvmet(ADMIN_IOCTL, lambda serial: Command(0xC0, cdw10=serial), "cmd_cdw10")
