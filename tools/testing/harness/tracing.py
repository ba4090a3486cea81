# SPDX-License-Identifier: GPL-2.0
"""Trace events, through tracefs."""

import functools
import os
import re
from collections import Counter

from .check import wait_for
from .cleanup import defer
from .controller import Controller
from .lines import Fields
from .raw_trace import RawTrace
from .system import mount, open_fd, read_bytes, write

TRACEFS = "/sys/kernel/tracing"
SYSTEM = "nvme_error_log"

# A number, as the option "fields" prints it: in hex or as a character, and then in parentheses.
_FIELD = re.compile(r"(\w+)=(?:'.'|0x[0-9a-f]+ )?\((-?\d+)\)")


class Trace:
    """Records a system's events, or one `system/event`, that pass the filter `only`.

    It lasts until the scope ends. The module has to stay loaded that long.
    """

    def __init__(self, system: str = SYSTEM, only: str = "") -> None:
        mount("tracefs", TRACEFS)
        self.folder = f"{TRACEFS}/events/{system}"
        if only:
            write(f"{self.folder}/filter", only)
            defer(lambda: write(f"{self.folder}/filter", 0))
        write(f"{TRACEFS}/trace", "")
        write(f"{TRACEFS}/tracing_on", 1)
        write(f"{self.folder}/enable", 1)
        defer(lambda: write(f"{self.folder}/enable", 0))
        ours = system.partition("/")[0] == SYSTEM
        needs_raw = ours and not os.path.exists(f"{TRACEFS}/options/fields")
        self._raw = RawTrace(TRACEFS, system, only) if needs_raw else None

    def lines(self, event: str = "") -> list[str]:
        """The events as the kernel prints them, from their name on, oldest first."""
        text = read_bytes(f"{TRACEFS}/trace").decode(errors="backslashreplace")
        return re.findall(rf"\d\.\d{{6}}: ({event or '[a-z_]+'}:.*)", text)

    def timeline(self) -> list[tuple[float, str]]:
        """Each event's time in seconds, by the trace clock, and its name; oldest first."""
        text = read_bytes(f"{TRACEFS}/trace").decode(errors="backslashreplace")
        return [(float(at), name) for at, name in re.findall(r" (\d+\.\d{6}): (\w+):", text)]

    def processors(self, event: str) -> set[int]:
        """The processors on which that event has come."""
        text = read_bytes(f"{TRACEFS}/trace").decode(errors="backslashreplace")
        return {int(cpu) for cpu in re.findall(rf" \[(\d+)\] .*?\d\.\d{{6}}: {event}:", text)}

    def events(self, event: str, ctrl: Controller) -> list[Fields]:
        """The stored numbers of one controller's `nvme_error_log_<event>` events, oldest first."""
        found = (self._raw.events if self._raw else self._printed)(f"{SYSTEM}_{event}")
        return [fields for fields in found if fields.number("ctrl_id") == ctrl.instance]

    def _printed(self, name: str) -> list[Fields]:
        write(f"{TRACEFS}/options/fields", 1)
        try:
            return [Fields(_FIELD.findall(line)) for line in self.lines(name)]
        finally:
            write(f"{TRACEFS}/options/fields", 0)

    def wait(self, event: str, ctrl: Controller, count: int = 1) -> list[Fields]:
        """Waits for exactly `count` such events."""
        wait_for(lambda: len(self.events(event, ctrl)) >= count, f"{count} {event} events")
        found = self.events(event, ctrl)
        assert len(found) == count, f"expected {count} {event} events, got {found}"
        return found


def kprobe(function: str, arguments: str) -> Trace:
    """Records the calls of a kernel function until the scope ends."""
    mount("tracefs", TRACEFS)
    kprobes = open_fd(f"{TRACEFS}/kprobe_events", os.O_WRONLY | os.O_APPEND)
    os.write(kprobes, f"p:calls/{function} {function} {arguments}".encode())
    defer(functools.partial(os.write, kprobes, f"-:calls/{function}".encode()))
    return Trace("calls")


class Probes:
    """Watches, until the scope ends, which of the NVMe core's tracepoints get a probe."""

    def __init__(self) -> None:
        mount("tracefs", TRACEFS)
        kprobes = open_fd(f"{TRACEFS}/kprobe_events", os.O_WRONLY | os.O_APPEND)
        for verb in "register", "unregister":
            # The first argument is the tracepoint, whose first member is its name.
            definition = f"p:probes/{verb} tracepoint_probe_{verb} name=+0(+0(%di)):string"
            os.write(kprobes, definition.encode())
            defer(functools.partial(os.write, kprobes, f"-:probes/{verb}".encode()))
        self._trace = Trace("probes")

    def registered(self) -> set[str]:
        def count(verb: str) -> Counter[str]:
            return Counter(re.findall(r'name="(nvme_\w+)"', " ".join(self._trace.lines(verb))))

        return set(count("register") - count("unregister"))
