# SPDX-License-Identifier: GPL-2.0
"""Finds and runs the functions test_* of the files test_*.py in a folder."""

import importlib
import os
import signal
import sys
import time
from collections.abc import Callable, Iterator

from . import marks, module
from .check import PATIENCE
from .cleanup import scope
from .kernel_log import KernelLog, has_kmemleak, leaks
from .marks import Test
from .system import override, require_guest

USAGE = """\
Usage: run [OPTION]... [FILTER]...

Runs tests as root in a guest: those whose name (topic.test) holds any FILTER, else the quick ones.

    tools/vm --monitor -- tools/testing/guest/run [OPTION]... [FILTER]...

  --quick  only the quick tests
  --long   only the long tests, with those of --programs
  --programs  the tests that need one of Debian's kernels: the demo, the samples and the like
  --all    the quick and the long tests that any kernel can run
  --debug  the same, and those that need the debug kernel
  --list   name the tests, and do not run them

TEST_PATIENCE sets the seconds that a test waits for a condition before it fails (120).
"""
_CHOICES: dict[str, Callable[[Test], bool]] = {
    "--quick": lambda test: test not in marks.LONG,
    "--long": lambda test: test in marks.LONG - marks.DEBUG,
    "--programs": lambda test: test in marks.STOCK - marks.SLOW,
    "--all": lambda test: test not in marks.DEBUG | marks.STOCK,
    "--debug": lambda test: test not in marks.STOCK,
}
_LOG_LINES_SHOWN = 25


def _discover(folder: str) -> Iterator[tuple[str, Test]]:
    sys.path.insert(0, folder)
    for file in sorted(os.listdir(folder)):
        if file.startswith("test_") and file.endswith(".py"):
            topic = importlib.import_module(file[:-3])
            for name, test in vars(topic).items():
                if name.startswith("test_") and test.__module__ == topic.__name__:
                    yield f"{file[5:-3]}.{name[5:]}", test


def _out_of_time(*_: object) -> None:
    raise AssertionError("the test ran out of time")


def _attempt(test: Test) -> list[str]:
    """Returns what went wrong. There is no way to skip: any exception is a failure."""
    problems = []
    with scope():
        log = KernelLog()
        signal.alarm(int(10 * PATIENCE))
        try:
            with scope():
                test()
        except (Exception, SystemExit):
            import traceback  # Slow to import, and a good run does without it.
            problems = traceback.format_exc().splitlines()
        signal.alarm(0)
        if reports := log.reports():
            first = next((i for i, text in enumerate(log.lines()) if text in reports), 0)
            problems += [*reports, "kernel log:", *log.lines()[first:first + 200]]
        elif problems:
            problems += ["kernel log:", *log.lines()[-_LOG_LINES_SHOWN:]]
    return problems


def _no_leaks() -> None:
    report = leaks()
    assert not report, f"kmemleak found:\n{report}"


def _run(tests: list[tuple[str, Test]]) -> int:
    boot_reports = KernelLog(from_boot=True).reports()

    def clean_boot() -> None:
        assert not boot_reports, f"the kernel had reported {boot_reports} before the first test"

    tests = [("kernel.clean_boot", clean_boot), *tests, ("kernel.clean_unload", module.unload)]
    if has_kmemleak():
        tests.append(("kernel.no_leaks", _no_leaks))
    # Every connect and delete waits for several grace periods.
    override("/sys/kernel/rcu_expedited", 1)
    signal.signal(signal.SIGALRM, _out_of_time)
    failed = []
    for name, test in tests:
        start = time.monotonic()
        problems = _attempt(test)
        print(f"{'FAIL' if problems else 'ok':4} {time.monotonic() - start:6.2f} s  {name}",
              *problems, sep="\n        ", flush=True)
        if problems:
            failed.append(name)
    if failed:
        print("failed:", *failed)
    print(f"{len(tests) - len(failed)} passed, {len(failed)} failed")
    return 1 if failed else 0


def main(folder: str, arguments: list[str]) -> int:
    if {"-h", "--help"} & set(arguments):
        print(USAGE, end="")
        return 0
    filters = [argument for argument in arguments if argument not in (*_CHOICES, "--list")]
    for text in filters:
        if text.startswith("-"):
            sys.exit(f"run: unknown option {text!r}; --help lists them")
    if not __debug__:
        sys.exit("run: the tests need Python's assertions; unset PYTHONOPTIMIZE")
    choices = [argument for argument in arguments if argument in _CHOICES]
    choices = choices or (["--quick", "--long"] if filters else ["--quick"])
    tests = [(name, test) for name, test in _discover(folder)
             if any(_CHOICES[choice](test) for choice in choices)]
    for text in filters:
        if not any(text in name for name, _ in tests):
            sys.exit(f"run: no test of {' or '.join(choices)} has {text!r} in its name; "
                     "--long --debug --list shows them all")
    tests = [test for test in tests if any(text in test[0] for text in filters or [""])]
    if "--list" in arguments:
        print(*(name for name, _ in tests), sep="\n")
        return 0
    require_guest()
    if "--debug" in choices and not has_kmemleak():
        sys.exit("run: --debug needs tools/vm --kernel debug")
    with scope():
        return _run(tests)
