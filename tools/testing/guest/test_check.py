# SPDX-License-Identifier: GPL-2.0
"""nvme-errlog check on live drives. Its Cargo tests cover the rules for each kind of entry."""

import errno
import json
import os
import re
import signal
import subprocess

from harness import module
from harness.check import PATIENCE, equal, fails_with, wait_equal, wait_for
from harness.cleanup import defer
from harness.controller import Controller
from harness.fake_drive import (DISCOVERY_NQN, HOST, MEDIA, PERSISTENT_ERROR, FakeDrive,
                                watched_drive)
from harness.passthru import BAD_IDENTIFY, read_blocks
from harness.programs import Program, scratch_folder
from harness.nvmet import Target
from harness.qemu import pcie_controller, unbound
from harness.system import NOBODY, mount, run, write
from harness.tracing import TRACEFS, Trace

OK, WARNING, CRITICAL, UNKNOWN = range(4)
RAE = 1 << 15
# In the journal, a fabrics command has its type in place of the namespace.
CONNECT = ("0x7f", "0x1")


def attempt(*arguments: object, user: int = 0) -> subprocess.CompletedProcess[str]:
    return subprocess.run(["nvme-errlog", "check", *map(str, arguments)], capture_output=True,
                          text=True, user=user, group=user, extra_groups=[], timeout=PATIENCE)


def expect(ctrl: object, status: int, part: str, *options: str, user: int = 0) -> None:
    done = attempt(ctrl, *options, user=user)
    equal((done.returncode, done.stdout.count("\n"), done.stderr), (status, 1, ""), done.stdout)
    assert part in done.stdout, f"no {part!r} in {done.stdout}"


def unwatched_drive(*script: str) -> tuple[FakeDrive, Controller]:
    module.unload()
    drive = FakeDrive(*script)
    ctrl = drive.connect()
    ctrl.char_device()
    drive.journal()
    return drive, ctrl


def log_reads(drive: FakeDrive) -> list[int]:
    """Dword 10 of each Get Log Page since the last call. Only Identify may come with them."""
    sent = [record for record in drive.journal() if record.get("opcode") not in (None, "0x0c")]
    assert all(record["opcode"] in ("0x02", "0x06") for record in sent), sent
    return [record.number("cdw10") for record in sent if record["opcode"] == "0x02"]


def cdw10(log: int, length: int, rae: int = RAE) -> int:
    return (length // 4 - 1) << 16 | rae | log


def test_a_well_drive_is_ok_and_gets_no_entry_by_it() -> None:
    _, ctrl = watched_drive(r"set serial=S123 model=Some\x20Drive")
    ctrl.admin(BAD_IDENTIFY)
    ctrl.wait_entries(1)
    ctrl.io(read_blocks(1 << 40))
    ctrl.wait_entries(2)
    link = f"{scratch_folder()}/nvme-Some_Drive_S123"
    os.symlink(ctrl.block_device(), link)
    expect(link, OK, "2 rejected commands from ")
    expect(ctrl, OK, "SMART is clean. Nothing to do. [Some Drive, serial S123]")
    report = json.loads(attempt("--json", ctrl).stdout)
    equal([report[key] for key in ("device", "serial", "verdict", "num_err_log_entries")],
          [ctrl.name, "S123", "ok", 2])


def test_smart_speaks_when_the_log_is_empty() -> None:
    drive, ctrl = watched_drive("smart media_errors=550")
    expect(ctrl, WARNING, "SMART counts 550 media errors")
    expect(ctrl, OK, "count of media errors is left out", "--since", "1h")
    statuses = CRITICAL, WARNING, CRITICAL, CRITICAL, CRITICAL, WARNING, WARNING
    for bit, status in enumerate(statuses):
        drive.command(f"smart critical_warning={1 << bit}")
        expect(ctrl, status, "SMART ", "--since", "now")
    drive.command("smart ones=1")
    expect(ctrl, UNKNOWN, "all ones")


def test_a_drive_that_has_locked_itself_read_only() -> None:
    drive, ctrl = watched_drive("fault io:1 fail status=0x4020")
    with fails_with(errno.EIO, errno.ENODATA, errno.EROFS):
        ctrl.write(0, 4096)
    expect(ctrl, WARNING, "1 new failed I/O command (namespace_is_write_protected")
    assert "Verdict: warning" in run("nvme-errlog", "show", ctrl.name)
    drive.command("smart critical_warning=9")
    expect(ctrl, CRITICAL, "read-only")


def test_old_entries_warn_and_one_that_nothing_announced_is_critical() -> None:
    drive, ctrl = watched_drive(f"entry sqid=1 status_field={MEDIA} lba=7")
    expect(ctrl, WARNING, "1 media error of unknown age")
    expect(ctrl, OK, "--since leaves out 1 error", "--since", "1h")
    drive.add(sqid=1, status_field=MEDIA, lba=8)
    expect(ctrl, CRITICAL, "1 new media error (unrecovered_read_error at LBA 8)", "--since", "1h")
    expect(ctrl, OK, "--since leaves out 2 errors", "--since", "now")


def test_a_failed_read_counts_once_whether_or_not_the_drive_logs_it() -> None:
    drive, ctrl = watched_drive("bad 1000")
    for record, reason in (1, "1 new media error ("), (0, "2 new media errors, "):
        drive.command(f"set record={record}")
        with fails_with(errno.ENODATA):
            ctrl.read(1000)
        expect(ctrl, CRITICAL, reason)
    expect(ctrl, CRITICAL, f"`nvme-errlog locate {ctrl}`")
    expect(ctrl, CRITICAL, "Back up", user=NOBODY)


def test_resets_with_and_without_an_explanation() -> None:
    drive, ctrl = watched_drive(f"entry status_field={HOST}")
    ctrl.reset()
    expect(ctrl, OK, "1 reset, with no error on record as the cause")
    drive.command(f"aen {PERSISTENT_ERROR}")
    ctrl.wait(aen_count=1, failed_device_count=1)
    expect(ctrl, CRITICAL, "1 new device error (persistent_internal_error)")


def test_without_the_module_it_reads_both_logs_and_leaves_events_alone() -> None:
    for slots in 4, 63, 256:
        drive, ctrl = unwatched_drive(f"set slots={slots} whole_reads=1")
        expect(ctrl, OK, "no entries; SMART is clean")
        equal(log_reads(drive), [cdw10(2, 512), cdw10(1, slots * 64)])
    drive.add(sqid=1, status_field=MEDIA, lba=77)
    expect(ctrl, WARNING, f"`nvme-errlog locate {ctrl} 77`")
    equal(log_reads(drive), [cdw10(2, 512), cdw10(1, 256 * 64)])
    drive.command("page random")
    expect(ctrl, UNKNOWN, "this is no valid log")


def test_a_drive_that_answers_rae_with_zeros_or_is_too_old_for_it() -> None:
    sick = (f"entry sqid=1 status_field={MEDIA}", "smart critical_warning=4")
    _, ctrl = unwatched_drive("set rae_zeros=1", *sick)
    expect(ctrl, CRITICAL, "reliability is degraded; 1 media error")
    drive, ctrl = unwatched_drive("set version=0x10201", *sick)
    expect(ctrl, CRITICAL, "reliability is degraded; 1 media error")
    equal(log_reads(drive), [cdw10(2, 512, 0), cdw10(1, 4096, 0)])


def test_a_pcie_drive_is_asked_for_4_kib_at_most() -> None:
    drive, ctrl = unwatched_drive("set slots=256", f"entry n=100 status_field={HOST}")
    expect(pcie_controller(), OK, "SMART is clean")
    # QEMU's drive has one slot, so this one is passed off as PCIe.
    transport = f"{scratch_folder()}/transport"
    line = run("unshare", "--mount", "sh", "-ec",
               f"echo pcie >{transport}; mount --bind {transport} {ctrl.path}/transport; "
               f"nvme-errlog check {ctrl}")
    assert "64 rejected commands" in line and "only some of the entries" in line, line
    equal(log_reads(drive), [cdw10(2, 512), cdw10(1, 4096)])


def test_a_log_that_the_drive_has_rejected_is_not_asked_for_again() -> None:
    module.ensure()
    drive = FakeDrive("fault log fail status=0x4109")
    ctrl = drive.connect()
    ctrl.char_device()
    ctrl.wait(state="unsupported")
    drive.journal()
    expect(ctrl, UNKNOWN, "unsupported")
    equal(log_reads(drive), [cdw10(2, 512)])


def test_without_the_module_a_rejected_log_is_not_asked_for_again() -> None:
    drive, ctrl = unwatched_drive("fault log fail status=0x4109")
    expect(ctrl, UNKNOWN, "the answer was invalid_log_page")
    drive.journal()
    expect(ctrl, UNKNOWN, "is not asked again")
    equal(log_reads(drive), [cdw10(2, 512)])


def test_a_drive_that_does_not_answer_is_unknown_and_is_asked_only_once() -> None:
    drive, ctrl = watched_drive()
    _, other = watched_drive()
    drive.journal()
    drive.command("fault smart hold times=1")
    first = Program("nvme-errlog", "check", "--timeout=10", ctrl.name, other.name)
    drive.wait(held=1)
    equal(first.process.wait(PATIENCE), UNKNOWN)
    equal([line.split(": ")[1] for line in first.output().splitlines()], ["UNKNOWN", "OK"])
    expect(ctrl, UNKNOWN, "did not answer in time", "--timeout=1")
    # So says a check that stands still until its probe has given up waiting.
    late = Program("nvme-errlog", "check", "--timeout=2", ctrl.name)
    wait_for(lambda: late.children() or late.process.poll() is not None, "the probe")
    late.process.send_signal(signal.SIGSTOP)
    wait_for(lambda: set(late.children()) <= {"Z"}, "the probe to give up")
    late.process.send_signal(signal.SIGCONT)
    late.wait_text("did not answer in time")
    equal(log_reads(drive), [cdw10(2, 512)])
    drive.command("release")
    expect(ctrl, OK, "SMART is clean. Nothing to do.")


def test_a_drive_that_cannot_be_seen_is_never_ok() -> None:
    drive, ctrl = watched_drive()
    expect(ctrl, UNKNOWN, "Run as root", user=NOBODY)
    drive.command("fault smart fail status=0x4006 times=1")
    drive.command("set record=0")
    assert "SMART was not read (the answer was internal_error)" in attempt(ctrl).stdout

    drive, ctrl = watched_drive()
    drive.command("fault connect fail status=6")
    drive.command("drop")
    wait_equal(ctrl.core_state, "connecting", "the state")
    expect(ctrl, WARNING, "SMART was not read (the controller is ")

    lister = FakeDrive("set discovery=1")
    discovery = lister.connect(DISCOVERY_NQN)
    lister.journal()
    expect(discovery, UNKNOWN, "discovery")
    assert f"{discovery}:" not in attempt().stdout
    equal(log_reads(lister), [])
    with unbound(pcie_controller()):
        assert ": UNKNOWN: this PCI device is an NVMe drive" in attempt().stdout


def cause(ctrl: Controller) -> tuple[str, str]:
    report = json.loads(attempt("--json", ctrl).stdout)
    return report["verdict"], report["cause"]


def test_wear_spare_temperature_and_the_self_test_are_weighed() -> None:
    drive, ctrl = unwatched_drive("smart percent_used=7 avail_spare=90 temperature=310")
    report = json.loads(attempt("--json", ctrl).stdout)
    keys = "cause", "findings", "firmware", "percentage_used", "available_spare", "temperature"
    equal([report[key] for key in keys], ["none", [], "1.0", 7, 90, 37])
    equal(log_reads(drive), [cdw10(2, 512), cdw10(1, 4096)], "with no self-test log")
    for figures, expected in (("temperature=344", ("warning", "temperature")),
                              ("percent_used=255", ("warning", "wear")),
                              ("avail_spare=9", ("critical", "wear"))):
        drive.command(f"smart {figures}")
        equal(cause(ctrl), expected, figures)

    drive, ctrl = unwatched_drive("smart self_test=0")
    equal(cause(ctrl), ("ok", "none"))
    equal(log_reads(drive), [cdw10(2, 512), cdw10(1, 4096), cdw10(6, 564)])
    drive.command("smart self_test=7")
    equal(cause(ctrl), ("critical", "device"))
    drive.command("fault admin:2 fail status=0x4006 skip=2 times=1")
    expect(ctrl, UNKNOWN, "the self-test log was not read (the answer was internal_error)")


def test_a_smart_page_of_zeros_is_not_called_clean() -> None:
    module.ensure()
    ctrl = Target().connect()
    ctrl.char_device()
    expect(ctrl, OK, "SMART is all zeros")


def test_a_failure_of_our_own_read_is_only_a_warning_and_says_whose_it_was() -> None:
    for log, whose in ("log", "the module's own read"), ("smart", "nvme-errlog's own read"):
        drive, ctrl = watched_drive()
        drive.command(f"fault {log} fail status=0x4006 times=1")
        attempt(ctrl)
        expect(ctrl, WARNING, f"1 new device error (internal_error) on {whose}")


def test_without_the_module_a_drive_that_crashes_on_a_read_is_reset_only_twice() -> None:
    for fault in "log drop if_entries=1", "smart drop skip=1":
        drive, ctrl = unwatched_drive("set on_reset=clear", f"fault {fault}")
        for _ in range(5):
            wait_equal(ctrl.core_state, "live", "the state")
            drive.add(status_field=HOST)
            line = attempt(ctrl).stdout
        sent = [(record.get("opcode"), record.get("nsid")) for record in drive.journal()]
        equal(sent.count(CONNECT), 2, "resets")
        file, = re.findall(r"two earlier commands.* until (/run/\S+) is removed", line)
        drive.command("fault off")
        os.remove(file)
        report = json.loads(attempt("--json", ctrl).stdout)
        equal((report["cause"], report["available_spare"]), ("fabric", 100))


def test_a_command_waits_under_ten_minutes_and_maps_whole_pages_on_pcie() -> None:
    module.unload()
    mount("tracefs", TRACEFS)
    fields = "length=+u36($arg3):u32 timeout_ms=+u64($arg3):u32"
    write(f"{TRACEFS}/kprobe_events", f"p:check/sent nvme_dev_ioctl {fields}")
    defer(lambda: write(f"{TRACEFS}/kprobe_events", ""))
    trace = Trace("check/sent")
    expect(pcie_controller(), OK, "SMART is clean")
    sent = re.findall(r"length=(\d+) timeout_ms=(\d+)", "\n".join(trace.lines("sent")))
    assert len(sent) >= 3, sent
    assert all(length == "4096" and 0 < int(ms) < 600_000 for length, ms in sent), sent
