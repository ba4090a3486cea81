# SPDX-License-Identifier: GPL-2.0
"""The kernel's own NVMe target, over nvme-loop: 128 slots of real entries, and no Error AEN."""

import itertools
import os

from . import module
from .cleanup import defer
from .controller import Controller, connect
from .passthru import BLOCK_SIZE
from .system import mount, write

BLOCKS = 32768
SLOTS = 128

_CONFIG = "/sys/kernel/config/nvmet"
_numbers = itertools.count(1)


def _make_folder(path: str) -> str:
    os.mkdir(path)
    defer(lambda: os.rmdir(path))
    return path


class Target:
    """A subsystem with one namespace of BLOCKS blocks, which lasts until the scope ends."""

    def __init__(self) -> None:
        module.require("nvme_loop")
        mount("configfs", "/sys/kernel/config")
        number = next(n for n in _numbers if not os.path.exists(f"{_CONFIG}/ports/{n}"))
        self.nqn = f"nqn.2014-08.org.example:nvmet-{number}"
        subsystem = _make_folder(f"{_CONFIG}/subsystems/{self.nqn}")
        write(f"{subsystem}/attr_allow_any_host", 1)

        backing = f"/run/nvmet-{number}.img"
        with open(backing, "wb") as file:
            file.truncate(BLOCKS * BLOCK_SIZE)
        defer(lambda: os.unlink(backing))
        namespace = _make_folder(f"{subsystem}/namespaces/1")
        write(f"{namespace}/device_path", backing)
        write(f"{namespace}/buffered_io", 1)
        write(f"{namespace}/enable", 1)

        port = _make_folder(f"{_CONFIG}/ports/{number}")
        self._address = f"loop{number}"
        write(f"{port}/addr_trtype", "loop")
        write(f"{port}/addr_traddr", self._address)
        os.symlink(subsystem, f"{port}/subsystems/{self.nqn}")
        defer(lambda: os.unlink(f"{port}/subsystems/{self.nqn}"))

    def connect(self, **options: object) -> Controller:
        """Makes one more controller; the options are those of /dev/nvme-fabrics."""
        return connect("loop", self.nqn, traddr=self._address, duplicate_connect=True, **options)


def watched_target(**parameters: object) -> Controller:
    """An nvmet controller that the module, loaded with `parameters`, has fetched from."""
    module.ensure(**parameters)
    ctrl = Target().connect()
    ctrl.wait_attached()
    ctrl.char_device()
    return ctrl
