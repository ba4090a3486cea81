# SPDX-License-Identifier: GPL-2.0
"""What drives in the field have been seen to do."""

import errno
import struct

from harness import lines, module
from harness.check import equal, fails_with
from harness.cleanup import scope
from harness.fake_drive import MEDIA, TRANSIENT_ERROR, connected_drive, watched_drive
from harness.kernel_log import KernelLog
from harness.passthru import BAD_IDENTIFY, get_log
from harness.system import Background
from harness.tracing import Trace
from harness.uevents import Uevents

ONES = (1 << 64) - 1


def raw(word: int) -> dict[str, int]:
    """Bytes 13:12 of an entry, as fake-drive takes them."""
    return {"status_field": word >> 1, "phase_tag": word & 1}


def test_write_fault_after_a_transient_error() -> None:
    drive, ctrl = watched_drive()
    drive.add(n=2, **raw(0x4500), lba=0xFFFFFFFF, aen=TRANSIENT_ERROR)
    for line in ctrl.wait_entries(2):
        line.expect(status="write_fault", class_="media", aen="transient_internal_error",
                    lba=0xFFFFFFFF)


def test_unrecovered_read_to_the_letter() -> None:
    drive, ctrl = watched_drive("set count=0x166")
    drive.add(sqid=4, cmdid=0xF223, nsid=1, lba=0xD5BC30A, **raw(0xC502))
    (line,) = ctrl.refreshed()
    equal(lines.untimed(line),
          "error_count=359 class=media status=unrecovered_read_error sqid=4 cmdid=0xf223 nsid=1 "
          "lba=224117514 status_field=0x6281 phase_tag=0 sct=0x2 sc=0x81 more=1 dnr=1 "
          "parm_error_location=0x0000 trigger=refresh")


def test_invalid_field_at_each_boot_alarms_nobody() -> None:
    module.ensure()
    log, uevents = KernelLog(), Uevents()
    _, ctrl = watched_drive(
        f"entry n=5 status_field=0x6002 parm_error_location=0x28 lba={ONES} cs={ONES}")
    for line in ctrl.wait_entries(5):
        line.expect(status_field="0x6002", class_="host", parm="cdw10:0", lba=ONES, cs=ONES)
    uevents.expect_no_more(ctrl)
    equal(log.lines("invalid_field"), [])


def test_odd_entries_are_printed_as_given() -> None:
    drive, ctrl = watched_drive()
    drive.add(**raw(0x4005))
    ctrl.refreshed()[0].expect(status_field="0x2002", phase_tag=1)
    drive.add(sqid=0xFFFF, cmdid=0xFFFF, parm_error_location=0xFFFF, **raw(0x0006))
    ctrl.refreshed()[0].expect(sc=0x03, sct=0, sqid=0xFFFF, cmdid=0xFFFF, command=None, parm=None)
    drive.add(sqid=0, status_field=0x2002, lba=1 << 60)
    ctrl.refreshed()[0].expect(sqid=0, lba=1 << 60)
    drive.add(sqid=3, status_field=MEDIA, nsid=0)
    ctrl.refreshed()[0].expect(sqid=3, nsid=0)


def test_writes_to_a_drive_that_has_locked_itself() -> None:
    drive, ctrl = watched_drive()
    drive.add(sqid=2, nsid=1, **raw(0x4041))
    ctrl.refreshed()[0].expect(status="namespace_is_write_protected", sqid=2)
    drive.command("fault io:1 fail status=0x4020")
    with fails_with(*errno.errorcode):
        ctrl.write(0, 4096)
    ctrl.wait_failures(1)[0].expect(status="namespace_is_write_protected", command="write")


def test_media_statuses_stored_unshifted() -> None:
    drive, ctrl = watched_drive()
    for word in 0x0281, 0x0286:
        drive.add(sqid=1, nsid=1, lba=123456, **raw(word))
        ctrl.refreshed()[0].expect(class_="unknown", lba=123456, **raw(word))


def test_real_reads_fail_with_prp_offset_invalid() -> None:
    drive, ctrl = watched_drive("bad 1000 status=0x4013")
    drive.add(sqid=3, nsid=1, **raw(0x4026))
    ctrl.refreshed()[0].expect(class_="host", status="prp_offset_invalid")
    with fails_with(*errno.errorcode):
        ctrl.read(1000)
    ctrl.wait_failures(1)[0].expect(class_="host", status="prp_offset_invalid", cmd_slba=1000)


def test_sound_counts_and_all_else_ones() -> None:
    drive, ctrl = watched_drive()
    log, uevents = KernelLog(), Uevents()
    drive.command("page " + "".join(struct.pack("<Q", n).hex() + "ff" * 56 for n in (3, 2, 1)))
    equal([line["class"] for line in ctrl.refreshed()], ["unknown"] * 3)
    ctrl.expect(unknown_count=3, lost_count=0)
    uevents.expect_no_more(ctrl)
    equal(log.lines(f"{ctrl}: error_count="), [])


def test_a_vendors_status_on_queue_0_keeps_its_lba() -> None:
    drive, ctrl = watched_drive()
    drive.add(n=2, sqid=0, status_field=0x7C0, lba=987654)
    for line in ctrl.refreshed():
        line.expect(class_="vendor", sct=7, lba=987654)


def test_counts_that_skip_at_the_attach() -> None:
    _, ctrl = watched_drive("set count=21", "entry status_field=2", "set count=23",
                            "entry n=3 status_field=2")
    equal(ctrl.error_counts(), [26, 25, 24, 22])
    ctrl.expect(lost_count=0, host_count=4)


def test_the_kernels_rejected_identify_at_each_boot_is_named() -> None:
    # It races with the first fetch, and comes before, during or after that.
    for _round in range(15):
        with scope():
            _, ctrl = watched_drive("fault identify:6 fail status=0x4002 location=40 times=1")
            ctrl.wait_entries(1)[0].expect(class_="host", command="identify", cmd_cdw10=6,
                                           parm="cdw10:0", pid=None, passthrough=None)
            equal(ctrl.failures(), [], "the host's record")


def test_such_a_command_is_named_if_it_fails_during_the_first_fetch() -> None:
    drive, ctrl = connected_drive("fault log hold times=1")
    drive.wait(held=1)
    ctrl.admin(BAD_IDENTIFY)
    drive.command("release")
    ctrl.wait_entries(1)[0].expect(command="identify", cmd_cdw10=0xEE)


def test_junk_count_neither_blinds_nor_counts_as_a_loss() -> None:
    junk = 0x10EC10EC42313641

    def page(*counts: int) -> str:
        return "page " + b"".join(struct.pack("<Q56x", count) for count in counts).hex()

    drive, ctrl = watched_drive(page(junk, 0, 1))
    equal([(line.number("error_count"), line["class"]) for line in ctrl.wait_entries(2)],
          [(junk, "unknown"), (1, "unknown")])
    # The junk may stay in its slot, or move down the page as entries come.
    for counts, new in ((junk, 2, 1), [2]), ((3, junk, 2, 1), [3]), ((5, 4, 3, junk, 2, 1), [5, 4]):
        before = ctrl.error_counts()
        drive.command(page(*counts))
        ctrl.refresh()
        equal(ctrl.error_counts(), new + before)
    ctrl.expect(lost_count=0)


def test_a_page_of_firmware_memory_is_no_fault() -> None:
    module.ensure()
    log, uevents = KernelLog(), Uevents()
    # The second and the fourth would pass for entries on any other page.
    memory = [(0x460026000010000, 0, 0x000C), (11, 8, 0x71F0), (1 << 35, 0x7AA0, 0x4500),
              (13, 2, 0xC502), (0x10017001D92E06, 11, 0x0600)]
    page = b"".join(struct.pack("<QH2xH50x", *slot) for slot in memory)
    drive, ctrl = watched_drive(f"page {page.hex()}")
    ctrl.expect(entry_count=5, unknown_count=5)
    drive.command("page random")
    equal({line["class"] for line in ctrl.refreshed()}, {"unknown"})
    equal(log.lines(f"{ctrl}: error_count="), [])
    drive.command("page off")
    drive.add(status_field=MEDIA)
    ctrl.refreshed()[0].expect(class_="media")
    uevents.expect_no_more(ctrl, "media")


def test_junk_count_among_good_ones() -> None:
    drive, ctrl = watched_drive("entry n=3 status_field=2")
    drive.add(error_count=0x7EC010EC42313641)
    drive.command("set count=3")
    ctrl.refresh()
    drive.add(n=2, status_field=MEDIA)
    ctrl.refresh()
    equal(ctrl.error_counts(), [5, 4, 0x7EC010EC42313641, 3, 2, 1])
    ctrl.expect(lost_count=0)


def test_entries_that_differ_only_in_their_count() -> None:
    drive, ctrl = watched_drive("set slots=4")
    for _ in range(3):
        drive.add(n=4, status_field=0x2002, cmdid=7)
        ctrl.refresh()
    equal(ctrl.error_counts(), list(range(12, 0, -1)))


def test_count_starts_again_without_a_reset() -> None:
    drive, ctrl = watched_drive("set count=500", "entry n=2 status_field=0x281")
    drive.command("clear")
    drive.command("set count=0")
    drive.add(n=2, status_field=MEDIA)
    ctrl.refresh()
    equal(ctrl.error_counts(), [2, 1, 502, 501])
    ctrl.expect(lost_count=0)


def test_failure_without_the_more_bit() -> None:
    _, ctrl = watched_drive("set more=0")
    equal(ctrl.admin(BAD_IDENTIFY), 0x4002)
    ctrl.wait_entries(1)[0].expect(more=0, trigger="command")


def test_page_is_all_zero_once() -> None:
    drive, ctrl = watched_drive("entry n=3 status_field=0x281")
    drive.command("page zeros times=1")
    ctrl.refresh()
    equal(ctrl.raw(), bytes(4096))
    ctrl.refresh()
    drive.add(status_field=MEDIA)
    ctrl.refresh()
    equal(ctrl.error_counts(), [4, 3, 2, 1])
    ctrl.expect(lost_count=0)


def test_any_number_of_slots_is_read_whole() -> None:
    # The drive also rejects a partial read, an offset past the end, and NSID 1.
    for slots in 1, 4, 8, 16, 63, 64, 256:
        drive, ctrl = watched_drive(f"set slots={slots} whole_reads=1", "entry n=300 lba=1")
        ctrl.expect(slots=slots, entry_count=slots, fetch_count=1, fetch_error_count=0)
        (read,) = drive.log_reads()
        read.expect(nsid=0xFFFFFFFF, cdw10=(slots * 16 - 1) << 16 | 0x01, cdw12=0, cdw13=0)
        equal(len(ctrl.raw()), slots * 64, "the size of the raw page")


def test_an_empty_log_beside_a_lifetime_total_in_smart() -> None:
    drive, ctrl = watched_drive("entry n=550 status_field=0x281", "clear")
    equal(struct.unpack_from("<Q", ctrl.admin_data(get_log(2, 512)), 176), (550,))
    ctrl.expect(state="active", entry_count=0, lost_count=0)
    drive.add(status_field=MEDIA)
    equal([line.number("error_count") for line in ctrl.refreshed()], [551])
    ctrl.expect(lost_count=0)


def test_event_is_on_record_although_the_drive_dies() -> None:
    module.load()
    drive, ctrl = watched_drive()
    log, trace = KernelLog(), Trace()
    for line in "fault log silent", "fault connect fail status=6", "aen 0x00010300":
        drive.command(line)
    trace.wait("aen", ctrl)[0].expect(result=0x00010300)
    log.wait(ctrl.name, "persistent_internal_error")
    ctrl.expect(aen_count=1, last_aen="0x00010300")
    ctrl.delete()


def test_event_in_the_middle_of_a_reset() -> None:
    drive, ctrl = watched_drive()
    drive.wait(armed=1)
    drive.command("fault admin:0x7f hold times=1")  # The write that shuts the controller down.
    reset = Background(ctrl.reset)
    drive.wait(held=1)
    equal(drive.add(status_field=MEDIA, aen=TRANSIENT_ERROR)["aen"], "sent")
    ctrl.wait(aen_count=1)
    drive.command("release")
    reset.result()
    ctrl.wait_entries(1)
    ctrl.expect(state="active")
