# SPDX-License-Identifier: GPL-2.0
"""Decorators that keep a test out of the quick run."""

from collections.abc import Callable

Test = Callable[[], None]

LONG: set[Test] = set()
DEBUG: set[Test] = set()
STOCK: set[Test] = set()
SLOW: set[Test] = set()


def long(test: Test) -> Test:
    """The test runs under `make test-all`, and not under `make test`."""
    LONG.add(test)
    return test


def debug_kernel(test: Test) -> Test:
    """The test is long, and needs what only the debug kernel has."""
    DEBUG.add(test)
    return long(test)


def stock_kernel(test: Test) -> Test:
    """The test is long, and is about Debian's programs on Debian's kernel."""
    STOCK.add(test)
    return long(test)


def slow_on_stock_kernel(test: Test) -> Test:
    """The same, and too slow for the tests of programs that `make test` runs."""
    SLOW.add(test)
    return stock_kernel(test)
