# SPDX-License-Identifier: GPL-2.0
"""Reading error_log: at any size, by many readers, while it changes; and poll()."""

import errno
import os
import select

from harness import lines, marks
from harness.check import equal, fails_with, wait_for
from harness.controller import Controller
from harness.fake_drive import MEDIA, TRANSIENT_ERROR, FakeDrive, watched_drive
from harness.system import Background, open_fd, read, read_bytes, read_to_end, run

COMMANDS = ("cat $1", "dd bs=7 status=none if=$1", "tail -n 1000 $1",
            'while read -r line; do echo "$line"; done <$1')


def by_command(command: str, ctrl: Controller) -> bytes:
    return run("bash", "-c", command, "bash", ctrl.error_log).encode()


def add(drive: FakeDrive, ctrl: Controller, count: int) -> None:
    """Adds entries whose lines differ in length from those of the last call."""
    drive.add(n=count, status_field=MEDIA, lba=10 ** (drive.stat("count") % 17))
    ctrl.refresh()


def test_every_size_gives_the_same_text() -> None:
    _, ctrl = watched_drive("entry n=40 status_field=0x281")
    whole = read_bytes(ctrl.error_log)
    equal(lines.error_counts(whole), list(range(40, 0, -1)))
    assert len(whole) > 2 * 4096, "the history should fill several pages"
    for size in 7, 255, 4095, 4096, 4097:
        equal(read_bytes(ctrl.error_log, size), whole, f"the text in reads of {size}")
    for command in COMMANDS:
        equal(by_command(command, ctrl), whole, command)
    equal(by_command("tail -n 2 $1", ctrl), b"".join(whole.splitlines(True)[-2:]), "tail")
    fd = open_fd(ctrl.error_log)
    for offset in 5000, 3, len(whole) - 1, len(whole), 4096, 1 << 30, 0:
        equal(os.pread(fd, 100, offset)[:1], whole[offset:offset + 1], f"the byte at {offset}")


def test_entries_between_two_reads_tear_nothing() -> None:
    drive, ctrl = watched_drive("entry n=40 status_field=0x281")
    readers = []
    for size in 1, 7, 100, 230, 1000, 4096, 4096, 5000:
        fd = open_fd(ctrl.error_log)
        readers.append((fd, os.read(fd, size), ctrl.stat("entry_count")))
        add(drive, ctrl, 3)
    for fd, start, newest in readers:
        equal(lines.error_counts(start + read_to_end(fd, 1000)), list(range(newest, 0, -1)))


def test_eviction_under_a_reader_tears_nothing() -> None:
    drive, ctrl = watched_drive("entry n=32 status_field=0x281", history=32)
    for size, evicted in (10, 1), (300, 20), (10, 32), (4096, 60):
        fd = open_fd(ctrl.error_log)
        start = os.read(fd, size)
        newest = ctrl.stat("entry_count")
        add(drive, ctrl, evicted)
        equal(lines.newest_first(start + read_to_end(fd, 333))[0], newest, "the first line's count")


def test_a_rewound_file_shows_what_is_new() -> None:
    drive, ctrl = watched_drive()
    fd = open_fd(ctrl.error_log)
    equal(read_to_end(fd), b"")
    for count in 1, 2:
        add(drive, ctrl, 1)
        os.lseek(fd, 0, os.SEEK_SET)
        equal(lines.error_counts(read_to_end(fd)), list(range(count, 0, -1)))


def test_programs_read_whole_lines_in_a_storm() -> None:
    drive, ctrl = watched_drive("entry n=32 status_field=0x281", history=32)
    drive.command(f"storm 200 status_field={MEDIA} aen={TRANSIENT_ERROR}")
    wait_for(lambda: ctrl.stat("evicted_count"), "the storm")
    script = " & ".join(f"({command}) >/tmp/read{n}" for n, command in enumerate(COMMANDS))
    by_command(f"{script}; wait", ctrl)
    for n, command in enumerate(COMMANDS):
        assert lines.newest_first(read_bytes(f"/tmp/read{n}")), f"{command} read nothing"
    for size in 7, 100, 4096, 65536:
        assert lines.newest_first(read_bytes(ctrl.error_log, size)), f"reads of {size} got nothing"


def test_abandoned_readers_do_not_keep_a_new_one_from_seeking() -> None:
    drive, ctrl = watched_drive("entry n=40 status_field=0x281")
    # A file that is closed leaves its address to the next.
    for keeps_open in False, True:
        for _ in range(300):
            fd = open_fd(ctrl.error_log) if keeps_open else os.open(ctrl.error_log, os.O_RDONLY)
            os.read(fd, 10)
            if not keeps_open:
                os.close(fd)
        add(drive, ctrl, 1)
        skipped = by_command("dd bs=4096 skip=1 status=none if=$1", ctrl)
        equal(skipped, read_bytes(ctrl.error_log)[4096:], "the text after the first page")


def free_kib() -> int:
    return int(read("/proc/meminfo").partition("MemAvailable:")[2].split()[0])


@marks.long
def test_readers_pin_bounded_memory() -> None:
    drive, ctrl = watched_drive("set slots=256", history=4096)
    for _ in range(16):
        add(drive, ctrl, 256)
    size = len(read_bytes(ctrl.error_log))
    before, readers = free_kib(), []
    for _ in range(400):
        fd = open_fd(ctrl.error_log)
        readers.append((fd, os.read(fd, 10)))
        add(drive, ctrl, 1)
    pinned = (before - free_kib()) * 1024
    assert pinned < len(readers) * size // 5, f"{len(readers)} readers pin {pinned} bytes"
    # A reader that had to give way gets an error, and never a torn line.
    for fd, _ in readers[0], readers[200]:
        with fails_with(errno.ESTALE):
            read_to_end(fd)
    fd, start = readers[-1]
    assert len(lines.newest_first(start + read_to_end(fd))) >= 4095


def test_poll_wakes_on_a_new_entry_only() -> None:
    drive, ctrl = watched_drive()
    fd = open_fd(ctrl.error_log)
    poller = select.poll()
    poller.register(fd, select.POLLPRI)
    for count in 1, 2:
        os.lseek(fd, 0, os.SEEK_SET)
        read_to_end(fd)
        ctrl.refresh()
        equal(poller.poll(100), [], "the events after a fetch that brought nothing")
        waiting = Background(poller.poll)
        drive.add(status_field=2, aen=TRANSIENT_ERROR)
        ((_, events),) = waiting.result()
        assert events & select.POLLPRI, f"the events are {events:#x}"
        equal(len(ctrl.entries()), count, "the entries at the wake-up")
