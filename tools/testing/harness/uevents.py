# SPDX-License-Identifier: GPL-2.0
"""The kernel's uevents, straight from netlink."""

import socket

from . import module
from .check import equal, wait_for
from .cleanup import defer
from .controller import Controller
from .lines import Fields, fields

_NETLINK_KOBJECT_UEVENT = 15
_SO_RCVBUFFORCE = 33


class Uevents:
    """The uevents from now on, until the scope ends."""

    def __init__(self) -> None:
        self.socket = socket.socket(socket.AF_NETLINK, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK,
                                    _NETLINK_KOBJECT_UEVENT)
        defer(self.socket.close)
        self.socket.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 16 << 20)
        self.socket.bind((0, 1))
        self._seen: list[Fields] = []

    def of(self, ctrl: Controller, **having: str) -> list[Fields]:
        """A controller's events so far that have these properties, oldest first."""
        try:
            while True:
                self._seen.append(fields(self.socket.recv(8192).decode(errors="replace"), "\0"))
        except BlockingIOError:
            wanted = {"DEVNAME": ctrl.name, **having}
            return [event for event in self._seen if event.items() >= wanted.items()]

    def expect_no_more(self, ctrl: Controller, *classes: str) -> None:
        """Only these faults were announced. It unloads the module, which sends all that waits."""
        module.unload()
        equal([event["NVME_ERROR_CLASS"] for event in self.of(ctrl) if "NVME_ERROR_CLASS" in event],
              list(classes), "the classes in uevents")

    def wait(self, ctrl: Controller, **having: str) -> list[Fields]:
        return wait_for(lambda: self.of(ctrl, **having), f"a uevent of {ctrl} with {having}")
