# SPDX-License-Identifier: GPL-2.0
"""How soon an entry can be read after its AEN."""

import ctypes
import fcntl
import os
import select
import time
from collections import defaultdict
from statistics import median
from typing import NamedTuple

from harness import module
from harness.check import PATIENCE, equal
from harness.cleanup import defer, scope
from harness.controller import Controller
from harness.fake_drive import HOST, TRANSIENT_ERROR, FakeDrive, unwatched_drive
from harness.passthru import ADMIN_IOCTL, get_log
from harness.programs import scratch_folder, start_udevd
from harness.system import open_fd, run, write
from harness.tracing import TRACEFS, Trace

from .arrival import Arrivals
from .figures import at_least, at_most, number, percentile, ratios, show, spread
from .versions import BASELINE, CURRENT, VERSIONS, in_turns, load

ROUNDS = 9
# Enough to use up the kernel log's burst, so that every sample goes the same way.
WARM_UP = 10
SAMPLES = 30
TRACED_SAMPLES = 15
UDEV_SAMPLES = 7
SLOTS = 64
# Each sample starts on an idle machine.
PAUSE = 0.02
BARE, UDEV, UDEV_COMMAND = "bare Get Log Page", "udev and nvme-cli", "udev's command"
STEPS = ["nvme_async_event", "nvme_setup_cmd", "nvme_complete_rq", "sched_waking"]
RULE = 'ACTION=="change", SUBSYSTEM=="nvme", ENV{{NVME_AEN}}=="?*", RUN+="{}"\n'
# udev throws a program's output away, so a rule that keeps the entry needs a shell.
NVME_CLI = "/bin/sh -c 'exec /usr/sbin/nvme error-log -e 1 /dev/%k >{}'"


class Stages(NamedTuple):
    """Parts of the time from an AEN to its reader, in milliseconds."""

    # From the drive to the host's handler.
    event: float
    # From there until the fetch goes to the driver, and from its completion to the reader's waking.
    own: float


def one_event(drive: FakeDrive, arrivals: Arrivals) -> tuple[int, int]:
    """When an AEN was sent, and when its entry woke the reader, in nanoseconds."""
    drive.journal()
    drive.command(f"storm 1 n=1 after_ms={1000 * PAUSE:.0f} status_field={HOST} "
                  f"aen={TRANSIENT_ERROR}")
    woken, new = arrivals.wait()
    equal(new, 1, "new entries")
    (sent,) = (record.number("time") for record in drive.journal() if "aen" in record)
    return sent, woken


def whole_times(drive: FakeDrive, arrivals: Arrivals, samples: int) -> list[float]:
    return [(woken - sent) / 1e6
            for sent, woken in (one_event(drive, arrivals) for _ in range(samples))]


def stages(drive: FakeDrive, arrivals: Arrivals) -> Stages:
    """The medians, by the kernel's own trace events, which are the same for any module."""
    with scope():
        write(f"{TRACEFS}/trace_clock", "mono")
        defer(lambda: write(f"{TRACEFS}/trace_clock", "local"))
        for name in "async_event", "setup_cmd", "complete_rq":
            Trace(f"nvme/nvme_{name}")
        trace = Trace("sched/sched_waking", f"pid == {os.getpid()}")
        events = [one_event(drive, arrivals) for _ in range(TRACED_SAMPLES)]
        timeline = trace.timeline()
    samples = []
    for sent, woken in events:
        window = [(1e3 * at, name) for at, name in timeline if sent - 1000 <= 1e9 * at <= woken]
        # After a stall the reader may not have been asleep, and nothing woke it.
        if [name for _, name in window] == STEPS:
            arrived, submitted, completed, waking = (at for at, _ in window)
            samples.append((arrived - sent / 1e6, submitted - arrived + waking - completed))
    assert 2 * len(samples) > len(events), f"few events went the way of {STEPS}: {timeline}"
    return Stages(*map(median, zip(*samples)))


def by_module(version: str, drive: FakeDrive, ctrl: Controller,
              samples: int) -> tuple[list[float], Stages]:
    load(version, ctrl)
    with scope():
        arrivals = Arrivals(ctrl)
        whole_times(drive, arrivals, WARM_UP)
        # Tracing takes time itself, so the whole is timed without it.
        result = whole_times(drive, arrivals, samples), stages(drive, arrivals)
    module.unload()
    return result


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


def show_own_shares(shares: dict[str, list[float]], unit: str) -> None:
    for version, rounds in shares.items():
        show(f"{version}: its own share", spread(rounds, unit))
    if BASELINE:
        show(f"own share, {CURRENT} / {BASELINE}",
             spread(ratios(shares[CURRENT], shares[BASELINE])))


def aen_to_entry() -> None:
    """from an Error AEN until its entry can be read, on fake-drive"""
    drive, ctrl = unwatched_drive(f"set slots={SLOTS}")
    times: dict[str, list[list[float]]] = defaultdict(list)
    parts: dict[str, list[Stages]] = defaultdict(list)

    def measure(arm: str) -> None:
        if arm == BARE:
            times[BARE].append(by_bare_command(ctrl))
        elif arm == UDEV:
            for name, samples in zip((UDEV, UDEV_COMMAND), by_udev(drive)):
                times[name].append(samples)
        else:
            samples, medians = by_module(arm, drive, ctrl, SAMPLES)
            times[arm].append(samples)
            parts[arm].append(medians)

    in_turns([*VERSIONS, BARE, UDEV], ROUNDS, measure)
    medians = {name: [median(samples) for samples in arm] for name, arm in times.items()}
    for name, arm in times.items():
        pooled = [sample for samples in arm for sample in samples]
        show(f"{name}, median", spread(medians[name], " ms"))
        show(f"{name}, 99th percentile of {len(pooled)}", f"{number(percentile(pooled, 99))} ms")
    way = [each.event for each in parts[CURRENT]]
    floor = [sum(both) for both in zip(way, medians[BARE], strict=True)]
    show("the AEN's own way to the host", spread(way, " ms"))
    show(f"the floor: that and a {BARE}", spread(floor, " ms"))
    at_most(f"{CURRENT} / the floor", ratios(medians[CURRENT], floor), 1.5)
    at_least(f"udev / {CURRENT}", ratios(medians[UDEV], medians[CURRENT]), 15)
    show(f"{UDEV_COMMAND} / {CURRENT}", spread(ratios(medians[UDEV_COMMAND], medians[CURRENT])))
    show_own_shares({name: [each.own for each in arm] for name, arm in parts.items()}, " ms")


def own_instructions() -> None:
    """instructions in the module's own share of the time from an AEN to its reader"""
    drive, ctrl = unwatched_drive(f"set slots={SLOTS}")
    show_own_shares(in_turns(VERSIONS, ROUNDS,
                             lambda arm: 1e6 * by_module(arm, drive, ctrl, 0)[1].own), "")
