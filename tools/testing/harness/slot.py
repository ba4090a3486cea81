# SPDX-License-Identifier: GPL-2.0
"""A PCIe drive in the guest's spare slot, and the ways in which it can be made to fail."""

import contextlib
import glob
import os
from collections.abc import Iterator
from typing import Any

from .check import wait_for
from .cleanup import defer, scope
from .controller import Controller, controllers
from .qemu import Monitor, wait_dropped
from .system import read, run, write

# Bits of AER's status registers: a corrected error, a non-fatal one and a fatal one.
BAD_TLP = 1 << 6
COMPLETION_TIMEOUT = 1 << 14
DATA_LINK_PROTOCOL = 1 << 4

SLOT = "2"
_PORT = "0000:00:02.0"


def _ask(command: str, **arguments: object) -> Any:
    with scope():
        return Monitor().execute(command, **arguments)


def _is_plugged() -> bool:
    children = _ask("qom-list", path="/machine/peripheral")
    return any(child["name"] == "spare" for child in children)


def _functions() -> list[str]:
    return glob.glob(f"/sys/bus/pci/devices/{_PORT}/0000:??:??.?")


def _errors() -> list[str]:
    return [read(file) for file in glob.glob(f"/sys/bus/pci/devices/{_PORT}/aer_dev_*")]


class SlotDrive:
    """It has a serial of its own, so what it suffers is not laid to a later test's drive."""

    def __init__(self) -> None:
        self.serial = f"slot{os.urandom(4).hex()}"
        _ask("object-add", **{"qom-type": "throttle-group", "id": self.serial})
        _ask("blockdev-add", **{"driver": "throttle", "node-name": self.serial,
                                "throttle-group": self.serial,
                                "file": {"driver": "null-co", "size": 1 << 24,
                                         "read-zeroes": True}})
        _ask("device_add", driver="nvme", id="spare", serial=self.serial, drive=self.serial,
             bus="port1")
        defer(self._take_out)
        self.ctrl = wait_for(self._find, "the drive in the spare slot")
        self.ctrl.char_device()
        self.address = read(f"{self.ctrl.path}/address")

    def _find(self) -> Controller | None:
        for ctrl in controllers():
            with contextlib.suppress(OSError):
                if read(f"{ctrl.path}/serial") == self.serial and ctrl.core_state() == "live":
                    return ctrl
        return None

    def _take_out(self) -> None:
        if _is_plugged():
            write(f"/sys/bus/pci/slots/{SLOT}/power", 0)
        wait_dropped(self.serial)

    def _throttle(self, bytes_a_second: int) -> None:
        _ask("qom-set", path=self.serial, property="limits", value={"bps-read": bytes_a_second})

    @contextlib.contextmanager
    def ignoring_reads(self, seconds: int) -> Iterator[None]:
        """The next read waits for that long, behind one that has used up QEMU's throttle."""
        self._throttle(4096)
        self.ctrl.read(0, 8 * seconds)
        try:
            yield
        finally:
            self._throttle(0)

    @contextlib.contextmanager
    def without_interrupts(self) -> Iterator[None]:
        """Sets MSI-X's Function Mask behind the driver's back."""
        run("setpci", "-s", self.address, "CAP_MSIX+2.w=4000:4000")
        try:
            yield
        finally:
            run("setpci", "-s", self.address, "CAP_MSIX+2.w=0:4000")

    def lose_registers(self) -> None:
        """Moves the registers to where the driver does not look for them, for good."""
        run("setpci", "-s", self.address, "BASE_ADDRESS_1=7")

    def inject(self, error: int) -> None:
        """An error that the port above the drive reports. QEMU's controller has no AER."""
        option = "-c" if error == BAD_TLP else ""
        counted = _errors()
        reply = _ask("human-monitor-command",
                     **{"command-line": f"pcie_aer_inject_error {option} port1 {error}"})
        assert reply.startswith("OK"), reply
        wait_for(lambda: _errors() != counted, "the kernel to count the error")

    def pull_out(self) -> None:
        """QEMU drops a device at once when its slot's power and power indicator go off."""
        # The hot-plug driver is interrupted only once they are on again.
        run("setpci", "-s", _PORT, "CAP_EXP+0x18.w=0x0700:0x0720", "CAP_EXP+0x18.w=0x0120:0x0720")
        wait_dropped(self.serial)
        wait_for(lambda: not _functions(), "the kernel to notice")
        # QEMU would drop the next drive too, when the kernel turns the indicator off.
        wait_for(lambda: int(run("setpci", "-s", _PORT, "CAP_EXP+0x18.w"), 16) & 0x700 == 0x700,
                 "the kernel to turn the slot off")

    def unplug(self) -> None:
        """Presses the slot's attention button, and waits until the kernel has let the drive go."""
        _ask("device_del", id="spare")
        wait_dropped(self.serial)
