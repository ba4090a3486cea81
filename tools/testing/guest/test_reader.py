# SPDX-License-Identifier: GPL-2.0
"""nvme-errlog on the module's real files. Its Cargo tests cover the formats."""

import json
import os
import pty
import signal
import subprocess
from typing import Any

from harness import module
from harness.check import PATIENCE, equal, stays, wait_equal, wait_for
from harness.controller import Controller
from harness.fake_drive import HOST, MEDIA, TRANSIENT_ERROR, FakeDrive, watched_drive
from harness.nvmet import Target
from harness.passthru import BAD_IDENTIFY, read_blocks
from harness.programs import Program, scratch_folder, start_udevd
from harness.system import NOBODY, read, run
from harness.uevents import Uevents

LABEL = ("device", "serial", "model")


def objects(text: str) -> list[dict[str, Any]]:
    return [json.loads(line) for line in text.splitlines()]


def attempt(*arguments: str, user: int = 0) -> subprocess.CompletedProcess[str]:
    return subprocess.run(["nvme-errlog", *arguments], capture_output=True, text=True, user=user,
                          group=user, extra_groups=[], timeout=PATIENCE)


class Follower(Program):
    """`nvme-errlog follow --json`, once it has gone to sleep for the first time."""

    def __init__(self, *arguments: str) -> None:
        super().__init__("nvme-errlog", "follow", "--json", *arguments)
        self.wait_asleep()

    def counts(self, ctrl: Controller) -> list[int]:
        return [entry["error_count"] for entry in objects(self.output())
                if entry["device"] == ctrl.name]

    def wait_counts(self, ctrl: Controller, expected: list[int]) -> None:
        wait_equal(lambda: self.counts(ctrl), expected, f"what follow printed of {ctrl}")


def test_show_and_decode_agree_with_the_module_and_send_nothing() -> None:
    drive, ctrl = watched_drive()
    drive.add(status_field=MEDIA, sqid=1, lba=2**64 - 2, cs=2**63 + 1, aen=TRANSIENT_ERROR)
    ctrl.wait_entries(1)
    ctrl.admin(BAD_IDENTIFY)
    lines = ctrl.wait_entries(2)
    drive.journal()

    shown = objects(run("nvme-errlog", "show", "--json", ctrl.name))
    equal([list(entry) for entry in shown], [[*LABEL, *line] for line in lines], "the keys")
    for entry, line in zip(shown, lines):
        for key, text in line.items():
            equal(entry[key], int(text, 0) if isinstance(entry[key], int) else text, key)
    equal(shown[1]["lba"], 2**64 - 2)
    table = run("nvme-errlog", "show", ctrl.device)
    for part in f"{ctrl}: 2 entries.", f"Harmless: 1 rejected command from {lines[0]['comm']}":
        assert part in table, table
    assert "\x1b" not in table, table
    raw = objects(run("nvme-errlog", "decode", "--json", f"{ctrl.path}/error_log_raw"))
    equal(len(raw), 2)
    assert all(page.items() <= entry.items() for page, entry in zip(raw, shown)), (raw, shown)
    assert "is a disk" in attempt("decode", ctrl.block_device()).stderr
    assert "is a device" in attempt("decode", ctrl.device).stderr
    equal([sent for sent in drive.journal() if sent.get("opcode") not in ("0x02", "0x0c")], [])

    piped = run("sh", "-c", f"nvme error-log {ctrl.device} -o binary | nvme-errlog decode --json -")
    equal(objects(piped), raw, "nvme-cli's page")


def test_a_terminal_gets_colour() -> None:
    drive, ctrl = watched_drive()
    drive.add(status_field=MEDIA, aen=TRANSIENT_ERROR)
    ctrl.wait_entries(1)
    for no_color, coloured in (("", True), ("1", False)):
        ours, theirs = pty.openpty()
        with open(ours, "rb", 0) as screen, open(theirs, "wb") as terminal:
            subprocess.run(["nvme-errlog", "show", ctrl.name], stdout=terminal, check=True,
                           env={**os.environ, "TERM": "xterm", "NO_COLOR": no_color})
            text = b""
            while b"Verdict" not in text:
                text += screen.read(4096)
        equal(b"\x1b[1;31m" in text, coloured, f"colour in {text!r}")


def test_a_multipath_namespace_stands_for_its_controllers() -> None:
    module.ensure()
    target = Target()
    first, *paths = target.connect(), target.connect(), target.connect()
    disk = first.block_device()
    for path in paths:
        path.wait_attached()
        path.char_device()
        path.admin(BAD_IDENTIFY)
    # The namespace keeps the first controller's number, which then names no controller.
    first.delete()
    link = f"{scratch_folder()}/by-id"
    os.symlink(disk, link)
    for device in (disk, link):
        lines = run("nvme-errlog", "show", device).splitlines()
        equal([line.split(":")[0] for line in lines if line.startswith("nvme") and ":" in line],
              [path.name for path in paths], f"the verdicts for {device}")


def test_an_ordinary_user_gets_metrics_and_advice() -> None:
    drive, ctrl = watched_drive()
    drive.add(n=3, status_field=MEDIA, aen=TRANSIENT_ERROR)
    ctrl.wait_entries(3)
    sample = f'nvme_error_log_entries_total{{device="{ctrl}",class="media"}} 3\n'
    assert sample in attempt("metrics", user=NOBODY).stdout
    for command in ("show", "follow"):
        done = attempt(command, user=NOBODY)
        assert done.returncode == 1 and "run as root" in done.stderr, done


def test_follow_across_restarts_new_controllers_and_a_reload() -> None:
    drive, ctrl = watched_drive("set on_reset=restart")
    drive.add(status_field=HOST, aen=TRANSIENT_ERROR)
    ctrl.wait_entries(1)
    follower = Follower()
    drive.add(n=2, status_field=HOST, aen=TRANSIENT_ERROR)
    follower.wait_counts(ctrl, [2, 3])
    ctrl.reset()
    drive.add(n=2, status_field=MEDIA, aen=TRANSIENT_ERROR)
    follower.wait_counts(ctrl, [2, 3, 1, 2])

    later = FakeDrive("set count=10", f"entry status_field={HOST}").connect()
    follower.wait_counts(later, [11])
    later.delete()
    last = FakeDrive("set count=20", f"entry status_field={HOST}").connect()
    # It has the same name, unless the core is slow to free that.
    namesake = [11] if last.name == later.name else []
    follower.wait_counts(last, [*namesake, 21])

    module.load()
    follower.wait_counts(ctrl, [2, 3, 1, 2, 1, 2])
    follower.wait_counts(last, [*namesake, 21, 21])


def test_follow_on_a_name_by_id_stays_with_the_drive_under_another_number() -> None:
    rule = 'KERNEL=="nvme*n1", ATTRS{serial}=="MINE*", SYMLINK+="disk/by-id/nvme-mine"\n'
    start_udevd({"60-by-id.rules": rule})
    drive, first = watched_drive("set serial=MINE")
    wait_for(lambda: os.path.exists("/dev/disk/by-id/nvme-mine"), "udev's link")
    followers = [Follower(name) for name in ("/dev/disk/by-id/nvme-mine", "nvme-mine")]
    first.delete()
    others = [FakeDrive("set serial=OTHER", f"entry status_field={HOST}") for _ in range(8)]
    wait_for(lambda: others.pop().connect().name == first.name, "another drive to take the name")
    again = drive.connect()
    again.wait_attached()
    drive.add(status_field=MEDIA, aen=TRANSIENT_ERROR)
    for follower in followers:
        follower.wait_counts(again, [1])
        equal([[entry[key] for key in LABEL] for entry in objects(follower.output())],
              [[again.name, "MINE", "fake-drive"]])
    again.delete()
    wait_for(lambda: not os.path.lexists("/dev/disk/by-id/nvme-mine"), "the link to go")


def test_follow_gives_the_hosts_record_and_a_table_what_no_entry_stands_for() -> None:
    drive, ctrl = watched_drive("bad 1070 blocks=10")
    plain, both = Follower(ctrl.name), Follower("--failures", ctrl.name)
    table = Program("nvme-errlog", "follow", "--all", ctrl.name)
    ctrl.io(read_blocks(1071))
    ctrl.wait_entries(1)
    drive.command("set record=0")
    ctrl.io(read_blocks(1072))
    table.wait_text(" 1072 ")
    equal(table.output().count(" 1071 "), 1, table.output())
    wait_equal(lambda: sorted((line.get("source", "log"), line["cmd_slba"])
                              for line in objects(both.output())),
               [("host", 1071), ("host", 1072), ("log", 1071)], "the lines with --failures")
    plain.wait_counts(ctrl, [1])


def test_follow_goes_on_from_its_cursor_file() -> None:
    drive, ctrl = watched_drive(f"entry n=40 status_field={HOST}", "bad 1000", history=16)
    path = f"{scratch_folder()}/cursor"

    def new_lines(last: int) -> tuple[list[tuple[str, int]], str]:
        follower = Follower("--failures", "--cursor-file", path, ctrl.name)
        follower.wait_text(f'"error_count":{last},')
        follower.wait_asleep()
        follower.process.terminate()
        follower.process.wait(PATIENCE)
        return sorted((key, line[key]) for line in objects(follower.output())
                      for key in ("error_count", "failure_count") if key in line), follower.errors()

    lines, errors = new_lines(40)
    assert len(lines) == 16 and "24 entries evicted" in errors, (lines, errors)
    for count in 1, 2:
        ctrl.io(read_blocks(1000))
        ctrl.wait_entries(40 + count)
        equal(new_lines(40 + count), ([("error_count", 40 + count), ("failure_count", count)], ""))
    module.load(history=16)
    ctrl.wait_attached()
    equal(len(new_lines(42)[0]), 16, "the lines of a new history")

    with open(path, "w") as file:
        file.write("precious")
    assert "no cursor file" in attempt("follow", "--json", "--cursor-file", path).stderr
    equal(read(path), "precious")


def test_follow_prints_or_counts_every_entry_of_a_storm() -> None:
    drive, ctrl = watched_drive("set slots=256", history=16)
    follower = Follower(ctrl.name)
    drive.command(f"storm 2000 n=250 status_field={HOST} aen={TRANSIENT_ERROR}")
    ctrl.wait_entries(250)
    wait_for(lambda: 250 in follower.counts(ctrl), "the storm's last entry")
    follower.wait_asleep()
    follower.process.send_signal(signal.SIGSTOP)
    drive.add(n=100, status_field=HOST, aen=TRANSIENT_ERROR)
    ctrl.wait_entries(350)
    follower.process.send_signal(signal.SIGCONT)
    wait_for(lambda: 350 in follower.counts(ctrl), "the last entry")

    counts = follower.counts(ctrl)
    equal(counts, sorted(set(counts)), "the order")
    missed = [int(line.split()[2]) for line in follower.errors().splitlines() if "evicted" in line]
    assert missed, follower.errors()
    equal(len(counts) + sum(missed), 350, "entries printed or counted")


def test_follow_sleeps_when_idle_and_ends_with_its_pipe() -> None:
    drive, ctrl = watched_drive()
    uevents = Uevents()
    drive.add(status_field=MEDIA, aen=TRANSIENT_ERROR)
    ctrl.wait_entries(1)
    # Each of these would wake a follower.
    uevents.wait(ctrl, NVME_AEN=f"{TRANSIENT_ERROR:#08x}")
    for kind in "entries", "failures":
        uevents.wait(ctrl, NVME_ERROR_LOG=kind)
    table = run("bash", "-o", "pipefail", "-c", f"nvme-errlog follow --all {ctrl} | head -n 2")
    assert f" {ctrl} " in table and "unrecovered_read_error" in table, table

    follower = Follower(ctrl.name)
    switches = f"/proc/{follower.process.pid}/status"
    stays(lambda: read(switches).splitlines()[-2:], read(switches).splitlines()[-2:], "wake-ups")
