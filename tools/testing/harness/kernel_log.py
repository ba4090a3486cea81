# SPDX-License-Identifier: GPL-2.0
"""The kernel's log, and the reports in it that fail a run."""

import os
import re
import time

from .check import wait_for
from .system import mount, open_fd, read, write

REPORT = re.compile(
    r"WARNING:|\bBUG\b|Oops|Call Trace:|KASAN:|UBSAN:|ODEBUG:|general protection|panicked at"
    r"|Kernel panic|INFO: (task|rcu|trying)|detected stall|suspected memory leak|list_\w+ corrupt")
# Machine check, bad page, oops, warning and soft lock-up: these outlast an overrun log.
_BAD_TAINTS = 1 << 4 | 1 << 5 | 1 << 7 | 1 << 9 | 1 << 14
_KMEMLEAK = "/sys/kernel/debug/kmemleak"
_KMEMLEAK_MINIMUM_AGE = 5


class KernelLog:
    """The messages from now on, or from boot, until the scope ends."""

    def __init__(self, from_boot: bool = False) -> None:
        self._fd = open_fd("/dev/kmsg", os.O_RDONLY | os.O_NONBLOCK)
        self._records: list[tuple[int, str]] = []
        self._taints = 0 if from_boot else _taints()
        if not from_boot:
            os.lseek(self._fd, 0, os.SEEK_END)

    def records(self) -> list[tuple[int, str]]:
        """Each message's level and text."""
        while True:
            try:
                head, _, text = os.read(self._fd, 8192).decode(errors="replace").partition(";")
            except BrokenPipeError:
                continue
            except BlockingIOError:
                return self._records
            self._records.append((int(head.partition(",")[0]) & 7, text.partition("\n")[0]))

    def lines(self, *containing: str) -> list[str]:
        """The messages that hold all of these strings."""
        return [text for _, text in self.records() if all(part in text for part in containing)]

    def wait(self, *containing: str) -> list[str]:
        return wait_for(lambda: self.lines(*containing), f"a kernel log line with {containing}")

    def reports(self) -> list[str]:
        """Warnings, oopses and sanitizers' findings."""
        found = [text for text in self.lines() if REPORT.search(text)]
        if taints := _taints() & ~self._taints:
            found.append(f"the kernel is now tainted with {taints:#x}")
        return found


def _taints() -> int:
    return int(read("/proc/sys/kernel/tainted")) & _BAD_TAINTS


def has_kmemleak() -> bool:
    mount("debugfs", "/sys/kernel/debug")
    return os.path.exists(_KMEMLEAK)


def leaks() -> str:
    """Scans for leaked memory, and returns kmemleak's report."""
    # It reports only objects of some age that two scans have found unchanged.
    write(_KMEMLEAK, "scan")
    time.sleep(_KMEMLEAK_MINIMUM_AGE)
    write(_KMEMLEAK, "scan")
    return read(_KMEMLEAK)
