# SPDX-License-Identifier: GPL-2.0
"""Drives' lives over three boots. Each ends with a power cut, with the store's disk mounted."""

import os

from harness import module
from harness.check import equal, wait_for
from harness.controller import Controller
from harness.fake_drive import FakeDrive, watched_drive
from harness.passthru import read_blocks
from harness.qemu import pcie_controller
from harness.slot import SlotDrive
from harness.storage import make_ext4
from harness.store import DEFAULT, Recorder, Store, objects
from harness.system import run

STORE = Store(DEFAULT)
# An entry that the drive keeps through every power cut.
KEPT = "entry status_field=0x4281 sqid=1 cmdid=9 nsid=1 lba=77"


def start_service() -> Recorder:
    os.makedirs(os.path.dirname(DEFAULT))
    run("mount", "-t", "ext4", pcie_controller().block_device(), os.path.dirname(DEFAULT))
    module.ensure()
    return Recorder(STORE)


def plug(serial: str, *script: str) -> tuple[FakeDrive, Controller]:
    before = STORE.count(serial, "host", "arrival")
    plugged = watched_drive(f"set serial={serial}", *script)
    STORE.wait(serial, "host", "arrival", before + 1)
    return plugged


def verdicts() -> dict[str, str]:
    return {drive["serial"]: f"{drive['verdict']} {drive['cause']}" for drive in STORE.check()}


def test_boot_1() -> None:
    """A gets a bad block. The drive in the spare slot dies, and is replaced."""
    make_ext4(pcie_controller().block_device())
    service = start_service()
    drive, ctrl = plug("A")
    equal((ctrl.name, plug("B")[1].name), ("nvme1", "nvme2"))

    dead = SlotDrive()
    STORE.wait(dead.serial, "host", "arrival", 1)
    port = os.path.basename(os.path.realpath(f"{dead.ctrl.path}/device/.."))
    dead.pull_out()
    STORE.wait(dead.serial, "host", "departure", 1)
    # QEMU would drop a drive that is plugged in before the kernel has turned the slot off.
    wait_for(lambda: int(run("setpci", "-s", port, "CAP_EXP+0x18.w"), 16) & 0x700 == 0x700,
             "the slot to be off")
    new = SlotDrive()
    STORE.wait(new.serial, "host", "arrival", 1)

    drive.command(f"{KEPT} aen=0x00010400")
    STORE.wait("A", "drive", "media%", 1)
    equal(verdicts(), {"lab0": "ok none", "A": "critical media", "B": "ok none",
                       dead.serial: "critical lost", new.serial: "ok none"})
    # It is not to see the harness take the new drive out in good order.
    service.process.kill()


def test_boot_2() -> None:
    """A and B have swapped names, and the spare slot is empty. All of it is acknowledged."""
    start_service()
    equal((plug("B")[1].name, plug("A", KEPT)[1].name), ("nvme1", "nvme2"))
    found = verdicts()
    equal([found.pop(serial) for serial in ("lab0", "A", "B")],
          ["ok none", "critical media", "ok none"])
    equal(sorted(found.values()), ["critical lost", "warning missing"])

    STORE.run("ack", "--note", "seen to", "nvme2", *found)
    equal(verdicts(), {"lab0": "ok none", "A": "ok none", "B": "ok none"})


def test_boot_3() -> None:
    """What A repeats is nothing new. Another bad block is."""
    start_service()
    _, ctrl = plug("A", KEPT, "bad 500")
    equal(verdicts(), {"lab0": "ok none", "A": "ok none"})

    ctrl.io(read_blocks(500))
    wait_for(lambda: STORE.count("A", "drive") > 1, "the new entry")
    [finding] = [it for it in STORE.expect("A", "critical", "media")["findings"]
                 if "LBA" in it["detail"]]
    assert finding["count"] == 1 and "LBA 500" in finding["detail"], finding

    life = objects(STORE.run("history", "--json", "A"))
    told = [event.get("event") or event["lba"] for event in life
            if event["source"] in ("drive", "operator") or event.get("event") == "arrival"]
    equal(told, ["arrival", 77, "arrival", "ack", "arrival", 500])
    equal(len({event["boot"] for event in life if "boot" in event}), 3, "the boots")
    print(STORE.run("history"), STORE.run("report", "A"), sep="\n")
