# SPDX-License-Identifier: GPL-2.0
"""The instructions that a successful command runs in the module.

They are counted in the running kernel, with a hardware breakpoint on each in turn.
"""

import ctypes
import os
import re
import struct
from collections.abc import Callable
from typing import NamedTuple

from harness import module
from harness.qemu import watched_pcie
from harness.system import read, run, syscall

from .figures import none, number, show

PROBES = re.compile("on_complete|on_io_start|on_setup")
READS = 10
LIMIT = 15

_PERF_EVENT_OPEN = 298
_TYPE_BREAKPOINT = 5
_ON_EXECUTION = 4


class Instruction(NamedTuple):
    offset: int
    # Whether it calls or jumps to another function, whose instructions would go uncounted.
    leaves: bool


def disassemble() -> dict[str, list[Instruction]]:
    listing = run("objdump", "--disassemble", "--reloc", "--wide", "--no-show-raw-insn",
                  run("modinfo", "-n", module.NAME).strip())
    probes = {}
    for start, name, body in re.findall(r"^(\w+) <(\S+)>:\n(.*?)\n$", listing, re.M | re.S):
        if PROBES.search(name) and not name.startswith("__pfx_"):
            probes[name] = [
                Instruction(int(at, 16) - int(start, 16), leaves(name, text))
                for at, text in re.findall(r"^ *(\w+):\t(.*)", body, re.M)]
    assert probes, f"no function of the module matches {PROBES.pattern}"
    return probes


def leaves(function: str, text: str) -> bool:
    # The kernel patches these into a return and a no-op.
    if "__x86_return_thunk" in text or "__fentry__" in text:
        return False
    return bool(re.match(r"(cs )?call", text) or re.match(r"(cs )?jmp", text)
                and ("R_X86_64" in text or f"<{function}" not in text))


def addresses() -> dict[str, int]:
    symbols = re.findall(rf"^(\w+) [tT] (\S+)\t\[{module.NAME}\]", read("/proc/kallsyms"), re.M)
    return {name: int(address, 16) for address, name in symbols}


def executions(address: int, work: Callable[[], object]) -> int:
    """How often any CPU runs the instruction at `address` during `work`."""
    attributes = ctypes.create_string_buffer(
        struct.pack("<II44xIQQ", _TYPE_BREAKPOINT, 72, _ON_EXECUTION, address, 8))
    counters = [syscall(_PERF_EVENT_OPEN, ctypes.addressof(attributes), -1, cpu, -1, 0)
                for cpu in os.sched_getaffinity(0)]
    try:
        work()
        return sum(int.from_bytes(os.read(fd, 8), "little") for fd in counters)
    finally:
        for fd in counters:
            os.close(fd)


def success_paths() -> None:
    """instructions in the module's probes for each successful read"""
    probes = disassemble()
    ctrl = watched_pcie()

    def work() -> None:
        for _ in range(READS):
            ctrl.read(0)

    starts, total = addresses(), 0
    for name, instructions in probes.items():
        if not executions(starts[name], work):
            continue
        counts = {each: executions(starts[name] + each.offset, work) for each in instructions}
        calls = any(each.leaves and count for each, count in counts.items())
        count = sum(counts.values())
        total += count
        show(PROBES.findall(name)[0], number(count / READS) + (" and a call" if calls else ""),
             f"at most {LIMIT}", count <= LIMIT * READS and not calls)
    assert total, "no breakpoint was hit"

    watched_pcie(on_failure=0)
    starts = addresses()
    none("probes that run with on_failure=0",
         sum(executions(starts[name], work) > 0 for name in probes))
