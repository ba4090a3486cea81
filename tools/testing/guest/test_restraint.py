# SPDX-License-Identifier: GPL-2.0
"""A busy or sick drive is no worse off for being watched."""

import contextlib
import errno
import time
from functools import partial
from itertools import pairwise

from harness import marks, module
from harness.check import PATIENCE, equal, fails_with, stays, wait_for
from harness.controller import Controller
from harness.fake_drive import (MEDIA, RAE, TRANSIENT_ERROR, FakeDrive, connected_drive,
                                unwatched_drive, watched_drive)
from harness.passthru import BAD_IDENTIFY, Command, identify, read_blocks
from harness.system import Background, read
from harness.tracing import kprobe
from harness.uevents import Uevents

TIMEOUT = 2
HOUR = 3600
# Format NVM, Sanitize, Firmware Commit, and a vendor's command.
LONG_OPCODES = (0x80, 0x84, 0x10, 0xC0)
# Longer than the first pause of a stopped controller.
PAST_THE_PAUSE = 17
# Error events that may come at full speed: about 16, or 256 if each brings entries.
FREE_EVENTS = 20
FREE_FRUITFUL_EVENTS = 300

Drives = list[tuple[FakeDrive, Controller]]


def start_long_command(drive: FakeDrive, ctrl: Controller, opcode: int) -> Background[int]:
    held = drive.stat("held")
    drive.command(f"fault admin:{opcode} hold times=1")
    running = Background(partial(ctrl.admin, Command(opcode, timeout_ms=1000 * HOUR)))
    drive.wait(held=held + 1)
    return running


def outlast_the_timeout(drives: Drives, commands: list[Background[int]]) -> None:
    stays(lambda: [each.running() for each in commands], [True] * len(commands),
          "the long commands' running", TIMEOUT + 1.5)
    for (drive, _), command in zip(drives, commands):
        drive.command("release")
        equal(command.result(), 0, "the status of the long command")
        equal(drive.stat("connects"), 1, "connections")


def event_during_long_commands(drives: Drives) -> None:
    commands = []
    for (drive, ctrl), opcode in zip(drives, LONG_OPCODES, strict=True):
        ctrl.set_admin_timeout(TIMEOUT)
        drive.wait(armed=1)
        commands.append(start_long_command(drive, ctrl, opcode))
        equal(drive.add(status_field=MEDIA, aen=TRANSIENT_ERROR)["aen"], "sent")
    outlast_the_timeout(drives, commands)


@marks.long
def test_long_commands_succeed_without_the_module() -> None:
    event_during_long_commands(
        [unwatched_drive("set in_order=1 maintenance=1") for _ in LONG_OPCODES])


@marks.long
def test_a_fetch_behind_a_long_command_does_not_end_it() -> None:
    drives = [watched_drive("set in_order=1 maintenance=1") for _ in LONG_OPCODES]
    event_during_long_commands(drives)
    for _, ctrl in drives:
        ctrl.wait_entries(1)[0].expect(trigger="aen")
        ctrl.expect(state="active", reset_count=0)


@marks.long
def test_a_fetch_before_a_long_command_does_not_end_it() -> None:
    drives, commands = [watched_drive("set maintenance=1") for _ in LONG_OPCODES], []
    for (drive, ctrl), opcode in zip(drives, LONG_OPCODES):
        ctrl.set_admin_timeout(TIMEOUT)
        drive.command("fault log hold times=1")
        drive.add(status_field=MEDIA, aen=TRANSIENT_ERROR)
        drive.wait(held=1)
        commands.append(start_long_command(drive, ctrl, opcode))
    outlast_the_timeout(drives, commands)
    for _, ctrl in drives:
        ctrl.wait_entries(1)


def fail_six_commands(drive: FakeDrive, ctrl: Controller) -> None:
    for _ in range(6):
        assert ctrl.admin(BAD_IDENTIFY), "a bad command succeeded"
    equal(drive.stat("entries"), 6, "the entries made")


def test_a_drive_that_hangs_on_entries_lives_on_without_the_module() -> None:
    for action in "silent", "drop":
        drive, ctrl = unwatched_drive("set on_reset=clear", f"fault log {action} if_entries=1")
        fail_six_commands(drive, ctrl)
        equal(ctrl.admin(identify(1)), 0, "the status of a later command")
        equal((drive.stat("connects"), drive.stat("log_reads")), (1, 0), "connections and reads")


@marks.long
def test_a_drive_that_hangs_on_entries_is_never_reset() -> None:
    drive, ctrl = watched_drive("set on_reset=clear", "fault log silent if_entries=1")
    ctrl.set_admin_timeout(TIMEOUT)
    fail_six_commands(drive, ctrl)
    ctrl.wait(state="stopped")
    stays(lambda: drive.stat("connects"), 1, "connections", TIMEOUT + 1)
    drive.wait(unanswered=2)
    ctrl.expect(fetch_error_count=2, reset_count=0)
    equal(ctrl.admin(identify(1)), 0, "the status of another command")


def assert_stopped_until_a_refresh(drive: FakeDrive, ctrl: Controller) -> None:
    ctrl.wait(state="stopped")
    drive.command("fault off")
    reads, entries = drive.stat("log_reads"), ctrl.stat("entry_count")
    ctrl.admin(BAD_IDENTIFY)
    drive.add(status_field=MEDIA, aen=TRANSIENT_ERROR)
    stays(lambda: drive.stat("log_reads"), reads, "reads of the log", PAST_THE_PAUSE)
    ctrl.refresh()
    ctrl.expect(state="active", entry_count=entries + 2)
    ctrl.admin(BAD_IDENTIFY)
    ctrl.wait_entries(entries + 3)


@marks.long
def test_a_drive_that_crashes_on_entries_does_so_twice_at_most() -> None:
    drive, ctrl = watched_drive("set on_reset=clear", "fault log drop if_entries=1")
    drive.add(status_field=MEDIA, aen=TRANSIENT_ERROR)
    # The reset has emptied the log, so this fetch succeeds. That proves nothing about the drive.
    drive.wait(connects=2, log_reads=3, armed=1)
    ctrl.wait(fetch_count=3)
    drive.add(status_field=MEDIA, aen=TRANSIENT_ERROR)
    drive.wait(connects=3, armed=1)
    ctrl.wait_live()
    assert_stopped_until_a_refresh(drive, ctrl)
    equal(drive.stat("connects"), 3, "connections")


def test_refreshes_of_an_active_drive_lead_to_no_third_crash() -> None:
    drive, ctrl = watched_drive("set on_reset=clear", "fault log drop if_entries=1", "bad 1000")
    for crashes in 1, 2:
        ctrl.io(read_blocks(1000))
        drive.wait(connects=1 + crashes, armed=1)
        ctrl.wait_live()
        if crashes == 1:
            # As `nvme-errlog check` does. The reset has emptied the log, so this succeeds.
            ctrl.refresh()
    ctrl.expect(state="stopped", reset_count=2)


def cancel_a_fetch(drive: FakeDrive, ctrl: Controller, after: float) -> None:
    connects = drive.stat("connects")
    drive.command("fault log hold times=1")
    drive.add(status_field=MEDIA, aen=TRANSIENT_ERROR)
    drive.wait(held=1)
    time.sleep(after)
    drive.command("drop")
    drive.wait(connects=connects + 1, armed=1)
    ctrl.wait_live()


@marks.long
def test_two_resets_in_slow_fetches_stop_them_whatever_lies_between() -> None:
    drive, ctrl = watched_drive()
    cancel_a_fetch(drive, ctrl, 1.2)
    ctrl.wait_entries(1)
    cancel_a_fetch(drive, ctrl, 1.2)
    drive.command("clear")
    assert_stopped_until_a_refresh(drive, ctrl)


@marks.long
def test_resets_that_only_happen_to_meet_a_fetch_stop_nothing() -> None:
    drive, ctrl = watched_drive()
    for count in 1, 3, 5:
        cancel_a_fetch(drive, ctrl, 0)
        ctrl.wait_entries(count)
        drive.add(status_field=MEDIA, aen=TRANSIENT_ERROR)
        ctrl.wait_entries(count + 1)
        drive.wait(armed=1)
    ctrl.expect(state="active")


@marks.long
def test_a_drive_that_crashes_and_keeps_its_log_does_so_twice_at_most() -> None:
    drive, ctrl = watched_drive()
    cancel_a_fetch(drive, ctrl, 0)
    ctrl.wait_entries(1)
    cancel_a_fetch(drive, ctrl, 0)
    ctrl.wait(state="stopped")
    ctrl.expect(entry_count=1, reset_count=2)


def test_a_late_answer_leads_to_a_new_fetch() -> None:
    drive, ctrl = watched_drive()
    ctrl.set_admin_timeout(TIMEOUT)
    drive.command("fault log hold times=1")
    with fails_with(errno.ETIMEDOUT):
        ctrl.refresh()
    ctrl.expect(fetch_count=2, fetch_error_count=1)
    drive.wait(held=1)
    drive.add(status_field=MEDIA)
    drive.command("release")
    ctrl.wait_entries(1)
    equal(drive.stat("connects"), 1, "connections")


@marks.long
def test_four_commands_at_most_are_left_unanswered() -> None:
    drive, ctrl = watched_drive()
    ctrl.set_admin_timeout(TIMEOUT)
    for count in 1, 2, 3:
        drive.command("fault log hold times=1")
        drive.add(status_field=MEDIA, aen=TRANSIENT_ERROR)
        ctrl.wait_entries(count)
        equal(drive.stat("held"), count, "the commands outstanding")
    drive.command("fault log hold")
    drive.add(status_field=MEDIA, aen=TRANSIENT_ERROR)
    ctrl.wait(fetch_error_count=4)
    ctrl.admin(BAD_IDENTIFY)
    stays(lambda: drive.stat("held"), 4, "the commands outstanding", 1)
    drive.command("fault off")
    equal(len(ctrl.refreshed()), 5, "the entries after a refresh")
    ctrl.expect(state="active")
    ctrl.admin(BAD_IDENTIFY)
    ctrl.wait_entries(6)
    drive.command("release")
    ctrl.admin(BAD_IDENTIFY)
    ctrl.wait_entries(7)


def leave_a_fetch_unanswered() -> tuple[FakeDrive, Controller, Background[None]]:
    drive, ctrl = watched_drive(f"entry n=64 status_field={MEDIA}")
    ctrl.set_admin_timeout(HOUR)
    drive.command("fault log hold times=1")
    refresh = Background(ctrl.refresh)
    drive.wait(held=1)
    return drive, ctrl, refresh


def test_unloading_does_not_wait_for_an_answer() -> None:
    for ending in "an answer", "an answer to the next module", "a reset", "a deletion":
        drive, ctrl, refresh = leave_a_fetch_unanswered()
        Background(module.unload).result()
        with fails_with(errno.ENODEV):
            refresh.result()
        equal((drive.stat("held"), drive.stat("connects")), (1, 1), "commands and connections")
        if ending == "an answer to the next module":
            module.load()
            ctrl.wait_attached()
        if ending == "a reset":
            ctrl.reset()
        drive.command("drop" if ending == "a deletion" else "release")
        if ending == "a deletion":
            ctrl.delete()
            continue
        equal(ctrl.admin(identify(1)), 0, f"the status of a command after {ending}")
        module.ensure()
        ctrl.wait_attached()
        ctrl.expect(entry_count=64, fetch_error_count=0)


def test_unloading_waits_for_tasks_that_were_preempted_in_the_module() -> None:
    """A request's end can be, once it has woken its sender. That race is too narrow to test."""
    watched_drive()
    # Unloading a module whose events were ever enabled would empty the trace.
    module.load()
    code = module.code()
    # Without preemption the kernel has no need of the first, and makes it the second.
    has_tasks = " synchronize_rcu_tasks\n" in read("/proc/kallsyms")
    calls = kprobe("synchronize_rcu_tasks" if has_tasks else "synchronize_rcu", "caller=$stack0")
    module.unload()
    callers = [int(line.rpartition("caller=")[2], 0) for line in calls.lines()]
    assert any(caller in code for caller in callers), f"the callers were {calls.lines()}"


def test_removal_does_not_wait_for_an_answer() -> None:
    drive, ctrl = watched_drive()
    drive.command("fault log hold")
    refresh = Background(ctrl.refresh)
    drive.wait(held=1)
    Background(ctrl.delete).result()
    with fails_with(errno.ENODEV, errno.EIO):
        refresh.result()
    ctrl = drive.connect()
    drive.wait(held=1)
    Background(ctrl.delete).result()


def event_times(drive: FakeDrive) -> list[float]:
    return [record.number("time") / 1e9 for record in drive.journal() if "aen" in record]


def test_a_repeating_event_comes_once_without_the_module() -> None:
    drive, ctrl = unwatched_drive(f"set refire={TRANSIENT_ERROR}")
    uevents = Uevents()
    drive.command(f"aen {TRANSIENT_ERROR}")
    uevents.wait(ctrl, NVME_AEN="0x010400")
    # The drive would raise it again as soon as it was asked for the next.
    drive.wait(armed=1)
    equal((drive.stat("aens"), len(uevents.of(ctrl, NVME_AEN="0x010400"))), (1, 1), "the events")


@marks.long
def test_a_repeating_event_costs_one_uevent_a_second() -> None:
    # The others cannot be read with RAE set: one answers with zeros, and one ignores the bit.
    drives = [watched_drive(f"set {habit}", f"entry status_field={MEDIA}")
              for habit in ("rae_zeros=0", "rae_zeros=1", "version=0x10201")]
    uevents, start = Uevents(), time.monotonic()
    for drive, _ in drives:
        drive.command(f"set refire={TRANSIENT_ERROR}")
        drive.command(f"aen {TRANSIENT_ERROR}")
    for drive, ctrl in drives:
        wait_for(lambda: drive.stat("aens") >= FREE_EVENTS + 4, "enough events", PATIENCE + 10)
        gaps = [later - earlier for earlier, later in pairwise(event_times(drive))]
        assert min(gaps[FREE_EVENTS:]) >= 0.9, f"the seconds between events are {gaps}"
        count = len(uevents.of(ctrl, NVME_AEN="0x010400"))
        assert count <= FREE_EVENTS + 1.05 * (time.monotonic() - start), f"{count} uevents"
        drive.add(status_field=MEDIA)
        ctrl.wait_entries(2)
    for drive, ctrl in drives:
        drive.command("set refire=0")
        drive.wait(masked=0, armed=1)
        drive.add(status_field=MEDIA, aen=TRANSIENT_ERROR)
        ctrl.wait_entries(3)
        drive.wait(masked=0)
        ctrl.expect(state="active", lost_count=0, fetch_error_count=0)


@marks.long
def test_a_storm_of_events_with_entries_is_slowed_down_too() -> None:
    drive, ctrl = watched_drive("set slots=256", "entry status_field=2")
    times: list[float] = []

    def has_slowed_down() -> bool:
        times.extend(event_times(drive))
        assert not times or len(times) <= FREE_FRUITFUL_EVENTS + times[-1] - times[0], (
            f"{len(times)} events came in {times[-1] - times[0]:.1f} s")
        return len(times) > 4 and all(b - a >= 0.9 for a, b in pairwise(times[-4:]))

    drive.command(f"storm 100 status_field=2 aen={TRANSIENT_ERROR}")
    wait_for(has_slowed_down, "the events to slow down", PATIENCE + 15)
    drive.command("storm off")
    wait_for(lambda: ctrl.stat("entry_count") + ctrl.stat("lost_count") == drive.stat("entries"),
             "the last entries")
    drive.wait(masked=0)


@marks.long
def test_separate_events_with_entries_are_not_slowed_down() -> None:
    drive, ctrl = watched_drive()
    for count in range(1, 2 * FREE_EVENTS):
        time.sleep(0.15)
        equal(drive.add(status_field=MEDIA, aen=TRANSIENT_ERROR)["aen"], "sent", f"event {count}")
        ctrl.wait_entries(count)
        drive.wait(armed=1)
    equal([each for each in drive.log_reads() if each.number("cdw10") & RAE], [], "reads with RAE")


def test_a_controller_with_one_admin_tag_is_sent_nothing() -> None:
    module.insert_equipment("admin_queue", tags=1, events=0)
    drive, ctrl = connected_drive("set notices=0", "bad 1000", arm_aen=1)
    ctrl.wait(state="unsupported")
    with fails_with(errno.ENODATA):
        ctrl.read(1000)
    ctrl.wait_failures(1)[0].expect(class_="media", cmd_slba=1000)
    ctrl.reset()
    with fails_with(errno.EOPNOTSUPP):
        ctrl.refresh()
    equal(drive.stat("log_reads"), 0, "reads of the log")
    ctrl.expect(fetch_count=0, aen_armed=0)


def test_the_last_admin_tag_is_left_free() -> None:
    module.insert_equipment("admin_queue", tags=2)
    drive, ctrl = watched_drive("set maintenance=1")

    def has_refreshed() -> bool:
        # The first fetch's tag is freed just after its end, and a Keep Alive counts as one too.
        with contextlib.suppress(BlockingIOError):
            ctrl.refresh()
            return True
        return False

    wait_for(has_refreshed, "a refresh to find a tag")
    reads = drive.stat("log_reads")
    command = start_long_command(drive, ctrl, 0xC0)
    drive.add(status_field=MEDIA, aen=TRANSIENT_ERROR)
    ctrl.wait(aen_count=1)
    # For longer than five failures in a row would take.
    stays(lambda: drive.stat("log_reads"), reads, "reads of the log", 2)
    equal(ctrl.admin(identify(1)), 0, "the status of a command with the last tag")
    drive.command("release")
    command.result()
    ctrl.wait_entries(1)[0].expect(trigger="aen")
    ctrl.expect(state="active", fetch_error_count=0)


@marks.long
def test_unanswered_fetches_leave_the_last_admin_tag_free() -> None:
    module.insert_equipment("admin_queue", tags=2)
    drive, ctrl = watched_drive()
    ctrl.set_admin_timeout(TIMEOUT)
    drive.command("fault log silent")
    drive.add(status_field=MEDIA, aen=TRANSIENT_ERROR)
    ctrl.wait(fetch_error_count=1)
    stays(lambda: drive.stat("unanswered"), 1, "the commands outstanding", 1)
    equal(Background(partial(ctrl.admin, identify(1))).result(), 0, "another command's status")
    drive.command("fault off")
    ctrl.reset()
    ctrl.wait_entries(1)


def test_no_admin_tag_is_waited_for() -> None:
    module.insert_equipment("admin_queue", tags=2)
    drive, ctrl = watched_drive("set maintenance=1")
    commands = [start_long_command(drive, ctrl, 0xC0) for _ in range(2)]
    drive.command(f"aen {TRANSIENT_ERROR}")
    ctrl.wait(aen_count=1)
    with fails_with(errno.EAGAIN):
        ctrl.refresh()
    ctrl.expect(fetch_error_count=0)
    Background(module.unload).result()
    drive.command("release")
    equal([command.result() for command in commands], [0, 0], "the statuses")


def test_resets_that_a_user_asks_for_stop_nothing() -> None:
    drive, ctrl = watched_drive()
    for count in 1, 2, 3:
        drive.command("fault log hold times=1")
        drive.command(f"aen {TRANSIENT_ERROR}")
        drive.wait(held=1)
        ctrl.reset()
        drive.wait(held=0, armed=1)
        ctrl.admin(BAD_IDENTIFY)
        ctrl.wait_entries(count)
        drive.command("clear")
    ctrl.expect(state="active", reset_count=3)
