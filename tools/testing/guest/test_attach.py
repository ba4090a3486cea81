# SPDX-License-Identifier: GPL-2.0
"""Controllers and the module coming and going, in either order."""

import errno
import os
import stat

from harness import module
from harness.check import equal, fails_with
from harness.cleanup import scope
from harness.controller import CLASS, STATS, Controller, controllers
from harness.fake_drive import (DISCOVERY_NQN, INTERNAL_ERROR, INVALID_LOG_PAGE, MEDIA,
                                TRANSIENT_ERROR, FakeDrive, unwatched_drive, watched_drive)
from harness.nvmet import Target
from harness.passthru import BAD_IDENTIFY, read_blocks
from harness.qemu import pcie_controller, unbound
from harness.system import Background, read
from harness.tracing import SYSTEM, TRACEFS, Probes, Trace

MODES = {"error_log": 0o440, "error_log_raw": 0o440, "error_log_failures": 0o440,
         "error_log_refresh": 0o200, **{f"error_log_stats/{name}": 0o444 for name in STATS}}


def files(ctrl: Controller) -> set[str]:
    """What is in the controller's folder and one level below it."""
    found = set()
    for entry in os.scandir(ctrl.path):
        found.add(entry.name)
        if entry.is_dir(follow_symlinks=False):
            found.update(f"{entry.name}/{name}" for name in os.listdir(entry.path))
    return found


def test_files_come_with_the_load_and_go_with_the_unload() -> None:
    module.unload()
    drive = FakeDrive("entry n=2 status_field=0x281")
    present = [pcie_controller(), drive.connect(), Target().connect()]
    for ctrl in present:
        ctrl.char_device()
    before, listed = [files(ctrl) for ctrl in present], sorted(os.listdir(CLASS))
    module.load()
    for ctrl, own in zip(present, before):
        ctrl.wait_attached()
        equal(files(ctrl) - own, {*MODES, "error_log_stats"}, f"the files added to {ctrl}")
        equal({name: stat.S_IMODE(os.stat(f"{ctrl.path}/{name}").st_mode) for name in MODES}, MODES)
    equal(sorted(os.listdir(CLASS)), listed, "the class's folder")
    equal([line["trigger"] for line in present[1].wait_entries(2)], ["attach"] * 2)
    module.unload()
    equal([files(ctrl) for ctrl in present], before)
    assert not os.path.exists(f"{TRACEFS}/events/{SYSTEM}"), "the trace events are still there"
    assert not os.path.exists(f"/sys/module/{module.NAME}"), "the module's folder is still there"
    drive.add(status_field=MEDIA, aen=TRANSIENT_ERROR)
    drive.wait(masked=1, armed=1)
    equal(drive.stat("log_reads"), 1, "reads of the log")

    # The event that nobody answered has left the drive masked.
    module.load()
    present[1].wait_attached()
    present[1].wait_entries(3)
    drive.wait(masked=0)


def test_unload_removes_every_probe() -> None:
    module.unload()
    probes = Probes()
    module.load()
    assert {"nvme_async_event", "nvme_complete_rq"} <= probes.registered(), probes.registered()
    module.unload()
    equal(probes.registered(), set(), "the probes")


def test_entries_from_before_the_attach_are_no_loss() -> None:
    _, ctrl = watched_drive("set slots=4 count=1000", "entry n=9 status_field=0x281")
    for line in ctrl.wait_entries(4):
        line.expect(trigger="attach")
    equal(ctrl.error_counts(), [1009, 1008, 1007, 1006])
    ctrl.expect(lost_count=0, fetch_count=1)


def test_first_controller_after_the_load_is_fabrics() -> None:
    module.unload()
    with unbound(pcie_controller()):
        equal(controllers(), [])
        module.load()
        drive, ctrl = watched_drive()
        drive.add(status_field=MEDIA, aen=TRANSIENT_ERROR)
        ctrl.wait_entries(1)
    pcie_controller().wait_attached()


def test_first_controller_after_the_load_is_pcie() -> None:
    module.unload()
    with unbound(pcie_controller()):
        module.load()
        module.load()  # Unloading before any controller has come has to work too.
    pcie_controller().wait_attached()


def test_pending_until_the_controller_is_live() -> None:
    module.ensure()
    known = {ctrl.name for ctrl in controllers()}
    drive = FakeDrive("fault io-connect hold times=1")
    connecting = Background(drive.connect)
    drive.wait(held=1)
    (ctrl,) = (ctrl for ctrl in controllers() if ctrl.name not in known)
    ctrl.wait_files()
    ctrl.expect(state="pending", fetch_count=0, entry_count=0)
    equal((ctrl.entries(), ctrl.raw()), ([], b""))
    with fails_with(errno.EAGAIN):
        ctrl.refresh()
    drive.command("release")
    connecting.result()
    ctrl.wait_attached()


def test_discovery_controllers_are_not_asked() -> None:
    module.ensure()
    # Under the well-known name, and under a name of its own.
    for script, nqn in ((), DISCOVERY_NQN), (("set discovery=1",), None):
        drive = FakeDrive(*script)
        ctrl = drive.connect(nqn, discovery=True)
        equal(read(f"{ctrl.path}/cntrltype"), "discovery")
        ctrl.wait_files()
        ctrl.wait(state="unsupported")
        assert ctrl.admin(BAD_IDENTIFY), "a bad command succeeded"
        with fails_with(errno.EOPNOTSUPP):
            ctrl.refresh()
        equal(drive.stat("log_reads"), 0, "reads of the log")
        ctrl.expect(state="unsupported", fetch_count=0)


def test_a_new_controller_of_the_same_drive_starts_afresh() -> None:
    drive, old = watched_drive("entry n=3 status_field=0x281")
    old.wait_entries(3)
    old.delete()
    drive.command("clear")
    new = drive.connect()
    new.wait_attached()
    new.expect(entry_count=0, lost_count=0, fetch_count=1)


def test_the_first_page_is_backlog_whatever_fetched_it() -> None:
    old = f"entry n=2 status_field={MEDIA}"
    for trigger, fault in ("attach", "skip=9"), ("refresh", "times=1"):
        drive, ctrl = unwatched_drive(old, f"fault log fail status={INVALID_LOG_PAGE} {fault}",
                                      "set record=0")
        module.load()
        if trigger == "refresh":
            ctrl.wait(state="unsupported")
        else:
            ctrl.wait_attached()
        for line in ctrl.refreshed():
            line.expect(trigger=trigger, backlog=1)
        drive.add(status_field=MEDIA)
        equal([line.get("backlog") for line in ctrl.refreshed()], [None, "1", "1"])

    # An event comes during the attach's fetch, which fails. The event gets the credit for the next.
    drive, ctrl = unwatched_drive(old, "set record=0",
                                  f"fault log fail status={INTERNAL_ERROR} times=1")
    drive.command("fault identify hold times=1")
    module.load()
    drive.wait(held=1)
    drive.command(f"aen {TRANSIENT_ERROR}")
    ctrl.wait(aen_count=1)
    with scope():
        trace = Trace()
        drive.command("release")
        for line, event in zip(ctrl.wait_entries(2), trace.wait("entry", ctrl, 2)):
            line.expect(trigger="aen", backlog=1)
            event.expect(backlog=1)


def test_a_failure_and_its_entry_on_the_first_page_have_the_same_keys() -> None:
    drive, ctrl = unwatched_drive("bad 1000", f"entry status_field={MEDIA}")
    drive.command("fault identify hold times=1")
    module.load()
    drive.wait(held=1)
    ctrl.io(read_blocks(1000))
    drive.command("release")
    (failure,), (new, old) = ctrl.wait_failures(1), ctrl.wait_entries(2)
    new.expect(backlog=1, **{key: failure[key]
                             for key in ("sqid", "cmdid", "status_field", "cmd_slba")})
    old.expect(backlog=1, cmd_opcode=None)


def test_a_failed_fetch_can_be_told_from_any_other_command() -> None:
    drive, ctrl = watched_drive()
    drive.command(f"fault log fail status={INTERNAL_ERROR} times=1")
    with fails_with(errno.EIO):
        ctrl.refresh()
    for line in ctrl.wait_failures(1)[0], ctrl.refreshed()[0]:
        line.expect(class_="device", sqid=0, cmd_opcode=2, cmd_cdw10=1023 << 16 | 1,
                    passthrough=None, pid=None)
