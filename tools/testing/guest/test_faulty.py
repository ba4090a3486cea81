# SPDX-License-Identifier: GPL-2.0
"""Controllers that fail, reject, ignore or garble what the module asks of them."""

import errno

from harness import marks, module
from harness.check import equal, fails_with, stays, wait_for
from harness.controller import Controller
from harness.fake_drive import (INTERNAL_ERROR, INVALID_LOG_PAGE, MEDIA, PERSISTENT_ERROR,
                                TRANSIENT_ERROR, FakeDrive, connected_drive, unwatched_drive,
                                watched_drive)
from harness.kernel_log import KernelLog
from harness.passthru import BAD_IDENTIFY

TRIES = 5
# A little less than the seconds for which a stopped controller is sent nothing.
FIRST_PAUSE = 14.5


def pull_every_trigger(drive: FakeDrive, ctrl: Controller) -> None:
    ctrl.wait_live()
    ctrl.reset()
    ctrl.admin(BAD_IDENTIFY)
    events = ctrl.stat("aen_count")
    drive.command(f"aen {TRANSIENT_ERROR}")
    ctrl.wait(aen_count=events + 1)


def assert_left_alone(drive: FakeDrive, ctrl: Controller) -> None:
    """No trigger but a refresh gets a command out."""
    before = drive.stat("log_reads")
    pull_every_trigger(drive, ctrl)
    stays(lambda: drive.stat("log_reads"), before, "reads of the log")


def assert_paused(drive: FakeDrive, ctrl: Controller) -> None:
    """The same, for the length of the first pause. test_recovery.py has what follows it."""
    last_try = drive.log_reads()[-1].number("time")
    pull_every_trigger(drive, ctrl)
    stays(lambda: [read for read in drive.log_reads()
                   if read.number("time") - last_try < FIRST_PAUSE * 1e9], [], "early reads")


def assert_resumes(drive: FakeDrive, ctrl: Controller) -> None:
    drive.command("fault off")
    ctrl.refresh()
    ctrl.expect(state="active")
    drive.add(status_field=MEDIA, lba=77, aen=TRANSIENT_ERROR)
    wait_for(lambda: ctrl.stat("media_count"), "an entry after the refresh")


@marks.long
def test_silence_stops_the_fetches_after_two_timeouts() -> None:
    other_drive, other = watched_drive()
    drive, ctrl = watched_drive()
    log = KernelLog()
    ctrl.set_admin_timeout(2)
    drive.command("fault log silent")
    drive.command(f"aen {TRANSIENT_ERROR}")
    other_drive.add(status_field=MEDIA, aen=TRANSIENT_ERROR)
    other.wait_entries(1)
    ctrl.wait(state="stopped")
    ctrl.expect(fetch_count=3, fetch_error_count=2)
    equal((drive.stat("connects"), drive.stat("unanswered")), (1, 2), "connections and commands")
    assert_paused(drive, ctrl)
    equal(len(log.wait(ctrl.name, "error_log_refresh")), 1, "the lines that say how to resume")
    assert_resumes(drive, ctrl)


@marks.long
def test_timeouts_that_are_not_in_a_row_stop_nothing() -> None:
    drive, ctrl = watched_drive()
    ctrl.set_admin_timeout(2)
    for count in 1, 2, 3:
        drive.command("fault log silent times=1")
        with fails_with(errno.ETIMEDOUT):
            ctrl.refresh()
        drive.add(status_field=MEDIA, aen=TRANSIENT_ERROR)
        ctrl.wait_entries(count)
    ctrl.expect(state="active", fetch_error_count=3)
    equal(drive.stat("connects"), 1, "connections")


@marks.long
def test_silence_to_identify_stops_too() -> None:
    drive, ctrl = unwatched_drive()
    ctrl.set_admin_timeout(2)
    drive.command("fault identify silent")
    module.load()
    ctrl.wait_files()
    ctrl.wait(state="stopped")
    stays(lambda: (drive.stat("connects"), drive.stat("unanswered"), drive.stat("log_reads")),
          (1, 2, 0), "connections, commands and reads")
    assert_resumes(drive, ctrl)


@marks.long
def test_a_drive_that_hangs_up_at_each_fetch_is_given_up() -> None:
    drive, ctrl = watched_drive()
    drive.command("fault log drop")
    drive.command(f"aen {TRANSIENT_ERROR}")
    ctrl.wait(state="stopped")
    drive.wait(connects=3, log_reads=3)
    assert_left_alone(drive, ctrl)


def test_a_rejected_log_is_asked_for_once() -> None:
    for status in INVALID_LOG_PAGE, 0x4002, 0x4001:
        drive, ctrl = connected_drive(f"fault log fail status={status}")
        ctrl.wait(state="unsupported")
        assert_left_alone(drive, ctrl)
        ctrl.expect(state="unsupported", fetch_count=1, fetch_error_count=1)
    with fails_with(errno.EOPNOTSUPP):
        ctrl.refresh()
    equal(drive.stat("log_reads"), 2, "reads of the log")
    assert_resumes(drive, ctrl)


def test_a_rejection_by_a_drive_that_has_served_the_log_is_a_pause() -> None:
    drive, ctrl = watched_drive()
    drive.command(f"fault log fail status={INVALID_LOG_PAGE}")
    ctrl.admin(BAD_IDENTIFY)
    ctrl.wait(fetch_error_count=1)
    ctrl.expect(state="stopped")
    assert_paused(drive, ctrl)
    assert_resumes(drive, ctrl)


def test_passing_failures_are_retried_with_back_off() -> None:
    drive, ctrl = watched_drive("set record=0")
    drive.journal()
    drive.command(f"fault log fail status={INTERNAL_ERROR} times=3")
    drive.add(status_field=MEDIA, aen=TRANSIENT_ERROR)
    ctrl.wait_entries(1)[0].expect(trigger="aen")
    ctrl.expect(state="active", fetch_count=5, fetch_error_count=3)
    drive.wait(masked=0)
    times = [read.number("time") / 1e9 for read in drive.log_reads()]
    for earlier, later, least in zip(times, times[1:], (0.08, 0.18, 0.38)):
        assert later - earlier >= least, f"the tries came at {times}"


def test_lasting_failures_stop_the_fetches() -> None:
    log = KernelLog()
    drive, ctrl = connected_drive(f"fault log fail status={INTERNAL_ERROR}")
    ctrl.wait(state="stopped")
    ctrl.expect(fetch_count=TRIES, fetch_error_count=TRIES)
    assert_paused(drive, ctrl)
    equal(len(log.wait(ctrl.name, "error_log_refresh")), 1, "the lines that say how to resume")
    with fails_with(errno.EIO):
        ctrl.refresh()
    assert_resumes(drive, ctrl)


def test_a_failed_identify_is_handled_likewise() -> None:
    # The first Identify Controller is the core's.
    fault = "fault identify fail skip=1 status="
    _, ctrl = connected_drive("set slots=8", f"{fault}{INTERNAL_ERROR} times=2")
    ctrl.wait_attached()
    ctrl.expect(slots=8, fetch_count=1)
    for status, state, tries in (INTERNAL_ERROR, "stopped", TRIES), (0x4002, "unsupported", 1):
        drive, ctrl = connected_drive(f"{fault}{status}")
        ctrl.wait(state=state)
        equal((drive.stat("entries"), drive.stat("log_reads")), (tries, 0), "tries and reads")
        assert_resumes(drive, ctrl)


def test_watching_resumes_after_a_persistent_internal_error() -> None:
    drive, ctrl = watched_drive("set on_reset=clear")
    drive.command("fault log hold")
    drive.command(f"aen {PERSISTENT_ERROR}")
    # The core's reset gets through although no fetch is answered.
    drive.wait(connects=2)
    ctrl.wait_live()
    ctrl.expect(aen_count=1, last_aen=PERSISTENT_ERROR)
    drive.command("fault off")
    drive.command("release")
    drive.add(status_field=MEDIA, aen=TRANSIENT_ERROR)
    ctrl.wait_entries(1)
    ctrl.expect(state="active", lost_count=0)


def test_garbled_pages_give_well_formed_lines() -> None:
    drive, ctrl = watched_drive("set slots=16")
    for page in "ones", "random seed=1", "random seed=2", "zeros", "random seed=3", "ones":
        drive.command(f"page {page}")
        ctrl.refresh()
    assert len(ctrl.entries()) > 48, "entries of the random pages are missing"
    drive.command("page off")
    drive.add(n=2, status_field=MEDIA)
    ctrl.refresh()
    equal(ctrl.error_counts()[:2], [2, 1])
    ctrl.expect(state="active", lost_count=0)


def test_a_short_page_shows_nothing_stale() -> None:
    drive, ctrl = watched_drive("page ones")
    for length in 100, 8:
        drive.command(f"page random seed={length} length={length}")
        try:
            ctrl.refresh()
        except OSError:
            # The transport may take a short transfer for an error.
            drive.command("page off")
            wait_for(lambda: not any(ctrl.raw()), "a fetch of the true page")
        equal(ctrl.raw()[length:], bytes(4096 - length), "what follows the bytes that came")
        assert ctrl.entries()
