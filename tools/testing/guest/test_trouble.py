# SPDX-License-Identifier: GPL-2.0
"""Drives that hang, drop out or die, and the causes that nvme-errlog gives.

Each case runs with the module and without it, and is judged live and from the output of dmesg.
Those in the slot need Debian's kernels, which have AER, and no lockdep to object to pciehp.
"""

import errno
import functools
import glob
import json
import os
import subprocess
from collections.abc import Callable
from typing import Any

from harness import marks, module
from harness.check import PATIENCE, equal, fails_with, wait_for
from harness.cleanup import scope
from harness.controller import Controller
from harness.fake_drive import FakeDrive
from harness.kernel_log import KernelLog
from harness.nvmet import Target
from harness.slot import BAD_TLP, COMPLETION_TIMEOUT, DATA_LINK_PROTOCOL, SLOT, SlotDrive
from harness.system import run, write
from harness.workload import Repeated
from test_suspend import suspend_devices

Verdict = dict[str, Any]


def objects(*arguments: str, text: str = "") -> list[Verdict]:
    done = subprocess.run(["nvme-errlog", *arguments, "--json"], input=text, capture_output=True,
                          text=True, timeout=PATIENCE)
    return [json.loads(line) for line in done.stdout.splitlines()]


def summary(verdict: Verdict) -> str:
    """Such as "critical: lost 1, hang 1". A dead drive cannot be read, which is left out here."""
    findings = (f" {it['cause']} {it['count']}" for it in verdict["findings"]
                if it["cause"] != "unreadable" or verdict["cause"] != "lost")
    return f"{verdict['verdict']}:{','.join(findings)}"


class Case:
    """What the kernel prints from now on."""

    def __init__(self) -> None:
        self.log = KernelLog()
        self._mark = f"case {os.urandom(4).hex()}"
        write("/dev/kmsg", f"{self._mark}\n")

    def expect(self, ctrl: Controller, expected: str) -> Verdict:
        """Returns the live verdict. Of the drives that have had the name, it is the last one's."""
        live = objects("check", ctrl.name)[-1]
        equal(summary(live), expected, f"the verdict of {live}")
        self.expect_saved(ctrl, expected)
        return live

    def expect_saved(self, ctrl: Controller, expected: str) -> None:
        text = run("dmesg").partition(self._mark)[2]
        saved = [it for it in objects("check", "--file", "-", text=text)
                 if ctrl.name in it["device"] or it["device"] == "standard input"]
        equal(summary(saved[-1]), expected, f"the verdict of {saved} on {text}")


def with_and_without_module(test: Callable[[Case], None]) -> Callable[[], None]:
    @functools.wraps(test)
    def both() -> None:
        for prepare in module.unload, module.ensure:
            prepare()
            with scope():
                test(Case())

    return both


def set_io_timeout(ctrl: Controller, milliseconds: int) -> None:
    """With a short one, a machine that stalls adds a hang to the verdict."""
    (path,) = glob.glob(f"{ctrl.path}/nvme*n1/queue/io_timeout")
    write(path, milliseconds)


def ready(ctrl: Controller) -> Controller:
    ctrl.char_device()
    if module.loaded():
        ctrl.wait_attached()
    set_io_timeout(ctrl, 60_000)
    return ctrl


def over_tcp(**options: object) -> tuple[FakeDrive, Controller]:
    drive = FakeDrive()
    return drive, ready(drive.connect(None, **options))


def wait_released(ctrl: Controller) -> None:
    """Waits for the host to give it up. Its subsystem goes last, and holds its number till then."""
    for path in ctrl.path, f"/sys/class/nvme-subsystem/nvme-subsys{ctrl.instance}":
        wait_for(lambda: not os.path.exists(path), f"{path} to go")


def in_the_slot() -> tuple[SlotDrive, Controller]:
    drive = SlotDrive()
    return drive, ready(drive.ctrl)


@with_and_without_module
def test_a_bad_block_counts_once_and_a_process_cannot_add_one(case: Case) -> None:
    drive, ctrl = over_tcp()
    write("/dev/kmsg", f"<3>nvme {ctrl}: Disabling device after reset failure: -19\n")
    equal(summary(objects("check", ctrl.name)[-1]), "ok:")
    case = Case()
    drive.command("bad 1000")
    with fails_with(errno.ENODATA):
        ctrl.read(1000)
    if module.loaded():
        case.log.wait("error_count=1")
        case.log.wait("failure_count=1")
    assert "at LBA 1000" in case.expect(ctrl, "critical: media 1")["reason"]
    shown = [it for it in objects("show", "--failures", ctrl.name) if it.get("source") == "kernel"]
    # The module's line with the serial may come before these two, or after them.
    shown = [it for it in shown if it["event"] != "identity"]
    equal([(it["event"], it.get("cmd_nsid"), it.get("cmd_slba")) for it in shown],
          [("command_failed", 1, 1000), ("block_error", 1, 1000)], f"the blocks of {shown}")


@with_and_without_module
def test_a_read_that_is_ignored_over_tcp(case: Case) -> None:
    drive, ctrl = over_tcp()
    set_io_timeout(ctrl, 2000)
    drive.command("fault io:2 silent times=1")
    ctrl.read(8)
    case.log.wait("Successfully reconnected")
    assert "network" in case.expect(ctrl, "warning: hang 1")["next_step"]


@with_and_without_module
def test_a_target_that_goes_away(case: Case) -> None:
    drive, ctrl = over_tcp(ctrl_loss_tmo=1)
    drive.command("drop")
    case.log.wait("Successfully reconnected")
    case.expect(ctrl, "warning: fabric 1")
    drive.stop()
    wait_released(ctrl)
    equal("serial" in case.expect(ctrl, "critical: lost 1, fabric 2"), module.loaded())

    _, heir = over_tcp()
    equal(heir.name, ctrl.name, "the next controller's name")
    case.expect(heir, "ok:")
    listed = [it["cause"] for it in objects("check") if it["device"] == f"former {ctrl}"]
    equal(listed[-1], "lost")


def test_a_namespace_is_not_the_lost_drive_whose_number_it_has() -> None:
    drive, lost = over_tcp(ctrl_loss_tmo=1)
    drive.stop()
    wait_released(lost)
    equal(objects("check", f"/dev/{lost}n1")[-1]["cause"], "lost")

    target = Target()
    first, second = target.connect(), target.connect()
    disk = first.block_device()
    equal(disk, f"/dev/{lost}n1", "the next namespace's name")
    second.char_device()
    first.delete()
    equal([it["device"] for it in objects("check", disk)], [second.name])


@with_and_without_module
def test_a_reset_under_load_and_a_disconnect_are_no_faults(case: Case) -> None:
    drive, ctrl = over_tcp()
    lost = [it for it in objects("check") if it["cause"] == "lost"]
    load = Repeated(lambda: ctrl.read(8))
    for _ in range(2):
        load.wait_progress()
        run("nvme", "reset", ctrl.device)
    load.wait_progress()
    case.expect(ctrl, "ok:")
    run("nvme", "disconnect", "-n", drive.nqn)
    case.expect_saved(ctrl, "ok:")
    equal(len([it for it in objects("check") if it["cause"] == "lost"]), len(lost), "lost drives")


@marks.slow_on_stock_kernel
@with_and_without_module
def test_a_read_that_is_ignored_on_pcie(case: Case) -> None:
    drive, ctrl = in_the_slot()
    with drive.ignoring_reads(5):
        set_io_timeout(ctrl, 500)
        ctrl.read(8)
    case.log.wait("timeout, reset controller")
    ctrl.wait_live()
    verdict = case.expect(ctrl, "warning: hang 1")
    equal((verdict["address"], verdict["slot"]), (drive.address, SLOT))


@marks.slow_on_stock_kernel
@with_and_without_module
def test_a_lost_interrupt(case: Case) -> None:
    drive, ctrl = in_the_slot()
    set_io_timeout(ctrl, 500)
    with drive.without_interrupts():
        ctrl.read(8)
    case.expect(ctrl, "warning: platform 1")


@marks.stock_kernel
@with_and_without_module
def test_a_drive_that_never_becomes_ready_again(case: Case) -> None:
    drive, ctrl = in_the_slot()
    set_io_timeout(ctrl, 500)
    drive.lose_registers()
    with fails_with(errno.EIO):
        ctrl.read(8)
    case.log.wait("after", "failure", "-19")
    ctrl.wait_given_up()
    assert "did not become ready" in case.expect(ctrl, "critical: lost 1, hang 1")["reason"]


@marks.stock_kernel
@with_and_without_module
def test_a_surprise_removal(case: Case) -> None:
    drive, ctrl = in_the_slot()
    drive.pull_out()
    verdict = case.expect(ctrl, "critical: lost 1")
    equal((verdict["address"], verdict["slot"]), (drive.address, SLOT))
    case.expect(in_the_slot()[1], "ok:")


@marks.stock_kernel
@with_and_without_module
def test_pcie_errors(case: Case) -> None:
    drive, ctrl = in_the_slot()
    case.expect(ctrl, "ok:")
    drive.inject(BAD_TLP)
    case.log.wait("BadTLP")
    case.expect(ctrl, "ok: link 1")
    drive.inject(COMPLETION_TIMEOUT)
    case.log.wait("recovery successful")
    drive.inject(DATA_LINK_PROTOCOL)
    wait_for(lambda: len(case.log.lines("recovery successful")) == 2, "the second recovery")
    ctrl.wait_live()
    case.expect(ctrl, "warning: link 2, link 1")
    equal([it["cause"] for it in objects("check", "lab0") if it["cause"] == "link"], [])


@marks.slow_on_stock_kernel
@with_and_without_module
def test_a_reset_a_suspend_and_an_orderly_unplug_are_no_faults(case: Case) -> None:
    drive, ctrl = in_the_slot()
    lost = [it for it in objects("check") if it["cause"] == "lost"]
    load = Repeated(lambda: ctrl.read(8))
    for interrupt in lambda: run("nvme", "reset", ctrl.device), suspend_devices:
        load.wait_progress()
        interrupt()
    load.wait_progress()
    case.expect(ctrl, "ok:")
    drive.unplug()
    case.expect_saved(ctrl, "ok:")
    equal(len([it for it in objects("check") if it["cause"] == "lost"]), len(lost), "lost drives")
