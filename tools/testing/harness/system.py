# SPDX-License-Identifier: GPL-2.0
"""Files, programs, threads and users."""

import ctypes
import os
import subprocess
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Generic, TypeVar

from .check import PATIENCE, wait_for
from .cleanup import defer

T = TypeVar("T")

CHECKOUT = os.path.abspath(f"{__file__}/../../../..")
NOBODY = 65534
SYS_WRITE, SYS_IOCTL = 1, 16

_libc = ctypes.CDLL(None, use_errno=True)
_libc.syscall.restype = ctypes.c_long


def syscall(number: int, *arguments: int | bytes) -> int:
    """Makes a system call by its x86-64 number."""
    passed = [ctypes.c_long(value) if isinstance(value, int) else value for value in arguments]
    result: int = _libc.syscall(ctypes.c_long(number), *passed)
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result


def open_fd(path: str, flags: int = os.O_RDONLY) -> int:
    """Opens a file until the scope ends."""
    fd = os.open(path, flags)
    defer(lambda: os.close(fd))
    return fd


def read_to_end(fd: int, size: int = 65536) -> bytes:
    return b"".join(iter(lambda: os.read(fd, size), b""))


def read_bytes(path: str, size: int = 65536) -> bytes:
    """Reads a whole file, `size` bytes at a time."""
    fd = os.open(path, os.O_RDONLY)
    try:
        return read_to_end(fd, size)
    finally:
        os.close(fd)


def read(path: str) -> str:
    """Reads a one-value file."""
    return read_bytes(path).decode().strip()


def write(path: str, value: object) -> None:
    """Writes a value to an existing file with a single write()."""
    fd = os.open(path, os.O_WRONLY | os.O_TRUNC)
    try:
        os.write(fd, value if isinstance(value, bytes) else str(value).encode())
    finally:
        os.close(fd)


def override(path: str, value: object) -> None:
    """Changes a setting until the scope ends."""
    before = read_bytes(path)
    write(path, value)
    defer(lambda: write(path, before))


def run(*command: str, check: bool = True) -> str:
    """Returns a program's standard output. With `check`, it has to succeed."""
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True,
                          errors="replace", timeout=5 * PATIENCE)
    if check and done.returncode != 0:
        raise AssertionError(f"{command} ended with {done.returncode}:\n{done.stdout}{done.stderr}")
    return done.stdout


def require_guest() -> None:
    """Refuses to go on outside the lab: these programs break drives and load a test module."""
    if " lab_run=" not in read("/proc/cmdline"):
        raise SystemExit("this runs only in a guest; start it with: tools/vm --monitor -- COMMAND")


def mount(kind: str, path: str) -> None:
    """Mounts a kernel file system, unless it is there."""
    if not os.path.ismount(path):
        syscall(165, kind.encode(), path.encode(), kind.encode(), 0, 0)


@contextmanager
def unprivileged() -> Iterator[None]:
    """Acts as the user nobody, with no group of root's and no capability."""
    groups = os.getgroups()
    os.setgroups([])
    os.setegid(NOBODY)
    os.seteuid(NOBODY)
    try:
        yield
    finally:
        os.seteuid(0)
        os.setegid(0)
        os.setgroups(groups)


class Background(Generic[T]):
    """A call in a thread of its own."""

    def __init__(self, call: Callable[[], T]) -> None:
        self._value: list[T] = []
        self._error: BaseException | None = None
        self._thread = threading.Thread(target=self._run, args=(call,), daemon=True)
        self._thread.start()

    def _run(self, call: Callable[[], T]) -> None:
        try:
            self._value.append(call())
        except BaseException as error:
            self._error = error

    def running(self) -> bool:
        return self._thread.is_alive()

    def wait_blocked(self, number: int) -> None:
        """Waits until the thread sleeps in the system call with that number."""
        def is_blocked() -> bool:
            assert self.running(), f"a background call has ended with {self._error or self._value}"
            call = read(f"/proc/self/task/{self._thread.native_id}/syscall")
            return call.partition(" ")[0] == str(number)

        wait_for(is_blocked, f"a background call to block in system call {number}")

    def result(self, timeout: float = PATIENCE) -> T:
        """Waits for the call to end, and returns or raises what it did."""
        self._thread.join(timeout)
        assert not self.running(), f"a background call is still running after {timeout:g} s"
        if self._error:
            raise self._error
        return self._value[0]
