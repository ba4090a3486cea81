# SPDX-License-Identifier: GPL-2.0
"""Assertions, and waiting for conditions."""

import errno
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

T = TypeVar("T")

# Seconds after which a condition is taken never to come. Only failing tests wait this long.
PATIENCE = float(os.environ.get("TEST_PATIENCE", "120"))


def equal(actual: object, expected: object, what: str = "value") -> None:
    if actual != expected:
        raise AssertionError(f"{what}: expected {expected!r}, got {actual!r}")


def wait_for(probe: Callable[[], T | None], what: str, timeout: float = PATIENCE) -> T:
    """Returns the first true value that `probe` gives."""
    deadline = time.monotonic() + timeout
    pause = 0.002
    while True:
        late = time.monotonic() > deadline
        if value := probe():
            return value
        if late:
            raise AssertionError(f"waited {timeout:g} s for {what}")
        time.sleep(pause)
        pause = min(pause * 1.3, 0.05)


def wait_equal(probe: Callable[[], object], expected: object, what: str) -> None:
    try:
        wait_for(lambda: probe() == expected, f"{what} to be {expected!r}")
    except AssertionError as error:
        raise AssertionError(f"{error}; it is {probe()!r}") from None


def stays(probe: Callable[[], object], expected: object, what: str, seconds: float = 0.3) -> None:
    """Checks that something does not happen within a time.

    On a slow machine it passes before anything could have happened. So it is only for what no later
    event can show, as that a thread is still blocked or that a timer does not fire.
    """
    equal(probe(), expected, what)
    time.sleep(seconds)
    equal(probe(), expected, f"{what} after {seconds:g} s")


@contextmanager
def fails_with(*codes: int) -> Iterator[None]:
    """Expects an OSError with one of these errno values."""
    names = " or ".join(errno.errorcode[code] for code in codes)
    try:
        yield
    except OSError as error:
        if error.errno not in codes:
            raise AssertionError(f"expected {names}, got {error}") from error
    else:
        raise AssertionError(f"expected {names}, got success")
