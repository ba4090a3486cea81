# SPDX-License-Identifier: GPL-2.0
"""How soon an entry can be read after its AEN."""

import ctypes
import fcntl
import os
import select
import time
from statistics import median

from harness import module
from harness.check import PATIENCE, equal
from harness.cleanup import scope
from harness.controller import Controller
from harness.fake_drive import HOST, TRANSIENT_ERROR, FakeDrive, watched_drive
from harness.passthru import ADMIN_IOCTL, get_log
from harness.programs import scratch_folder, start_udevd
from harness.system import open_fd, run

from .arrival import Arrivals
from .figures import at_least, at_most, number, percentile, ratios, show, spread

ROUNDS = 9
SAMPLES = 60
UDEV_SAMPLES = 10
SLOTS = 64
# Each sample starts on an idle machine.
PAUSE = 0.02
RULE = 'ACTION=="change", SUBSYSTEM=="nvme", ENV{{NVME_AEN}}=="?*", RUN+="{}"\n'
# udev throws a program's output away, so a rule that keeps the entry needs a shell.
NVME_CLI = "/bin/sh -c 'exec /usr/sbin/nvme error-log -e 1 /dev/%k >{}'"


def by_module(drive: FakeDrive, ctrl: Controller) -> list[float]:
    module.load()
    ctrl.wait_attached()
    samples: list[float] = []
    with scope():
        arrivals = Arrivals(ctrl)
        for _ in range(SAMPLES):
            drive.journal()
            # The first entry of a storm comes at once, while this process is still busy.
            drive.command(f"storm {round(1 / PAUSE)} n=2 status_field={HOST} aen={TRANSIENT_ERROR}")
            seen = 0
            while seen < 2:
                woken, new = arrivals.wait()
                seen += new
            sent = [record.number("time") for record in drive.journal() if "aen" in record]
            # After a stall, one AEN can stand for both entries. It then counts from that one.
            samples.append((woken - max(at for at in sent if at < woken)) / 1e6)
            time.sleep(PAUSE)
    module.unload()
    return samples


def by_bare_command(ctrl: Controller) -> list[float]:
    command = get_log(1, 64 * SLOTS)
    buffer = ctypes.create_string_buffer(command.length)
    packed = bytearray(command.pack(ctypes.addressof(buffer)))
    samples = []
    with scope():
        fd = open_fd(ctrl.device)
        for _ in range(SAMPLES):
            time.sleep(PAUSE)
            start = time.monotonic_ns()
            status = fcntl.ioctl(fd, ADMIN_IOCTL, packed)
            samples.append((time.monotonic_ns() - start) / 1e6)
            equal(status, 0, "the status of Get Log Page")
    return samples


def by_udev(drive: FakeDrive) -> tuple[list[float], list[float]]:
    """The times until nvme-cli's output wakes a reader, and until its command reaches the drive."""
    readable, asked = [], []
    with scope():
        pipe = f"{scratch_folder()}/pipe"
        os.mkfifo(pipe)
        fd = open_fd(pipe, os.O_RDWR)
        start_udevd({"70-bench.rules": RULE.format(NVME_CLI.format(pipe))})
        for _ in range(1 + UDEV_SAMPLES):
            drive.journal()
            sent = drive.add(status_field=HOST, aen=TRANSIENT_ERROR).number("time")
            assert select.select([fd], [], [], PATIENCE)[0], "the udev rule did not run"
            readable.append((time.monotonic_ns() - sent) / 1e6)
            run("udevadm", "settle")
            asked.append((drive.log_reads()[0].number("time") - sent) / 1e6)
            assert b"error_count" in os.read(fd, 1 << 16), "nvme-cli printed no entry"
            time.sleep(PAUSE)
    # The first had to wait for udev to start a worker.
    return readable[1:], asked[1:]


def aen_to_entry() -> None:
    """from an Error AEN until its entry can be read, on fake-drive"""
    drive, ctrl = watched_drive(f"set slots={SLOTS}")
    rounds = [(by_module(drive, ctrl), by_bare_command(ctrl), *by_udev(drive))
              for _ in range(ROUNDS)]
    medians = []
    names = "module", "bare Get Log Page", "udev and nvme-cli", "udev's command"
    for name, arm in zip(names, zip(*rounds)):
        medians.append([median(samples) for samples in arm])
        pooled = [sample for samples in arm for sample in samples]
        show(f"{name}, median", spread(medians[-1], " ms"))
        show(f"{name}, 99th percentile of {len(pooled)}", f"{number(percentile(pooled, 99))} ms")
    ours, floor, udev, asked = medians
    at_least("udev / module", ratios(udev, ours), 15)
    show("udev's command / module", spread(ratios(asked, ours)))
    at_most("module / bare Get Log Page", ratios(ours, floor), 1.5)
