# SPDX-License-Identifier: GPL-2.0
"""When fetches go out. Only upper bounds on rates are checked, which a slow machine keeps too."""

from harness.check import equal, wait_for
from harness.fake_drive import MEDIA, TRANSIENT_ERROR, FakeDrive, watched_drive
from harness.passthru import BAD_IDENTIFY

# Fetches that may go out at full speed before the slowing down has to show.
FREE_FETCHES = 12


def assert_slowed_down(drive: FakeDrive) -> None:
    times = [read.number("time") / 1e9 for read in drive.log_reads()][FREE_FETCHES:]
    assert len(times) >= 6, f"only {len(times)} fetches to judge by"
    assert len(times) <= 10 * (times[-1] - times[0]) + 2, f"over 10 fetches a second: {times}"


def test_triggers_during_a_fetch_are_merged_and_not_dropped() -> None:
    drive, ctrl = watched_drive()
    with drive.fetch_held(ctrl):
        for _ in range(40):
            ctrl.admin(BAD_IDENTIFY)
        equal(drive.stat("log_reads"), 2, "reads of the log")
    for line in ctrl.wait_entries(40):
        line.expect(trigger="command")
    ctrl.expect(fetch_count=3, lost_count=0)


def test_of_merged_causes_aen_wins() -> None:
    drive, ctrl = watched_drive()
    with drive.fetch_held(ctrl):
        ctrl.admin(BAD_IDENTIFY)
        drive.add(status_field=MEDIA, aen=0x010200)
        ctrl.wait(last_aen=0x010200)
        ctrl.admin(BAD_IDENTIFY)
    for line in ctrl.wait_entries(3):
        line.expect(trigger="aen", aen="diagnostic_failure")


def test_a_slow_controller_delays_no_other() -> None:
    # More of them than the guest has processors.
    slow = [watched_drive() for _ in range(3)]
    drive, ctrl = watched_drive()
    for other, _ in slow:
        other.command("fault log hold")
        other.add(status_field=MEDIA, aen=TRANSIENT_ERROR)
        other.wait(held=1)
    drive.add(status_field=MEDIA, aen=TRANSIENT_ERROR)
    ctrl.wait_entries(1)
    for other, waiting in slow:
        waiting.expect(entry_count=0, aen_count=1)
        other.command("release")
        waiting.wait_entries(1)


def test_fetches_that_bring_nothing_slow_down() -> None:
    drive, ctrl = watched_drive("set record=0")

    def fail_some() -> bool:
        for _ in range(10):
            ctrl.admin(BAD_IDENTIFY)
        return ctrl.stat("fetch_count") > FREE_FETCHES + 10

    wait_for(fail_some, "enough fetches")
    assert_slowed_down(drive)
    drive.command("set record=1")
    ctrl.admin(BAD_IDENTIFY)
    ctrl.wait_entries(1)


def test_an_event_that_fires_after_every_read_slows_down() -> None:
    drive, ctrl = watched_drive()
    drive.command(f"set refire={TRANSIENT_ERROR}")
    drive.command(f"aen {TRANSIENT_ERROR}")
    wait_for(lambda: ctrl.stat("fetch_count") > FREE_FETCHES + 10, "enough fetches")
    assert_slowed_down(drive)
    drive.add(status_field=MEDIA)
    ctrl.wait_entries(1)[0].expect(trigger="aen")
    drive.command("set refire=0")
    drive.wait(masked=0)
