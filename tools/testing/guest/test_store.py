# SPDX-License-Identifier: GPL-2.0
"""nvme-errlog record on live drives. Cargo's tests have its rules, and lives/ the reboots."""

import errno
import glob
import os
import subprocess
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from harness import marks, module
from harness.check import PATIENCE, equal, fails_with, wait_equal, wait_for
from harness.cleanup import defer, scope
from harness.controller import Controller
from harness.fake_drive import MEDIA, TRANSIENT_ERROR, FakeDrive, unwatched_drive, watched_drive
from harness.lines import Fields
from harness.passthru import BAD_IDENTIFY, read_blocks
from harness.programs import scratch_folder
from harness.qemu import pcie_controller
from harness.slot import SlotDrive
from harness.storage import make_ext4, mapped, mounted
from harness.store import Recorder, Store, objects
from harness.system import NOBODY, read, run, write

OFTEN = ("--smart-interval", "1")
NEVER = ("--smart-interval", "0")


def new_serial() -> str:
    """One to which the kernel's log lays nothing from an earlier test."""
    return f"S{os.urandom(4).hex()}"


def drive_with_bad_block() -> tuple[FakeDrive, Controller, str]:
    serial = new_serial()
    return *watched_drive(f"set serial={serial}", "bad 77"), serial


def test_it_prints_what_follow_does_and_a_restart_repeats_nothing() -> None:
    drive, ctrl, serial = drive_with_bad_block()
    store = Store()
    drive.journal()
    first = Recorder(store, *NEVER)
    ctrl.io(read_blocks(77))
    wait_equal(lambda: first.counts(serial), [1], "the entries printed")
    first.wait_text('"failure_count":1')
    first.stop()
    equal([store.count(serial, source, "media%") for source in ("drive", "host")], [1, 1])
    shown = run("nvme-errlog", "show", "--json", "--failures", ctrl.name)
    equal(sorted(first.output().splitlines()), sorted(shown.splitlines()))
    equal([it for it in drive.journal() if it.get("opcode") == "0x06"], [], "Identify commands")

    # The drive gives its entry again to the new module.
    second = Recorder(store, *NEVER)
    ctrl.admin(BAD_IDENTIFY)
    wait_equal(lambda: second.counts(serial), [2], "the entries printed")
    store.wait(serial, "drive", "%", 2)
    module.load()
    ctrl.wait_attached()
    ctrl.admin(BAD_IDENTIFY)
    wait_equal(lambda: second.counts(serial), [2, 1, 2, 3], "the entries printed")
    # Another thread reads the files for the store, and they go with the controller.
    store.wait(serial, "drive", "%", 3)
    ctrl.delete()
    store.wait(serial, "host", "departure", 1)
    equal(store.count(serial, "drive"), 3, "the entries stored")
    equal(store.expect(serial, "critical", "media")["findings"][0]["count"], 1)


def test_kill_9_loses_nothing_and_repeats_nothing() -> None:
    serial, store = new_serial(), Store()
    drive, ctrl = watched_drive(f"set serial={serial} slots=256")
    drive.command(f"storm 60 n=240 status_field={MEDIA} sqid=1 lba=5 aen={TRANSIENT_ERROR}")
    for printed in (1, 30, 60):
        with scope():
            recorder = Recorder(store, *NEVER)
            wait_for(lambda: len(recorder.counts(serial)) >= printed
                     or ctrl.stat("entry_count") == 240, "lines")
    ctrl.wait_entries(240)
    store.run("record", "--once", *NEVER)
    ctrl.delete()
    events = objects(store.run("history", "--json", serial))
    equal([event.get("error_count") for event in events if event["source"] == "drive"],
          list(range(1, 241)), "the entries stored")


def test_smart_is_followed_without_the_module() -> None:
    serial, store = new_serial(), Store()
    drive, ctrl = unwatched_drive(f"set serial={serial}", "smart media_errors=1",
                                  f"entry status_field={MEDIA} sqid=1 lba=5")
    store.run("record", "--once")
    store.expect(serial, "warning", "media")
    store.run("ack", ctrl.name)
    store.expect(serial, "ok", "none")

    drive.command("smart media_errors=900")
    finding = store.expect(serial, "critical", "media", "--since", "1h")["findings"][0]
    equal(finding["count"], 899)
    store.run("record", "--once")
    os.chmod(os.path.dirname(store.path), 0o755)
    drive.journal()
    metrics = subprocess.run(["nvme-errlog", "metrics", *store.option], user=NOBODY, group=NOBODY,
                             extra_groups=[], capture_output=True, text=True, timeout=PATIENCE)
    labels = f'serial="{serial}",model="fake-drive"'
    for line in ("_up 0", f'_verdict{{{labels},cause="media"}} 2', f"_present{{{labels}}} 1",
                 f"_media_errors_total{{{labels}}} 900"):
        assert f"nvme_error_log{line}\n" in metrics.stdout, f"no {line!r} in {metrics}"
    equal(drive.journal(), [], "commands of metrics")

    drive.command("smart critical_warning=8")
    assert "still stands" in store.run("ack", serial)
    store.expect(serial, "critical", "device")
    assert "0x08" in store.run("report", serial)


def test_smart_reads_spare_a_suspended_drive_and_one_that_they_crash() -> None:
    asleep, store = pcie_controller(), Store()
    status = f"{scratch_folder()}/status"
    with open(status, "w") as file:
        print("suspended", file=file)
    run("mount", "--bind", status, f"{asleep.path}/device/power/runtime_status")
    defer(lambda: run("umount", f"{asleep.path}/device/power/runtime_status"))
    sound, _ = unwatched_drive(f"set serial={(serial := new_serial())}")
    frail, ctrl = unwatched_drive(f"set serial={new_serial()}")
    frail.command("fault smart drop")
    frail.journal()

    recorder = Recorder(store, *OFTEN)
    crashes: list[Fields] = []

    def crashed_twice() -> bool:
        crashes.extend(frail.log_reads(2))
        return len(crashes) >= 2

    wait_for(crashed_twice, "the second crash")
    frail.wait(connects=3)
    ctrl.wait_live()
    store.wait_more(serial, "smart", 3)
    recorder.stop()
    equal(ctrl.core_state(), "live")
    equal(store.count(read(f"{asleep.path}/serial"), "smart"), 0, "readings of the sleeping drive")
    assert sound.log_reads(2)
    equal(len(crashes + frail.log_reads(2)), 2, "reads of SMART that crashed the drive")


def test_a_drive_that_is_lost_without_the_module_is_listed_once_until_its_ack() -> None:
    serial, store = new_serial(), Store()
    module.unload()
    drive = FakeDrive(f"set serial={serial}")
    ctrl = drive.connect(ctrl_loss_tmo=1)
    ctrl.char_device()
    Recorder(store, *NEVER)
    store.wait(serial, "host", "arrival", 1)
    before = len(store.check())
    drive.stop()
    store.wait(serial, "host", "departure", 1)
    wait_for(lambda: store.count(serial, "kernel", "% lost%"), "the loss")
    listed = store.check()
    equal(len(listed), before, f"the drives in {listed}")
    equal([it["cause"] for it in listed if it.get("serial") == serial], ["lost"])
    equal(store.expect(serial, "critical", "lost")["findings"][0]["count"], 1)
    store.run("ack", serial)
    equal(len(store.check()), before - 1, "the drives listed")


@marks.stock_kernel
def test_a_dead_controller_can_be_acknowledged() -> None:
    module.ensure()
    store, drive = Store(), SlotDrive()
    drive.ctrl.wait_attached()
    Recorder(store, *NEVER)
    store.wait(drive.serial, "host", "link", 1)
    for queue in glob.glob(f"{drive.ctrl.path}/nvme*n1/queue/io_timeout"):
        write(queue, 500)
    drive.lose_registers()
    with fails_with(errno.EIO):
        drive.ctrl.read(8)
    wait_for(lambda: store.count(drive.serial, "kernel", "given_up%"), "the kernel to give up")
    drive.ctrl.wait_given_up()
    equal(store.expect(drive.serial, "critical", "lost")["findings"][0]["count"], 1)
    assert "no longer listed" in store.run("ack", drive.serial)
    equal([it for it in store.check() if it.get("serial") == drive.serial], [])


def goes_on_despite(store: Store, trouble: AbstractContextManager[None], message: str) -> None:
    """While `trouble` lasts, lines come and check answers. Nothing is lost."""
    _, ctrl, serial = drive_with_bad_block()
    recorder = Recorder(store, *NEVER)
    store.wait(serial, "host", "arrival", 1)
    with trouble:
        for count in (1, 2):
            ctrl.io(read_blocks(77))
            wait_equal(lambda: recorder.counts(serial), [1, 2][:count], "the entries printed")
        if message:
            recorder.wait_text(message)
        equal(store.expect(serial, "critical", "media", "--timeout=10")["findings"][0]["count"], 2)
        # Now only the service's memory has them.
        ctrl.delete()
    store.wait(serial, "drive", "media%", 2)
    recorder.stop()


@contextmanager
def between(before: tuple[str, ...], after: tuple[str, ...]) -> Iterator[None]:
    run(*before, check=False)
    try:
        yield
    finally:
        run(*after)


@marks.long
def test_a_full_disk() -> None:
    with mounted("none", "-t", "tmpfs", "-o", "size=1m") as point, scope():
        fill = between(("cp", "/dev/zero", f"{point}/zeros"), ("rm", f"{point}/zeros"))
        goes_on_despite(Store(f"{point}/history.db"), fill, "full")


@marks.slow_on_stock_kernel
def test_a_disk_that_hangs() -> None:
    module.require("dm_mod")
    disk = mapped("store", f"0 65536 linear {pcie_controller().block_device()} 0")
    make_ext4(disk)

    @contextmanager
    def hung() -> Iterator[None]:
        run("sync")
        with between(("dmsetup", "suspend", "--nolockfs", "--noudevsync", "store"),
                     ("dmsetup", "resume", "--noudevsync", "store")):
            descriptor = os.open(store.path, os.O_RDONLY | os.O_NOATIME)
            os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)
            os.close(descriptor)
            yield
            [drive] = store.check("--timeout=4", pcie_controller().name)
            assert "history.db was not read (it did not answer" in drive["reason"], drive

    with mounted(disk, "-o", "noatime") as point, scope():
        store = Store(f"{point}/history.db")
        goes_on_despite(store, hung(), "")


@marks.stock_kernel
def test_the_store_is_on_the_drive_that_fails() -> None:
    drive, ctrl, serial = drive_with_bad_block()
    drive.command("bad off")
    make_ext4(ctrl.block_device())
    with mounted(ctrl.block_device(), "-o", "errors=remount-ro") as point, scope():
        store = Store(f"{point}/history.db")
        recorder = Recorder(store, *NEVER)
        store.wait(serial, "host", "arrival", 1)
        drive.command("fault io:0x01 fail status=0x4280")
        ctrl.admin(BAD_IDENTIFY)
        recorder.wait_text("cannot write the store")
        recorder.wait_text('"status":"write_fault"')
        store.expect(serial, "critical", "media")
        ctrl.admin(BAD_IDENTIFY)
        wait_equal(lambda: recorder.output().count('"command":"identify"'), 2, "lines printed")
