# SPDX-License-Identifier: GPL-2.0
"""The test equipment itself, against the real host driver and without the module's help."""

import errno
import struct
import tempfile
from pathlib import Path
from unittest import mock

from harness import kernel_log, lines, marks, uring
from harness.check import equal, fails_with
from harness.fake_drive import TRANSIENT_ERROR, FakeDrive
from harness.passthru import BAD_IDENTIFY, get_log, read_blocks
from harness.qemu import Monitor, live_pcie_controller
from harness.system import open_fd, run
from harness.uevents import Uevents

GOOD_LINE = ("time=2026-01-02T03:04:05.000006Z error_count=1 class=host status=invalid_field "
             "sqid=0 cmdid=0x0001 nsid=0 lba=0 status_field=0x4002 phase_tag=0 sct=0x0 sc=0x02 "
             "more=0 dnr=1 parm_error_location=0x0028 trigger=command\n")


@marks.long
def test_fake_drive_keeps_data() -> None:
    ctrl = FakeDrive().connect(nr_io_queues=2)
    run("fio", "--name=verify", f"--filename={ctrl.block_device()}", "--direct=1", "--size=2m",
        "--rw=randwrite", "--bsrange=4k-256k", "--verify=crc32c", "--verify_state_save=0")


def test_fake_drive_serves_the_host() -> None:
    uevents = Uevents()
    drive = FakeDrive("bad 1001", "fault io-connect fail status=0x4006 times=1")
    with fails_with(errno.ECONNRESET, errno.EIO, errno.EXDEV, errno.EINTR):
        drive.connect()
    ctrl = drive.connect()
    with fails_with(errno.ENODATA):
        ctrl.read(1000, 2)
    equal(ctrl.admin(BAD_IDENTIFY), 0x6002)
    statuses = uring.Ring().submit(open_fd(ctrl.char_device()), uring.IO,
                                   [read_blocks(1000), read_blocks(1001)])
    equal(statuses, [0, 0x6281])
    equal(struct.unpack_from("<Q8xQ", ctrl.admin_data(get_log(1, 64))), (4, 1001))
    drive.command(f"aen {TRANSIENT_ERROR}")
    uevents.wait(ctrl, NVME_AEN="0x010400")


def test_monitor_answers() -> None:
    equal(Monitor().execute("query-status")["status"], "running")


def test_a_half_made_controller_is_passed_over() -> None:
    with tempfile.TemporaryDirectory() as folder, mock.patch("harness.controller.CLASS", folder):
        Path(folder, "nvme0").mkdir()
        Path(folder, "nvme1").mkdir()
        for name, text in (("transport", "pcie"), ("state", "connecting"), ("state", "live")):
            equal(live_pcie_controller(), None)
            Path(folder, "nvme1", name).write_text(f"{text}\n")
        equal(repr(live_pcie_controller()), "nvme1")


def test_malformed_lines_are_refused() -> None:
    lines.parse(GOOD_LINE.encode())
    for good, bad in (("\n", ""), (" lba=0", ""), ("lba=0", "lba=0 lba=0"), ("lba=0", "lba=-1"),
                      (" lba", "  lba"), ("dnr=1", "dnr=0"), ("lba=0", "lba=0 vs=0"),
                      ("lba=0", 'lba=0 pid=1 comm="a"'), ("=command", "=aen")):
        try:
            lines.parse(GOOD_LINE.replace(good, bad).encode())
        except AssertionError:
            continue
        raise AssertionError(f"a line with {bad!r} for {good!r} was accepted")


def test_kernel_reports_are_recognised() -> None:
    for text in ("WARNING: CPU: 0 PID: 1 at kernel/workqueue.c:1 f+0x1/0x2",
                 "WARNING: possible circular locking dependency detected",
                 "BUG: KASAN: slab-use-after-free in f+0x1/0x2",
                 "BUG: sleeping function called from invalid context at mm/slab.h:1",
                 "INFO: task rmmod:1 blocked for more than 120 seconds.",
                 "rust_kernel: panicked at monitor.rs:1:1:",
                 "kmemleak: 1 new suspected memory leaks (see /sys/kernel/debug/kmemleak)"):
        assert kernel_log.REPORT.search(text), text
    assert not kernel_log.REPORT.search("nvme nvme1: resetting controller")
