# SPDX-License-Identifier: GPL-2.0
"""Running nvme-errlog locate, and files with a mark that can be found again on a backing store."""

import json
import os
from typing import Any

from .check import equal
from .system import run

Found = dict[str, Any]


def locate(*arguments: object) -> list[Found]:
    output = run("nvme-errlog", "locate", "--json", *map(str, arguments))
    return [json.loads(line) for line in output.splitlines()]


def expect(found: Found, note: str = "", /, **expected: object) -> None:
    """None is a key that must be left out."""
    equal({key: found.get(key) for key in expected}, expected, f"{found}")
    assert note in found.get("note", ""), f"no {note!r} in {found}"


def mark_file(path: str, offset: int, mark: bytes = b"") -> bytes:
    """Makes a file with a hole, data, and the mark within that."""
    mark = mark or os.urandom(16).hex().encode()
    with open(os.open(path, os.O_WRONLY | os.O_CREAT), "wb", 0) as file:
        file.seek(offset - 8192)
        file.write(b"." * 8192 + mark.ljust(8192, b"."))
        os.fsync(file.fileno())
    return mark


def settle(point: str) -> None:
    """Has the file system free what was deleted, and write its metadata in place."""
    run("fsfreeze", "--freeze", point)
    run("fsfreeze", "--unfreeze", point)
