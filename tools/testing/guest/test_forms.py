# SPDX-License-Identifier: GPL-2.0
"""nvme-errlog decode on what the real tools and the module print of one drive."""

import errno
import json
import subprocess
from typing import Any

from harness import marks
from harness.check import PATIENCE, equal, fails_with, wait_for
from harness.cleanup import defer
from harness.fake_drive import HOST, MEDIA, TRANSIENT_ERROR, watched_drive
from harness.programs import Program, scratch_folder
from harness.system import read, run
from harness.tracing import SYSTEM

ONES = 2**64 - 1


def decode(text: str, *options: str) -> list[dict[str, Any]]:
    done = subprocess.run(["nvme-errlog", "decode", "--json", *options, "-"], input=text,
                          text=True, capture_output=True, timeout=PATIENCE)
    equal((done.returncode, done.stderr), (0, ""), f"decoding\n{text}\n")
    return [json.loads(line) for line in done.stdout.splitlines()]


def without(objects: list[dict[str, Any]], *keys: str) -> list[dict[str, Any]]:
    return [{key: value for key, value in each.items() if key not in keys} for each in objects]


@marks.stock_kernel
def test_smartctl_and_nvme_cli_give_the_entries_of_the_page() -> None:
    drive, ctrl = watched_drive()
    commands = [("smartctl", "-a"), ("smartctl", "-a", "--json"), ("smartctl", "-x", "--json=cov"),
                ("nvme", "error-log"), ("nvme", "error-log", "-o", "json")]
    for command in commands:
        equal(decode(run(*command, ctrl.device, check=False)), [], f"the empty log of {command}")

    drive.add(status_field=0x6000 | MEDIA, sqid=3, cmdid=26, lba=ONES - 1, nsid=1, vs=0x81)
    drive.add(status_field=HOST, phase_tag=1, parm_error_location=0x28, lba=ONES, nsid=2**32 - 1)
    drive.add(status_field=0x7fff, phase_tag=1, sqid=0xffff, cmdid=0xffff,
              parm_error_location=0xffff)
    ctrl.refresh()
    page = [json.loads(line) for line in
            run("nvme-errlog", "decode", "--json", f"{ctrl.path}/error_log_raw").splitlines()]
    equal(len(page), 3)
    for command in commands:
        # smartctl's JSON has no key for this field.
        lacks = ["vs"] if command[-1].startswith("--json") else []
        equal(without(decode(run(*command, ctrl.device, check=False)), *lacks),
              without(page, *lacks), f"{command}")

    drive.command("clear")
    drive.command("smart media_errors=1234")
    for script in ("smartctl -a $0", "smartctl -j -a $0", "nvme smart-log $0; nvme error-log $0",
                   "nvme smart-log -o json $0; nvme error-log -o json $0"):
        verdict = run("sh", "-c", f"({script}) | nvme-errlog check --json --file -", ctrl.device,
                      check=False)
        equal([json.loads(verdict)[key] for key in ("verdict", "media_errors")],
              ["warning", 1234], script)


@marks.stock_kernel
def test_the_kernel_log_and_the_tracers_give_the_lines_of_the_files() -> None:
    drive, ctrl = watched_drive("bad 4096")
    folder = scratch_folder()
    defer(lambda: run("trace-cmd", "reset"))
    run("trace-cmd", "start", "-e", SYSTEM)
    run("dmesg", "--clear")
    perf = Program("perf", "record", "--no-buildid", "--no-bpf-event", "--synth=no", "-a", "-o",
                   f"{folder}/perf.data", "-e", f"{SYSTEM}:*", "--", "sh", "-c", "echo ready; cat")
    perf.wait_text("ready")
    drive.command(f"aen {TRANSIENT_ERROR}")
    ctrl.wait(aen_count=1)
    ctrl.refresh()
    with fails_with(errno.ENODATA):
        ctrl.read(4096)
    ctrl.wait_entries(1)
    for key in "error_count=", "failure_count=":
        wait_for(lambda: key in run("dmesg"), f"{key} in the kernel log")
    perf.finish()

    files = decode(run("cat", ctrl.error_log, f"{ctrl.error_log}_failures"))
    equal([line["class"] for line in files], ["media", "media", "device"])
    shown = run("nvme-errlog", "show", "--json", "--failures", ctrl.name)
    objects = [json.loads(line) for line in shown.splitlines()]
    equal(sorted(decode(shown), key=str),
          sorted((it for it in objects if it.get("source") != "kernel"), key=str))
    equal([it["message"] for it in decode(shown, "--failures") if "message" in it],
          [it["message"] for it in objects if "message" in it], "the kernel's messages")

    texts = {"ftrace": read("/sys/kernel/tracing/trace"),
             "perf": run("perf", "script", "-i", f"{folder}/perf.data")}
    run("trace-cmd", "extract", "-o", f"{folder}/trace.dat")
    texts["trace-cmd"] = run("trace-cmd", "report", "-i", f"{folder}/trace.dat")
    texts["raw trace-cmd"] = run("trace-cmd", "report", "-R", "-i", f"{folder}/trace.dat")
    expected = [{"device": ctrl.name, **line} for line in without(files, "time")]
    for name, text in texts.items():
        equal(sorted(decode(text), key=str), sorted(expected, key=str), f"{name}:\n{text}\n")
    # The kernel log names the drive, and has the event in a line of its own.
    named = [{**line, "serial": drive.serial, "model": "fake-drive"} for line in expected]
    equal(decode(run("dmesg", "--color=always")),
          [*named[:2], *without(named[2:], "failure_count")], "the kernel log")
