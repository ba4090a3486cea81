# SPDX-License-Identifier: GPL-2.0
"""What `nvme-errlog record` takes in a storm, and when idle."""

import glob
import os
import re
import time

from harness.check import equal, wait_equal
from harness.controller import Controller
from harness.fake_drive import MEDIA, TRANSIENT_ERROR, FakeDrive, watched_drive
from harness.store import Recorder, Store
from harness.system import read

from .figures import at_most, none, number, show

ERRORS = 1_000_000
ERRORS_A_SECOND = 40_000
IDLE_SECONDS = 30
MIB = 1 << 20
SERIAL = "STORM"


def summed(recorder: Recorder, pattern: str, files: str) -> int:
    texts = map(read, glob.glob(f"/proc/{recorder.process.pid}/{files}"))
    return sum(int(figure) for text in texts for figure in re.findall(pattern, text, re.M))


def storm(store: Store, recorder: Recorder, drive: FakeDrive, ctrl: Controller) -> None:
    size, commits, start = os.path.getsize(store.path), store.commits(), time.monotonic()
    drive.command(f"storm {ERRORS_A_SECOND} n={ERRORS} status_field={MEDIA} sqid=1 nsid=1 lba=5 "
                  f"aen={TRANSIENT_ERROR}")
    time.sleep(ERRORS / ERRORS_A_SECOND)
    wait_equal(lambda: ctrl.stat("entry_count") + ctrl.stat("lost_count"), ERRORS, "the errors")
    store.wait(SERIAL, "drive", "%", ERRORS)
    seconds = time.monotonic() - start
    equal(store.count(SERIAL, "drive", "media%"), ctrl.stat("media_count"), "media errors stored")
    show("errors that the module captured", number(ctrl.stat("entry_count")))
    none("errors not counted in the store", ERRORS - store.count(SERIAL, "drive"))
    at_most("growth of the store", [(os.path.getsize(store.path) - size) / MIB], 16, " MiB")
    at_most("commits a second", [(store.commits() - commits) / seconds], 1)
    most = summed(recorder, r"^VmHWM:\s*(\d+)", "status") / 1024
    show("most resident memory", f"{most:.1f} MiB")


def idle(store: Store, recorder: Recorder, drive: FakeDrive) -> None:
    def wake_ups() -> int:
        return summed(recorder, r"ctxt_switches:\s*(\d+)", "task/*/status")

    # Time for the last commit, and for the verdicts that follow it.
    time.sleep(10)
    drive.journal()
    before, commits = wake_ups(), store.commits()
    time.sleep(IDLE_SECONDS)
    none(f"idle for {IDLE_SECONDS} s after it: wake-ups", wake_ups() - before)
    none("commits", store.commits() - commits)
    none("commands", len(drive.journal()))
    at_most("resident memory", [summed(recorder, r"^VmRSS:\s*(\d+)", "status") / 1024], 10, " MiB")


def storm_and_idle() -> None:
    """record, during a million media errors on fake-drive and after them"""
    drive, ctrl = watched_drive(f"set slots=256 serial={SERIAL}")
    store = Store()
    recorder = Recorder(store)
    store.wait(SERIAL, "smart", "%", 1)
    storm(store, recorder, drive, ctrl)
    idle(store, recorder, drive)
