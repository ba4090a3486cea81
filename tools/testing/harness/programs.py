# SPDX-License-Identifier: GPL-2.0
"""Programs that run beside a test, and files for them."""

import contextlib
import glob
import os
import shutil
import signal
import subprocess
import tempfile
from typing import Any

from .check import PATIENCE, wait_for
from .cleanup import defer
from .system import read, read_bytes


def scratch_folder() -> str:
    """An empty folder, which lasts until the scope ends."""
    folder = tempfile.mkdtemp()
    defer(lambda: shutil.rmtree(folder))
    return folder


class Program:
    """Runs in a folder of its own until the scope ends. `options` are those of Popen."""

    def __init__(self, *command: str, **options: Any) -> None:
        self._name = command[0]
        self._folder = scratch_folder()
        with open(f"{self._folder}/out", "wb") as out, open(f"{self._folder}/err", "wb") as err:
            self.process = subprocess.Popen(command, cwd=self._folder, stdin=subprocess.PIPE,
                                            stdout=out, stderr=err, process_group=0, **options)
        defer(self._kill)

    def _kill(self) -> None:
        if self.process.poll() is None:
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.communicate(timeout=PATIENCE)

    def _lines(self, stream: str) -> str:
        text = read_bytes(f"{self._folder}/{stream}").decode(errors="replace")
        return text[:text.rfind("\n") + 1]

    def output(self) -> str:
        """The whole lines of its standard output so far."""
        return self._lines("out")

    def errors(self) -> str:
        return self._lines("err")

    def wait_text(self, text: str) -> None:
        """Waits for it to print `text` on either stream. Large programs start slowly."""
        def printed() -> bool:
            ended = self.process.poll() is not None
            everything = self.output() + self.errors()
            assert text in everything or not ended, f"{self._name} ended:\n{everything}"
            return text in everything

        wait_for(printed, f"{self._name} to print {text!r}", 5 * PATIENCE)

    def wait_asleep(self) -> None:
        """Waits for it to sleep in poll(2). Rust's start-up calls that too, but does not block."""
        wait_for(lambda: "poll" in read(f"/proc/{self.process.pid}/wchan"),
                 f"{self._name} to sleep")

    def children(self) -> list[str]:
        """The state of each of its child processes, as a letter."""
        states = []
        for path in glob.glob("/proc/[0-9]*/stat"):
            with contextlib.suppress(OSError):
                state, parent = read(path).rpartition(")")[2].split()[:2]
                if int(parent) == self.process.pid:
                    states.append(state)
        return states

    def finish(self) -> str:
        """Ends its input, waits for it to succeed, and returns its output."""
        assert self.process.stdin
        self.process.stdin.close()
        self.process.stdin = None
        status = self.process.wait(5 * PATIENCE)
        assert status == 0, f"{self._name} ended with {status}:\n{self.output()}{self.errors()}"
        return self.output()


def start_udevd(rules: dict[str, str]) -> Program:
    """Runs udev until the scope ends, with only these files of rules."""
    folder = scratch_folder()
    for name, text in rules.items():
        with open(f"{folder}/{name}", "w") as file:
            file.write(text)
    defer(lambda: shutil.rmtree("/run/udev", ignore_errors=True))
    udevd = Program("unshare", "--mount", "sh", "-ec",
                    f"mount --bind {folder} /usr/lib/udev/rules.d; "
                    "exec /usr/lib/systemd/systemd-udevd",
                    env={**os.environ, "SYSTEMD_LOG_TARGET": "console"})
    wait_for(lambda: os.path.exists("/run/udev/control"), "udevd's socket")
    # It makes that socket before it listens for uevents, and answers only afterwards.
    ping = ("udevadm", "control", "--ping")
    wait_for(lambda: subprocess.run(ping, capture_output=True).returncode == 0, "udevd to answer")
    return udevd
