# SPDX-License-Identifier: GPL-2.0
"""Making the kernel's allocations fail, on the debug kernel."""

from collections.abc import Callable
from typing import TypeVar

from .cleanup import scope
from .system import override, read, write

T = TypeVar("T")

INJECTORS = ("failslab", "fail_page_alloc")

# Where x86-64 loads modules.
ALL_MODULES = range(0xFFFFFFFFA0000000, 0xFFFFFFFFFF000000)


def fail_each(injector: str, code: range, prepare: Callable[[], T], scenario: Callable[[T], object],
              check: Callable[[T], object]) -> int:
    """Runs `scenario` once for each allocation that it makes from within `code`, failing that one.

    `prepare` comes before each run and `check` after it, with no failure. Returns the number of
    allocations.
    """
    folder = f"/sys/kernel/debug/{injector}"

    def attempt() -> bool:
        prepared = prepare()
        write(f"{folder}/probability", 100)
        try:
            scenario(prepared)
        finally:
            write(f"{folder}/probability", 0)
        check(prepared)
        return read(f"{folder}/times") == "0"

    settings = {"verbose": 0, "ignore-gfp-wait": "N", "stacktrace-depth": 32,
                "require-start": hex(code.start), "require-end": hex(code.stop)}
    if injector == "fail_page_alloc":
        settings |= {"min-order": 0, "ignore-gfp-highmem": "N"}
    with scope():
        for name, value in settings.items():
            override(f"{folder}/{name}", value)
        nth = 0
        while True:
            nth += 1
            # An allocation fails when the injector's count of them reaches `interval`. That count
            # cannot be read or reset, but it stops at a failure; an interval of 1 leaves it at 0.
            counted = int(read(f"{folder}/interval"))
            write(f"{folder}/interval", nth + (counted if counted > 1 else 0))
            write(f"{folder}/times", 1)
            if not attempt():
                assert nth > 1, f"{injector} saw no allocation"
                assert any(attempt() for _ in range(10)), "the allocations have ceased"
                return nth - 1
