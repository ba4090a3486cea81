# SPDX-License-Identifier: GPL-2.0
"""A controller as the host sees it, and the module's files on it."""

import contextlib
import functools
import mmap
import os
import re

from . import lines, module, passthru
from .check import equal, wait_equal, wait_for
from .cleanup import defer
from .lines import Fields
from .passthru import Command
from .system import override, read, read_bytes, write

CLASS = "/sys/class/nvme"
ADMIN_TIMEOUT = "/sys/module/nvme_core/parameters/admin_timeout"

COUNTERS = ("slots", "aen_armed", "aen_count", "fetch_count", "fetch_error_count", "entry_count",
            "lost_count", "evicted_count", "reset_count", "timeout_count",
            *(f"{kind}{name}_count" for kind in ("", "failed_") for name in lines.CLASSES))
_STAT_FORMS = {"state": rb"(pending|active|unsupported|stopped)\n",
               "last_aen": rb"(0x[0-9a-f]{8})\n",
               **dict.fromkeys(COUNTERS, rb"(0|[1-9][0-9]*)\n")}
STATS = tuple(_STAT_FORMS)


class Controller:
    def __init__(self, name: str) -> None:
        self.name = name
        self.instance = int(name.removeprefix("nvme"))
        self.path = f"{CLASS}/{name}"
        self.device = f"/dev/{name}"
        self.error_log = f"{self.path}/error_log"
        self.error_log_failures = f"{self.path}/error_log_failures"

    def __repr__(self) -> str:
        return self.name

    # The module's files.

    def stat_text(self, name: str) -> str:
        content = read_bytes(f"{self.path}/error_log_stats/{name}")
        match = re.fullmatch(_STAT_FORMS[name], content)
        assert match, f"{self}: {name} holds {content!r}"
        return match[1].decode()

    def stat(self, name: str) -> int:
        return int(self.stat_text(name), 0)

    def state(self) -> str:
        return self.stat_text("state")

    def stats(self) -> Fields:
        return Fields((name, self.stat_text(name))
                      for name in os.listdir(f"{self.path}/error_log_stats"))

    def expect(self, **expected: int | str) -> None:
        Fields((name, self.stat_text(name)) for name in expected).expect(**expected)

    def wait(self, **expected: int | str) -> None:
        """Waits for each of these stats in turn to have its value."""
        for name, value in expected.items():
            reader = self.stat if isinstance(value, int) else self.stat_text
            wait_equal(functools.partial(reader, name), value, f"{self}'s {name}")

    def entries(self) -> list[Fields]:
        """The history, newest first."""
        return lines.parse(read_bytes(self.error_log))

    def error_counts(self) -> list[int]:
        return lines.error_counts(read_bytes(self.error_log))

    def wait_entries(self, count: int) -> list[Fields]:
        """Waits until exactly `count` entries have been captured, and returns the history."""
        wait_for(lambda: self.stat("entry_count") >= count, f"{count} entries on {self}")
        self.expect(entry_count=count)
        return self.entries()

    def failures(self) -> list[Fields]:
        """The host's own record, newest first."""
        return lines.parse_failures(read_bytes(self.error_log_failures))

    def failed(self) -> dict[str, int]:
        """How many lines of each class that record has had, where it has had any."""
        return {name: count for name in lines.CLASSES
                if (count := self.stat(f"failed_{name}_count"))}

    def wait_failures(self, count: int) -> list[Fields]:
        """Waits until the record's newest line is number `count` exactly, and returns all."""
        def recorded() -> list[Fields]:
            found = self.failures()
            return found if found and found[0].number("failure_count") >= count else []

        found = wait_for(recorded, f"{count} failures on {self}")
        found[0].expect(failure_count=count)
        equal(sum(self.failed().values()), count, "the sum of the counters of failures")
        return found

    def raw(self) -> bytes:
        return read_bytes(f"{self.path}/error_log_raw")

    def refresh(self) -> None:
        write(f"{self.path}/error_log_refresh", 1)

    def refreshed(self) -> list[Fields]:
        """Refreshes, and returns the history."""
        self.refresh()
        return self.entries()

    def wait_files(self) -> None:
        wait_for(lambda: os.path.exists(f"{self.path}/error_log_stats/state"), f"{self}'s files")

    def wait_attached(self) -> None:
        """Waits until the module's first fetch has succeeded."""
        self.wait_files()
        wait_for(self.raw, f"the first fetch from {self}")
        self.wait(state="active")

    # The NVMe core's.

    def core_state(self) -> str:
        return read(f"{self.path}/state")

    def wait_live(self) -> None:
        wait_equal(self.core_state, "live", f"{self}'s state in the core")

    def wait_given_up(self) -> None:
        """Linux 6.1 unbinds a dead PCIe controller's driver, and later ones keep the controller."""
        def is_given_up() -> bool:
            # The controller can go between the two looks.
            with contextlib.suppress(OSError):
                return (not os.path.exists(f"{self.path}/device/driver")
                        or self.core_state() == "dead")
            return False

        wait_for(is_given_up, f"the kernel to give {self} up")

    def set_admin_timeout(self, seconds: int) -> None:
        """Until the scope ends. Later kernels have one for each controller as well."""
        override(ADMIN_TIMEOUT, seconds)
        own = f"{self.path}/admin_timeout"
        if os.path.exists(own):
            before = read(own)
            write(own, 1000 * seconds)
            defer(lambda: write(own, before) if os.path.exists(own) else None)

    def reset(self) -> None:
        # The block layer warns of its own accord if a reset comes while a disk is being added.
        self.char_device()
        write(f"{self.path}/reset_controller", 1)
        self.wait_live()

    def delete(self) -> None:
        """Deletes a fabrics controller, unless it is gone already."""
        with contextlib.suppress(FileNotFoundError):
            write(f"{self.path}/delete_controller", 1)
        wait_for(lambda: not os.path.exists(self.path), f"{self} to go")

    def _find_namespace(self) -> str | None:
        for name in os.listdir(self.path):
            match = re.fullmatch(r"nvme(\d+)(?:c\d+)?n1", name)
            # The character device comes last, after the scan for partitions.
            if match and os.path.exists(f"/dev/ng{match[1]}n1"):
                return f"{match[1]}n1"
        return None

    @functools.cached_property
    def _namespace(self) -> str:
        return wait_for(self._find_namespace, f"{self}'s namespace")

    def block_device(self) -> str:
        """Waits for the first namespace, and returns its block device."""
        return f"/dev/nvme{self._namespace}"

    def char_device(self) -> str:
        return f"/dev/ng{self._namespace}"

    # Commands.

    def admin(self, command: Command) -> int:
        """Sends an admin command, and returns its status field."""
        return _send(self.device, passthru.ADMIN_IOCTL, command)[0]

    def admin_data(self, command: Command) -> bytes:
        status, data = _send(self.device, passthru.ADMIN_IOCTL, command)
        equal(status, 0, f"the status of {command}")
        return data

    def io(self, command: Command, data: bytes = b"") -> int:
        """Sends an I/O command, and returns its status field."""
        return _send(self.char_device(), passthru.IO_IOCTL, command, data)[0]

    def read(self, slba: int, blocks: int = 1) -> bytes:
        """Reads through the block layer, past the page cache."""
        with open(os.open(self.block_device(), os.O_RDONLY | os.O_DIRECT), "rb", 0) as disk:
            with mmap.mmap(-1, blocks * passthru.BLOCK_SIZE) as buffer:
                os.preadv(disk.fileno(), [buffer], slba * passthru.BLOCK_SIZE)
                return buffer[:]

    def write(self, offset: int, length: int) -> None:
        """Writes zeros through the block layer, past the page cache. Both count bytes."""
        with open(os.open(self.block_device(), os.O_WRONLY | os.O_DIRECT), "wb", 0) as disk:
            with mmap.mmap(-1, length) as buffer:
                os.pwritev(disk.fileno(), [buffer], offset)


def _send(path: str, request: int, command: Command, data: bytes = b"") -> tuple[int, bytes]:
    fd = os.open(path, os.O_RDWR)
    try:
        return passthru.submit(fd, request, command, data)
    finally:
        os.close(fd)


def controllers() -> list[Controller]:
    return [Controller(name) for name in sorted(os.listdir(CLASS))]


def connect(transport: str, nqn: str, **options: object) -> Controller:
    """Makes a fabrics controller, which lasts until the scope ends. True gives a bare option."""
    module.require(f"nvme_{transport}")
    # Keep-alives are rare, so that they neither disturb a count nor time out in a slow guest.
    options = {"transport": transport, "nqn": nqn, "nr_io_queues": 1, "keep_alive_tmo": 3600,
               **options}
    with open("/dev/nvme-fabrics", "r+b", 0) as fabrics:
        words = (key if value is True else f"{key}={value}" for key, value in options.items())
        fabrics.write(",".join(words).encode())
        reply = lines.fields(os.read(fabrics.fileno(), 4096).decode().strip(), ",")
    ctrl = Controller(f"nvme{reply['instance']}")

    def delete() -> None:
        # If it was deleted earlier, its name may be another controller's by now.
        with contextlib.suppress(FileNotFoundError):
            if read(f"{ctrl.path}/subsysnqn") == nqn:
                ctrl.delete()

    defer(delete)
    return ctrl
