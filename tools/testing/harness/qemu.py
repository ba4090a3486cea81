# SPDX-License-Identifier: GPL-2.0
"""QEMU's emulated PCIe controller, which raises Error AENs but keeps no entries; and QMP."""

import errno
import json
import mmap
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from . import module
from .check import equal, wait_for
from .cleanup import defer, scope
from .controller import Controller, controllers
from .passthru import BLOCK_SIZE
from .system import read, read_bytes, run, write

# Dword 0 of the AEN that `ring_bad_doorbell` causes.
INVALID_DOORBELL = 0x00010000

_DRIVER = "/sys/bus/pci/drivers/nvme"
_HOTPLUG_DRIVER = "/sys/bus/pci_express/drivers/pciehp"
_MONITOR = "/dev/virtio-ports/qmp"
_UNUSED_DOORBELL = 0x1000 + 8 * 40


def live_pcie_controller() -> Controller | None:
    for ctrl in controllers():
        try:
            if read(f"{ctrl.path}/transport") == "pcie" and ctrl.core_state() == "live":
                return ctrl
        except OSError as error:
            # A controller's folder comes before its files, and goes after them.
            if error.errno not in (errno.ENOENT, errno.ENODEV):
                raise
    return None


def pcie_controller() -> Controller:
    """Waits for the guest's PCIe controller to be live, and returns it."""
    return wait_for(live_pcie_controller, "a live PCIe controller")


def watched_pcie(**parameters: object) -> Controller:
    """That controller, with the module loaded afresh so that its counters start from 0."""
    ctrl = pcie_controller()
    module.load(**parameters)
    ctrl.wait_attached()
    return ctrl


@contextmanager
def unbound(ctrl: Controller) -> Iterator[None]:
    """Takes the driver off a PCIe controller for a while."""
    address = read(f"{ctrl.path}/address")
    write(f"{_DRIVER}/unbind", address)
    try:
        yield
    finally:
        write(f"{_DRIVER}/bind", address)
        pcie_controller().char_device()


def ring_bad_doorbell(ctrl: Controller) -> None:
    """Writes to the doorbell of a queue that does not exist."""
    with open(f"{ctrl.path}/device/resource0", "r+b", 0) as bar:
        with mmap.mmap(bar.fileno(), 0x2000) as registers, memoryview(registers) as view:
            with view.cast("I") as dwords:
                dwords[_UNUSED_DOORBELL // 4] = 1


def forget_events() -> None:
    """QEMU queues the events that come while it is masked. They must not reach a later test."""
    pcie_controller().reset()


class Monitor:
    """QEMU's monitor, until the scope ends. It needs `tools/vm --monitor`."""

    def __init__(self) -> None:
        assert os.path.exists(_MONITOR), "there is no QMP monitor; use tools/vm --monitor"
        self._fd = os.open(_MONITOR, os.O_RDWR)
        self._replies = open(self._fd, "rb")
        defer(self._replies.close)
        self.events: list[dict[str, Any]] = []
        # QEMU refuses this if an earlier program has negotiated, which is as good.
        self._exchange("qmp_capabilities", {})

    def _exchange(self, command: str, arguments: dict[str, object]) -> dict[str, Any]:
        request = {"execute": command, "arguments": arguments, "id": os.urandom(8).hex()}
        os.write(self._fd, json.dumps(request).encode() + b"\n")
        for line in self._replies:
            # Closing the port can cut off a message that was on its way to the last reader.
            try:
                message: dict[str, Any] = json.loads(line)
            except ValueError:
                continue
            if message.get("id") == request["id"]:
                return message
            if "event" in message:
                self.events.append(message)
        raise AssertionError("QEMU closed its monitor")

    def execute(self, command: str, **arguments: object) -> Any:
        reply = self._exchange(command, arguments)
        assert "return" in reply, f"QMP {command}: {reply}"
        return reply["return"]


def _ask(command: str, **arguments: object) -> Any:
    with scope():
        return Monitor().execute(command, **arguments)


def wait_dropped(disk: str) -> None:
    """Waits until QEMU has freed the device that had this block node.

    That comes an RCU grace period after it has left `qom-list`. Until then neither the node nor, in
    older versions, the device's id can be used again.
    """
    wait_for(lambda: all(backend.get("inserted", {}).get("node-name") != disk
                         for backend in _ask("query-block")), f"QEMU to let go of {disk}")


@contextmanager
def throttled(ctrl: Controller, seconds: int) -> Iterator[None]:
    """Keeps QEMU's controller from answering the next read for so long, at most."""
    def limit(bytes_a_second: int) -> None:
        _ask("block_set_io_throttle", id="nvme0", bps=0, bps_rd=bytes_a_second, bps_wr=0, iops=0,
             iops_rd=0, iops_wr=0)

    limit(8 * BLOCK_SIZE)
    try:
        # The first read passes, and the next waits until it has been paid for.
        ctrl.read(0, 8 * seconds)
        yield
    finally:
        limit(0)


@contextmanager
def pulled_out(ctrl: Controller) -> Iterator[None]:
    """Takes a PCIe controller away without warning to its driver, and plugs it in afterwards."""
    device = os.path.realpath(f"{ctrl.path}/device")
    port = os.path.basename(os.path.dirname(device))
    # This takes the hot-plug driver's part for good, since lockdep objects to that one's locking.
    for service in os.listdir(_HOTPLUG_DRIVER):
        if service.startswith(port):
            write(f"{_HOTPLUG_DRIVER}/unbind", service)
    # device_del would ask the guest first. QEMU drops a device at once when its slot's power and
    # power indicator go off.
    run("setpci", "-s", port, "CAP_EXP+0x18.w=0x0700:0x0700")
    try:
        wait_dropped("disk0")
        equal(read_bytes(f"{device}/config", 256)[:2], b"\xff\xff", "the vendor of no device")
        write(f"{device}/remove", 1)
        yield
    finally:
        _ask("device_add", driver="nvme", id="nvme0", serial="lab0", drive="disk0", bus="port0")
        run("setpci", "-s", port, "CAP_EXP+0x18.w=0x0100:0x0700")
        write("/sys/bus/pci/rescan", 1)
        pcie_controller().char_device()
