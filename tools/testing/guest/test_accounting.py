# SPDX-License-Identifier: GPL-2.0
"""Which entries are new, how many were lost, and which stay in the history."""

from harness.check import equal
from harness.fake_drive import HOST, MEDIA, STATUS_OF, TRANSIENT_ERROR, watched_drive
from harness.nvmet import watched_target
from harness.passthru import BAD_IDENTIFY


def test_entries_that_the_ring_dropped_are_counted() -> None:
    drive, ctrl = watched_drive("set slots=8", "entry status_field=2")
    for burst, entries, lost in (8, 9, 0), (9, 17, 1), (1000, 25, 993), (1, 26, 993):
        drive.add(n=burst, status_field=MEDIA)
        ctrl.refresh()
        ctrl.expect(entry_count=entries, lost_count=lost)


def test_a_storm_is_accounted_for_exactly() -> None:
    drive, ctrl = watched_drive("set slots=16", "entry status_field=2")
    drive.command(f"storm 5000 n=2000 status_field={HOST} aen={TRANSIENT_ERROR}")
    drive.wait(storming=0)
    ctrl.refresh()
    equal(ctrl.stat("entry_count") + ctrl.stat("lost_count"), 2001, "captured and lost")
    counts = ctrl.error_counts()
    equal(counts, sorted(set(counts), reverse=True))
    equal(len(counts) + ctrl.stat("evicted_count"), ctrl.stat("entry_count"), "kept and evicted")


def test_rollovers_are_no_loss() -> None:
    for width in 32, 64:
        top = (1 << width) - 1
        drive, ctrl = watched_drive(f"set rollover={width} count={top - 3}", "entry status_field=2")
        drive.add(n=4, status_field=MEDIA)
        ctrl.refresh()
        drive.add(status_field=MEDIA)
        ctrl.refresh()
        equal(ctrl.error_counts(), [3, 2, 1, top, top - 1, top - 2])
        ctrl.expect(lost_count=0)


def test_a_loss_across_a_rollover_is_exact() -> None:
    drive, ctrl = watched_drive("set slots=4 rollover=32 count=0xfffffffc", "entry status_field=2")
    drive.add(n=10, status_field=MEDIA)
    ctrl.refresh()
    ctrl.expect(entry_count=5, lost_count=6)


def test_a_count_passes_32_bits() -> None:
    drive, ctrl = watched_drive("set count=0xfffffffd", "entry status_field=2")
    drive.add(n=3, status_field=MEDIA)
    ctrl.refresh()
    equal(ctrl.error_counts(), [(1 << 32) + step for step in (1, 0, -1, -2)])
    ctrl.expect(lost_count=0)


def test_a_hole_hides_nothing_behind_it() -> None:
    drive, ctrl = watched_drive("entry status_field=2")
    drive.add(status_field=MEDIA)
    drive.add(error_count=0)
    drive.add(status_field=MEDIA)
    ctrl.refresh()
    equal(ctrl.error_counts(), [4, 2, 1])
    ctrl.expect(lost_count=1)


def test_entries_are_the_same_while_a_sanitize_zeroes_their_lbas() -> None:
    # The sanitize begins after the attach, or before it.
    for at_attach in 0, 1:
        drive, ctrl = watched_drive(f"set sanitizing={at_attach}", *(
            f"entry sqid=1 nsid=1 status_field={MEDIA} lba={lba}" for lba in (100, 200, 300)))
        drive.command("set sanitizing=1")
        ctrl.refresh()
        ctrl.expect(entry_count=3)
        drive.add(sqid=1, nsid=1, status_field=MEDIA, lba=400)
        ctrl.refresh()
        drive.command("set sanitizing=0")
        ctrl.refresh()
        equal(ctrl.error_counts(), [4, 3, 2, 1])
        ctrl.expect(media_count=4, lost_count=0)
        ctrl.entries()[-1].expect(lba=0 if at_attach else 100)


def test_history_outlasts_resets() -> None:
    drive, ctrl = watched_drive("entry n=2 status_field=0x281")
    expected = [2, 1]
    for habit, count in ("keep", 3), ("clear", 4), ("restart", 1):
        drive.command(f"set on_reset={habit}")
        fetches = ctrl.stat("fetch_count")
        ctrl.reset()
        ctrl.wait(fetch_count=fetches + 1)
        drive.add(status_field=MEDIA, lba=len(expected))
        ctrl.refresh()
        expected.insert(0, count)
        equal(ctrl.error_counts(), expected, f"the counts after on_reset={habit}")
    ctrl.expect(entry_count=5, lost_count=0)


def test_nvmet_counts_from_1_after_a_reset() -> None:
    ctrl = watched_target()
    for _ in range(3):
        for _ in range(3):
            # An entry that a running fetch finds before its command has ended may get no name.
            ctrl.refresh()
            ctrl.admin(BAD_IDENTIFY)
        ctrl.refresh()
        ctrl.reset()
    ours = [line for line in ctrl.refreshed() if int(line.get("cmd_cdw10", "0"), 0) == 0xEE]
    equal(len(ours), 9, "the entries of the bad commands")
    ctrl.expect(lost_count=0)


def test_history_is_bounded() -> None:
    drive, ctrl = watched_drive(history=16)
    for _ in range(3):
        drive.add(n=20, status_field=MEDIA)
        ctrl.refresh()
    equal(ctrl.error_counts(), list(range(60, 44, -1)))
    ctrl.expect(entry_count=60, evicted_count=44, lost_count=0)


def test_noise_never_pushes_out_a_fault() -> None:
    drive, ctrl = watched_drive(history=16)
    for name in "media", "device", "path", "vendor":
        drive.add(status_field=STATUS_OF[name])
    for name in "host", "unknown", "host":
        drive.add(n=50, status_field=STATUS_OF[name])
        ctrl.refresh()
    equal(ctrl.error_counts(), [*range(154, 142, -1), 4, 3, 2, 1])
    ctrl.expect(evicted_count=138)


def test_the_newest_8_always_stay() -> None:
    drive, ctrl = watched_drive(history=16)
    drive.add(n=16, status_field=MEDIA)
    drive.add(n=30, status_field=HOST)
    ctrl.refresh()
    equal(ctrl.error_counts(), [*range(46, 38, -1), *range(16, 8, -1)])
