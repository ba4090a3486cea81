# SPDX-License-Identifier: GPL-2.0
"""From an Error AEN to a fetch."""

from harness.check import equal, wait_for
from harness.cleanup import defer
from harness.fake_drive import MEDIA, TRANSIENT_ERROR, watched_drive
from harness.qemu import INVALID_DOORBELL, forget_events, ring_bad_doorbell, watched_pcie
from harness.uevents import Uevents

NAMES = {0: "invalid_doorbell_register", 1: "invalid_doorbell_value", 2: "diagnostic_failure",
         4: "transient_internal_error", 5: "firmware_image_load_error"}


def test_one_command_fetches_the_log_and_unmasks() -> None:
    drive, ctrl = watched_drive("set slots=16")
    ctrl.expect(state="active", slots=16, aen_armed=1, aen_count=0, last_aen=0, fetch_count=1)
    equal(len(drive.log_reads()), 1, "reads at attach")
    drive.add(n=3, status_field=MEDIA, aen=TRANSIENT_ERROR)
    for line in ctrl.wait_entries(3):
        line.expect(trigger="aen", aen="transient_internal_error")
    equal(ctrl.error_counts(), [3, 2, 1])
    ctrl.expect(aen_count=1, last_aen="0x00010400", fetch_count=2, fetch_error_count=0)
    (read,) = drive.log_reads()
    # 256 dwords of log 01h with RAE clear, from offset 0.
    read.expect(nsid=0xFFFFFFFF, cdw10=255 << 16 | 0x01, cdw11=0, cdw12=0, cdw13=0)
    drive.wait(masked=0, armed=1)


def test_each_event_is_named_and_each_entry_reported_once() -> None:
    drive, ctrl = watched_drive()
    for count, code in enumerate([*NAMES, 0x7B], 1):
        drive.add(status_field=MEDIA, aen=0x10000 | code << 8)
        ctrl.wait_entries(count)[0].expect(error_count=count, aen=NAMES.get(code, "0x7b"))
        ctrl.expect(aen_count=count, last_aen=0x10000 | code << 8)
    equal(ctrl.error_counts(), [6, 5, 4, 3, 2, 1])


def test_an_event_without_entries_is_counted() -> None:
    drive, ctrl = watched_drive()
    drive.command(f"aen {TRANSIENT_ERROR}")
    ctrl.wait(aen_count=1, fetch_count=2)
    drive.wait(masked=0)
    equal(ctrl.entries(), [])


def test_other_types_of_event_cause_no_fetch() -> None:
    drive, ctrl = watched_drive()
    uevents = Uevents()
    drive.add(status_field=MEDIA)
    # Health, command set and vendor events, which the core passes on as uevents; then a notice.
    for event in 0x020101, 0x800006, 0xC00007:
        drive.command(f"aen {event}")
        uevents.wait(ctrl, NVME_AEN=f"{event:#08x}")
    drive.command("aen 0x040002")
    drive.wait(aens=4, armed=1)
    ctrl.expect(aen_count=0, entry_count=0)
    drive.expect_no_trigger(ctrl)


def test_pcie_doorbell_event_comes_again_and_again() -> None:
    ctrl = watched_pcie()
    defer(forget_events)
    ctrl.expect(slots=1, aen_armed=1, aen_count=0)
    uevents = Uevents()
    for count in range(1, 6):
        # QEMU sends the next event only if the module's fetch has unmasked it.
        def rung() -> bool:
            if ctrl.stat("aen_count") < count:
                ring_bad_doorbell(ctrl)
            return ctrl.stat("aen_count") >= count
        wait_for(rung, f"doorbell event {count}")
    wait_for(lambda: ctrl.stat("fetch_count") >= 6, "a fetch for each event")
    ctrl.expect(last_aen=INVALID_DOORBELL, fetch_error_count=0, entry_count=0)
    equal(ctrl.raw(), bytes(64))
    uevents.wait(ctrl, NVME_AEN=f"{INVALID_DOORBELL:#08x}")
