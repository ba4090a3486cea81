# SPDX-License-Identifier: GPL-2.0
"""When fetches go out. Only upper bounds on rates are checked, which a slow machine keeps too."""

from collections.abc import Callable

from harness.check import equal, wait_for
from harness.fake_drive import MEDIA, TRANSIENT_ERROR, FakeDrive, watched_drive
from harness.passthru import BAD_IDENTIFY

# Fetches that may go out at full speed before the slowing down has to show.
FREE_FETCHES = 12
# After so many seconds without a fetch they may again, and a machine that stalls brings that about.
QUIET = 1


def assert_slows_down(drive: FakeDrive, provoke: Callable[[], None] = lambda: None) -> None:
    times: list[float] = []

    def has_enough() -> bool:
        provoke()
        for read in drive.log_reads():
            time = read.number("time") / 1e9
            if 0 < len(times) <= FREE_FETCHES and time - times[-1] >= QUIET:
                times.clear()
            times.append(time)
        return len(times) > FREE_FETCHES + 10

    wait_for(has_enough, "enough fetches")
    del times[:FREE_FETCHES]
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

    def fail_some() -> None:
        for _ in range(10):
            ctrl.admin(BAD_IDENTIFY)

    assert_slows_down(drive, fail_some)
    drive.command("set record=1")
    ctrl.admin(BAD_IDENTIFY)
    ctrl.wait_entries(1)


def test_an_event_that_fires_after_every_read_slows_down() -> None:
    drive, ctrl = watched_drive()
    drive.command(f"set refire={TRANSIENT_ERROR}")
    drive.command(f"aen {TRANSIENT_ERROR}")
    assert_slows_down(drive)
    drive.add(status_field=MEDIA)
    ctrl.wait_entries(1)[0].expect(trigger="aen")
    drive.command("set refire=0")
    drive.wait(masked=0)
