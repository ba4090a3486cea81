# SPDX-License-Identifier: GPL-2.0
"""Kernel log lines and uevents."""

import errno
import os
import time

from harness import marks, module
from harness.bursts import REJECTED, burst
from harness.check import PATIENCE, equal, fails_with, wait_for
from harness.controller import STATS
from harness.fake_drive import (DO_NOT_RETRY, HOST, MEDIA, STATUS_OF, TRANSIENT_ERROR, FakeDrive,
                                watched_drive)
from harness.kernel_log import KernelLog
from harness.lines import FAULTS
from harness.qemu import pcie_controller
from harness.uevents import Uevents


def test_log_lines_for_events_and_faults_only() -> None:
    module.load()
    drive, ctrl = watched_drive()
    log = KernelLog()
    for status in STATUS_OF.values():
        drive.add(status_field=status, lba=4242)
    ctrl.refresh()
    for name in FAULTS:
        (line,) = log.wait(f"{ctrl.name}:", f"class={name}")
        assert "lba=4242" in line, line
    drive.command(f"aen {TRANSIENT_ERROR}")
    log.wait(f"{ctrl.name}: Error event: aen=transient_internal_error")
    equal(len(log.lines(f"{ctrl.name}:")), len(FAULTS) + 2, f"the number of {log.lines()}")
    equal(log.lines(f"{ctrl.name}:")[0],
          f'{module.NAME}: {ctrl}: model "fake-drive", serial "{drive.serial}"')


def test_faults_that_only_the_host_saw_are_logged_under_the_same_limit() -> None:
    drive, ctrl = watched_drive("set record=0", f"bad 2000 status={HOST | DO_NOT_RETRY}",
                                f"fault io:{REJECTED.opcode} fail status={MEDIA | DO_NOT_RETRY}")
    log, start = KernelLog(), time.monotonic()
    with fails_with(*errno.errorcode):
        ctrl.read(2000)
    burst(ctrl, 300)
    ctrl.wait_failures(301)
    # Unloading tells how many were left out, without waiting for the limit to end.
    module.unload()
    named, *logged = [line.partition(f"{ctrl}: ")[2] for line in log.lines(f"{module.NAME}: nvme")]
    equal(named, f'model "fake-drive", serial "{drive.serial}"')
    shown = [line for line in logged if line.startswith("failure_count=") and "=media" in line]
    withheld = [int(line.split()[0]) for line in logged if "failures were not logged" in line]
    equal((len(shown) + sum(withheld), len(shown) + len(withheld)), (300, len(logged)), f"{logged}")
    assert 10 <= len(shown) <= 10 * (1 + (time.monotonic() - start) // 5), logged


def test_log_lines_are_rate_limited() -> None:
    module.load()
    drive, ctrl = watched_drive("set slots=256")
    log, start = KernelLog(), time.monotonic()
    for _ in range(2):
        drive.add(n=250, status_field=MEDIA)
        ctrl.refresh()
    for count in range(1, 41):
        drive.add(status_field=HOST, aen=TRANSIENT_ERROR)
        ctrl.wait(entry_count=500 + count)
    # The kernel's usual limit is 10 lines in 5 s.
    allowed = 10 * (1 + (time.monotonic() - start) // 5)
    for word in "class=media", "Error event:":
        assert len(log.lines(word)) <= allowed, log.lines(word)
    assert log.lines("class=media"), "no entry was logged"


def test_the_first_fault_of_each_class_is_always_logged() -> None:
    drive, ctrl = watched_drive()
    log = KernelLog()
    for name in reversed(FAULTS):
        drive.add(n=15, status_field=STATUS_OF[name])
    ctrl.refresh()
    for name in FAULTS:
        log.wait(f"{ctrl}:", f"class={name}")


@marks.long
def test_lines_that_were_held_back_are_counted_when_the_storm_ends() -> None:
    drive, ctrl = watched_drive()
    log = KernelLog()
    drive.add(n=30, status_field=MEDIA)
    ctrl.refresh()
    (line,) = wait_for(lambda: log.lines(f"{ctrl}:", "entries were not logged"),
                       "the rate limit to end", PATIENCE + 5)
    equal(int(line.split()[-5]) + len(log.lines(f"{ctrl}:", "class=media")), 30,
          "the entries logged and held back")
    drive.add(status_field=MEDIA, lba=4242)
    ctrl.refresh()
    log.wait(f"{ctrl}:", "lba=4242")
    equal(log.lines(f"{ctrl}:", "were not logged"), [line])


def test_attached_uevent_follows_the_files() -> None:
    module.unload()
    uevents = Uevents()
    module.load()
    for ctrl in pcie_controller(), FakeDrive().connect():
        (event,) = uevents.wait(ctrl, NVME_ERROR_LOG="attached")
        event.expect(ACTION="change", SUBSYSTEM="nvme")
        assert os.path.exists(ctrl.error_log)
        equal(sorted(os.listdir(f"{ctrl.path}/error_log_stats")), sorted(STATS))


def test_entries_uevent_names_the_worst_class() -> None:
    uevents = Uevents()
    for worst, name in enumerate(FAULTS):
        drive, ctrl = watched_drive()
        for other in "host", *FAULTS[worst + 1:], name, "unknown", FAULTS[-1]:
            drive.add(status_field=STATUS_OF[other])
        ctrl.refresh()
        (event,) = uevents.wait(ctrl, NVME_ERROR_LOG="entries")
        event.expect(ACTION="change", NVME_ERROR_CLASS=name)


def test_noise_makes_no_uevent() -> None:
    drive, ctrl = watched_drive()
    uevents = Uevents()
    for name in "host", "unknown":
        drive.add(status_field=STATUS_OF[name])
    ctrl.refresh()
    uevents.expect_no_more(ctrl)


def test_uevents_are_limited_and_the_last_is_not_dropped() -> None:
    drive, ctrl = watched_drive()
    uevents, start = Uevents(), time.monotonic()
    for name in ["vendor"] * 10 + ["media"]:
        drive.add(status_field=STATUS_OF[name])
        ctrl.refresh()
    wait_for(lambda: uevents.of(ctrl, NVME_ERROR_CLASS="media"), "the last uevent")
    events = uevents.of(ctrl, NVME_ERROR_LOG="entries")
    # Timers count in ticks, so a second can be a tick short.
    assert len(events) <= 1.05 + time.monotonic() - start, f"too many uevents: {events}"


def test_the_last_uevent_outlasts_the_unload() -> None:
    drive, ctrl = watched_drive()
    uevents = Uevents()
    for name in "vendor", "media":
        drive.add(status_field=STATUS_OF[name])
        ctrl.refresh()
    module.unload()
    equal(len(uevents.of(ctrl, NVME_ERROR_CLASS="media")), 1, "the uevents for the last entry")
