# SPDX-License-Identifier: GPL-2.0
"""Timing the arrival of an entry."""

import os
import select
import time

from harness.check import PATIENCE
from harness.controller import Controller
from harness.lines import fields
from harness.system import open_fd


class Arrivals:
    """A reader that sleeps in poll() on an error_log, until the scope ends."""

    def __init__(self, ctrl: Controller) -> None:
        self._fd = open_fd(ctrl.error_log)
        self._poller = select.poll()
        self._poller.register(self._fd, select.POLLPRI)
        self._newest = self._read()

    def _read(self) -> int:
        line = os.pread(self._fd, 128, 0).decode()
        return int(fields(line).get("error_count", "0"))

    def wait(self) -> tuple[int, int]:
        """When poll() returned, in nanoseconds, and how many entries had come by the next read."""
        ready = self._poller.poll(1000 * PATIENCE)
        woken = time.monotonic_ns()
        before, self._newest = self._newest, self._read()
        assert ready, "poll() did not wake"
        return woken, self._newest - before
