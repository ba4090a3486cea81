# SPDX-License-Identifier: GPL-2.0
"""Failing commands in bulk, for the benchmarks and the soak."""

import fcntl
import os
import sys
import time

from .controller import Controller
from .passthru import IO_IOCTL, Command

# A reserved opcode with no data: the cheapest command that leaves an entry.
REJECTED = Command(0x70, nsid=1)


def reject(fd: int, count: int) -> None:
    """Sends failing commands to an open namespace, each as soon as the last has failed."""
    # Only with a mutable argument does ioctl() return the status.
    command, ioctl = bytearray(REJECTED.pack(0)), fcntl.ioctl
    for _ in range(count):
        if not ioctl(fd, IO_IOCTL, command):
            raise AssertionError("the controller took a reserved opcode")


def burst(ctrl: Controller, count: int, senders: int = 1) -> float:
    """Fails `count` commands from that many processes at once, and returns the seconds taken."""
    assert count % senders == 0
    with open(ctrl.char_device(), "r+b", 0) as namespace:
        start = time.monotonic()
        if senders == 1:
            reject(namespace.fileno(), count)
        else:
            children = [_fork_sender(namespace.fileno(), count // senders) for _ in range(senders)]
            statuses = [os.waitpid(child, 0)[1] for child in children]
            assert not any(statuses), f"the senders ended with {statuses}"
        return time.monotonic() - start


def _fork_sender(fd: int, count: int) -> int:
    if child := os.fork():
        return child
    try:
        reject(fd, count)
        os._exit(0)
    finally:
        print(sys.exception(), file=sys.stderr)
        os._exit(1)
