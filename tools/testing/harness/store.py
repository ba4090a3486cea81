# SPDX-License-Identifier: GPL-2.0
"""`nvme-errlog record`, and what it has stored."""

import contextlib
import json
import os
import sqlite3
from typing import Any

from .check import PATIENCE, equal, wait_equal, wait_for
from .programs import Program, scratch_folder
from .system import read_bytes, run

DEFAULT = "/var/lib/nvme-errlog/history.db"


def objects(text: str) -> list[dict[str, Any]]:
    return [json.loads(line) for line in text.splitlines()]


class Store:
    """By default a new one, which lasts until the scope ends."""

    def __init__(self, path: str | None = None) -> None:
        self.path = path or f"{scratch_folder()}/history.db"
        self.option = () if self.path == DEFAULT else ("--store", self.path)

    def run(self, *arguments: str, check: bool = True) -> str:
        return run("nvme-errlog", *arguments, *self.option, check=check)

    def check(self, *arguments: str) -> list[dict[str, Any]]:
        return objects(self.run("check", "--json", *arguments, check=False))

    def expect(self, device: str, verdict: str, cause: str, *options: str) -> dict[str, Any]:
        [drive] = self.check(device, *options)
        equal((drive["verdict"], drive["cause"]), (verdict, cause), f"the verdict in {drive}")
        return drive

    def count(self, serial: str, source: str, kind: str = "%") -> int:
        """How many such events have been committed. `history` would add those that have not."""
        query = "SELECT total(count) FROM history WHERE serial = ? AND source = ? AND kind LIKE ?"
        # Until its first commit the file is absent, or has no tables.
        if not os.path.exists(self.path):
            return 0
        with contextlib.closing(sqlite3.connect(self.path, PATIENCE)) as store:
            if store.execute("PRAGMA user_version").fetchone() == (0,):
                return 0
            return int(store.execute(query, (serial, source, kind)).fetchone()[0])

    def wait(self, serial: str, source: str, kind: str, count: int) -> None:
        wait_equal(lambda: self.count(serial, source, kind), count, f"{serial}'s {source} {kind}")

    def wait_more(self, serial: str, source: str, more: int) -> None:
        goal = self.count(serial, source) + more
        wait_for(lambda: self.count(serial, source) >= goal, f"{goal} of {serial}'s {source}")

    def commits(self) -> int:
        """SQLite's file change counter."""
        return int.from_bytes(read_bytes(self.path, 1 << 20)[24:28])


class Recorder(Program):
    """The service, until the scope ends, when it is killed."""

    def __init__(self, store: Store, *options: str) -> None:
        super().__init__("nvme-errlog", "record", *options, *store.option)

    def counts(self, serial: str) -> list[int]:
        """The numbers of the entries that it has printed."""
        return [line["error_count"] for line in objects(self.output())
                if line["serial"] == serial and "error_count" in line]

    def stop(self) -> None:
        self.process.terminate()
        equal(self.process.wait(PATIENCE), 0, f"record's status after {self.errors()!r}")
