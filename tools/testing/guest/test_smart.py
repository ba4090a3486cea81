# SPDX-License-Identifier: GPL-2.0
"""SMART's total of entries, as the base for counting losses when the first page is empty."""

from harness import module
from harness.bursts import burst
from harness.check import equal
from harness.controller import Controller
from harness.fake_drive import (INVALID_LOG_PAGE, MEDIA, RAE, FakeDrive, unwatched_drive,
                                watched_drive)
from harness.nvmet import watched_target

SMART = 2
TEMPERATURE_EVENT = 0x00020101


def first_look(drive: FakeDrive, ctrl: Controller) -> None:
    """The core reads SMART too, for hwmon. From here on the journal has only the module's."""
    drive.journal()
    module.load()
    ctrl.wait_attached()
    ctrl.refresh()


def lost_of(count: int, drive: FakeDrive, ctrl: Controller) -> int:
    before = ctrl.stat("lost_count")
    drive.add(n=count, status_field=MEDIA)
    ctrl.refresh()
    return ctrl.stat("lost_count") - before


def test_the_first_loss_after_an_empty_page_is_counted() -> None:
    for count in 0, 1000, 1 << 33:
        for new, lost in (300, 236), (65, 1), (64, 0), (1, 0):
            drive, ctrl = watched_drive(f"set count={count}")
            ctrl.refresh()
            equal(lost_of(new, drive, ctrl), lost, f"lost of {new} after {count}")
            ctrl.expect(entry_count=new - lost, lost_count=lost)
            ctrl.delete()


def test_it_is_read_once_and_leaves_its_event_masked() -> None:
    drive, ctrl = unwatched_drive("set count=1000 version=0x10300 on_reset=clear")
    drive.command(f"aen {TEMPERATURE_EVENT}")
    drive.wait(smart_masked=1)
    first_look(drive, ctrl)
    (read,) = drive.log_reads(SMART)
    read.expect(nsid=0xFFFFFFFF, cdw10=127 << 16 | RAE | SMART)
    equal(drive.stat("smart_masked"), 1, "the mask of SMART events")
    ctrl.expect(fetch_count=2, fetch_error_count=0)
    ctrl.reset()
    ctrl.refresh()
    equal([read for read in drive.log_reads(SMART) if read.number("cdw10") & RAE], [], "more reads")


def test_it_is_not_read_without_need_or_without_rae() -> None:
    for script in "entry status_field=2", "set count=1000 version=0x10201":
        drive, ctrl = unwatched_drive(script)
        first_look(drive, ctrl)
        drive.command("clear")
        ctrl.refresh()
        equal(lost_of(3, drive, ctrl), 0, "the entries lost")
        equal(drive.log_reads(SMART), [], f"reads of SMART after {script!r}")


def test_a_total_that_is_wrong_invents_no_loss() -> None:
    # A total a little short of the count, and then a full page, is just what a loss looks like.
    cases = [("set lifetime=990", (3,)), ("set lifetime=0", (3,)),
             *((habit, (3, 300)) for habit in (
                 "set lifetime=5000", "set count=0 lifetime=5000", "set rae_zeros=1",
                 "smart ones=1", "smart num_err_log_entries=0x10ec10ec42313641",
                 "set count=0x500000000 lifetime=7"))]
    for habit, bursts in cases:
        for new in bursts:
            drive, ctrl = watched_drive("set count=1000", habit)
            ctrl.refresh()
            lost = lost_of(new, drive, ctrl)
            assert lost <= max(0, new - 64), f"{lost} of {new} were lost after {habit!r}"
            equal(lost_of(100, drive, ctrl), 36, f"the next loss after {habit!r}")
            ctrl.delete()


def test_a_rejection_of_smart_is_no_failed_fetch() -> None:
    drive, ctrl = unwatched_drive("set count=1000")
    drive.command(f"fault smart fail status={INVALID_LOG_PAGE}")
    first_look(drive, ctrl)
    ctrl.refresh()
    equal(len(drive.log_reads(SMART)), 1, "reads of SMART")
    ctrl.expect(state="active", fetch_error_count=0, entry_count=1, lost_count=0)


def test_a_page_of_zeros_counts_only_if_a_later_one_bears_it_out() -> None:
    for script, lost in ("smart no_health=1", 236), ("set count=1000 rae_zeros=1", 0):
        drive, ctrl = watched_drive(script)
        drive.command("set rae_zeros=0")
        equal(lost_of(300, drive, ctrl), lost, f"the entries lost after {script!r}")


def test_the_first_burst_on_nvmet_is_counted() -> None:
    # No failed command causes a fetch, so the log is sure to wrap.
    ctrl = watched_target(on_failure=0)
    burst(ctrl, 300)
    newest = ctrl.refreshed()[0].number("error_count")
    equal(ctrl.stat("entry_count") + ctrl.stat("lost_count"), newest, "entries captured or lost")
