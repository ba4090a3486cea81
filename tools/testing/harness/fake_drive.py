# SPDX-License-Identifier: GPL-2.0
"""The scriptable NVMe/TCP controller. `fake-drive --help` lists its commands."""

import itertools
import subprocess
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from . import module
from .check import PATIENCE, equal, wait_equal
from .cleanup import defer
from .controller import Controller, connect
from .lines import Fields, fields
from .system import Background

DISCOVERY_NQN = "nqn.2014-08.org.nvmexpress.discovery"

# Dword 0 of Error AENs.
PERSISTENT_ERROR = 0x00010300
TRANSIENT_ERROR = 0x00010400

# Retain Asynchronous Event, in dword 10 of Get Log Page.
RAE = 1 << 15

# A status field of each class.
STATUS_OF = {"media": 0x281, "device": 0x006, "path": 0x300, "host": 0x002, "vendor": 0x701,
             "unknown": 0x47E}
MEDIA = STATUS_OF["media"]
HOST = STATUS_OF["host"]
DO_NOT_RETRY = 0x4000
INTERNAL_ERROR = STATUS_OF["device"] | DO_NOT_RETRY
INVALID_LOG_PAGE = 0x109 | DO_NOT_RETRY

_numbers = itertools.count(1)


class FakeDrive:
    """A running fake-drive, which lasts until the scope ends.

    Each has a serial of its own, or the faults of earlier ones in the kernel log would be its.
    """

    def __init__(self, *script: str) -> None:
        self.serial = f"FAKE{next(_numbers):04}"
        self._process = subprocess.Popen(["fake-drive", f"set serial={self.serial}", *script],
                                         stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self._turn = threading.Lock()
        defer(self.stop)
        self.pid = self._process.pid
        self.port = fields(self._reply(f"starting with {script}")).number("port")
        self.nqn = f"nqn.2014-08.org.example:fake-drive-{self.port}"

    def _reply(self, request: str) -> str:
        assert self._process.stdout
        word, _, rest = self._process.stdout.readline().decode().strip().partition(" ")
        assert word == "ok", f"fake-drive: {request}: {rest or 'no reply'}"
        return rest

    def command(self, line: str) -> str:
        """Returns the reply, without its "ok"."""
        assert self._process.stdin
        with self._turn:
            self._process.stdin.write(f"{line}\n".encode())
            self._process.stdin.flush()
            return self._reply(line)

    def add(self, **values: int) -> Fields:
        """The `entry` command: takes an entry's fields, `n` and `aen`."""
        return fields(self.command(" ".join(["entry", *(f"{k}={v}" for k, v in values.items())])))

    def stat(self, name: str) -> int:
        return fields(self.command("stats")).number(name)

    def wait(self, **expected: int) -> None:
        for name, value in expected.items():
            wait_equal(lambda: self.stat(name), value, f"fake-drive's {name}")

    def journal(self) -> list[Fields]:
        """The admin commands and AENs since the last call."""
        return [fields(word, ",") for word in self.command("journal").split()]

    def log_reads(self, log: int = 1) -> list[Fields]:
        """Takes the journal, and returns its reads of a log."""
        return [record for record in self.journal()
                if record.get("opcode") == "0x02" and record.number("cdw10") & 0xff == log]

    def expect_no_trigger(self, ctrl: Controller, reads: int = 1) -> None:
        """Nothing has asked for a fetch since the log was read so many times. It adds an entry.

        A refresh is served after any earlier trigger or with it, and then does not get the credit.
        """
        self.add(status_field=HOST)
        ctrl.refreshed()[0].expect(trigger="refresh")
        equal(self.stat("log_reads"), reads + 1, "reads of the log")

    @contextmanager
    def fetch_held(self, ctrl: Controller) -> Iterator[None]:
        """Keeps a fetch waiting for its answer, so that the next finds all that comes meanwhile."""
        self.command("fault log hold times=1")
        refresh = Background(ctrl.refresh)
        self.wait(held=1)
        yield
        self.command("release")
        refresh.result()

    def connect(self, nqn: str | None = None, **options: object) -> Controller:
        """Connects the host; the options are those of /dev/nvme-fabrics."""
        ctrl = connect("tcp", nqn or self.nqn,
                       **{"traddr": "127.0.0.1", "trsvcid": self.port, "reconnect_delay": 1,
                          **options})
        defer(self._calm_down)
        return ctrl

    def _calm_down(self) -> None:
        """Keeps a deletion from waiting for an answer that would never come."""
        if self._process.poll() is None:
            for line in ("fault off", "storm off", "release"):
                self.command(line)

    def stop(self) -> None:
        if self._process.returncode is None:
            self._process.communicate(timeout=PATIENCE)
        assert self._process.returncode == 0, f"fake-drive ended with {self._process.returncode}"


def unwatched_drive(*script: str) -> tuple[FakeDrive, Controller]:
    """A connected fake-drive, with the module unloaded. The core has done with its own commands."""
    module.unload()
    drive = FakeDrive(*script)
    ctrl = drive.connect()
    ctrl.char_device()
    return drive, ctrl


def connected_drive(*script: str, **parameters: object) -> tuple[FakeDrive, Controller]:
    """A connected fake-drive that has the module's files, whether or not it can be fetched from."""
    module.ensure(**parameters)
    drive = FakeDrive(*script)
    ctrl = drive.connect()
    ctrl.wait_files()
    return drive, ctrl


def watched_drive(*script: str, **parameters: object) -> tuple[FakeDrive, Controller]:
    """A connected fake-drive that the module, loaded with `parameters`, has fetched from."""
    drive, ctrl = connected_drive(*script, **parameters)
    ctrl.wait_attached()
    ctrl.char_device()
    return drive, ctrl
