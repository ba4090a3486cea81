# SPDX-License-Identifier: GPL-2.0
"""The trace events, through tracefs, perf and trace-cmd."""

import re

from harness import marks
from harness.cleanup import defer
from harness.fake_drive import STATUS_OF, TRANSIENT_ERROR, watched_drive
from harness.lines import CLASSES
from harness.passthru import BAD_IDENTIFY
from harness.system import run
from harness.tracing import SYSTEM, Trace

TRIGGERS = ("attach", "aen", "command", "reset", "refresh", "poll")
FIELDS = {"sqid": 2, "cmdid": 0x1234, "status_field": 0x6281, "phase_tag": 1, "lba": 1 << 40,
          "parm_error_location": 0x128, "nsid": 7, "vs": 0x81, "trtype": 0, "csi": 0, "opcode": 2,
          "cs": 1 << 50, "trtype_spec_info": 9, "log_page_version": 1}


def test_events_come_in_order_with_their_fields() -> None:
    drive, ctrl = watched_drive("set slots=4", "entry status_field=2")
    ctrl.refresh()
    trace = Trace()
    drive.add(n=7, **FIELDS, aen=TRANSIENT_ERROR)
    (fetch,) = trace.wait("fetch", ctrl)
    fetch.expect(trigger=TRIGGERS.index("aen"), status=0, new_entries=4)
    assert fetch.number("duration_ns") > 0, fetch
    trace.wait("aen", ctrl)[0].expect(result=TRANSIENT_ERROR)
    trace.wait("lost", ctrl)[0].expect(count=3)
    for count, entry in enumerate(trace.wait("entry", ctrl, 4), 5):
        entry.expect(**FIELDS, error_count=count, sct=2, sc=0x81, class_=CLASSES.index("media"),
                     trigger=TRIGGERS.index("aen"))
    printed = trace.lines()
    assert printed[0].startswith(f"{SYSTEM}_aen:"), printed
    for word in "media", "unrecovered_read_error", "read":
        assert re.search(rf"\b{word}\b", trace.lines(f"{SYSTEM}_entry")[0]), printed


def test_a_failed_fetch_is_traced_with_its_status() -> None:
    drive, ctrl = watched_drive("set record=0")
    ctrl.refresh()
    trace = Trace()
    drive.command("fault log fail status=0x4109")
    ctrl.admin(BAD_IDENTIFY)
    trace.wait("fetch", ctrl)[0].expect(trigger=TRIGGERS.index("command"), status=0x4109,
                                        new_entries=0)


def test_filters_work_on_the_numbers() -> None:
    drive, ctrl = watched_drive()
    trace = Trace(f"{SYSTEM}/{SYSTEM}_entry", f"class == {CLASSES.index('device')} && lba > 5")
    for status in STATUS_OF.values():
        drive.add(status_field=status, lba=5)
        drive.add(status_field=status, lba=6)
    ctrl.refresh()
    trace.wait("entry", ctrl)[0].expect(status_field=STATUS_OF["device"], lba=6)


def provoking_command() -> list[str]:
    """A command that makes all four events happen."""
    drive, ctrl = watched_drive("set slots=4", "entry status_field=2")
    drive.add(n=6, **FIELDS)
    drive.command(f"set refire={TRANSIENT_ERROR}")  # The refresh will raise it.
    stats = f"{ctrl.path}/error_log_stats"
    return ["sh", "-c", f"echo 1 >{ctrl.path}/error_log_refresh; "
            f"until read n <{stats}/aen_count && [ $n -gt 1 ]; do sleep 0.05; done"]


def assert_printed_by_name(report: str) -> None:
    assert "FAILED TO PARSE" not in report, report
    for event, words in (("entry", ("media", "unrecovered_read_error", "read", "refresh")),
                         ("aen", ("0x00010400",)), ("lost", ("2",)), ("fetch", ("refresh",))):
        match = re.search(rf"{SYSTEM}_{event}: (.*)", report)
        assert match, f"no {event} event in:\n{report}"
        for word in words:
            assert re.search(rf"\b{word}\b", match[1]), f"no {word} in {match[0]!r}"


@marks.stock_kernel
def test_perf_script_prints_names() -> None:
    run("perf", "record", "--no-buildid", "--no-bpf-event", "--synth=no", "-o", "/tmp/perf.data",
        "-a", "-e", f"{SYSTEM}:*", "--", *provoking_command())
    assert_printed_by_name(run("perf", "script", "-i", "/tmp/perf.data", "-F", "event,trace"))


def test_trace_cmd_prints_names() -> None:
    command = provoking_command()
    defer(lambda: run("trace-cmd", "reset"))
    run("trace-cmd", "record", "-o", "/tmp/trace.dat", "-e", SYSTEM, *command)
    assert_printed_by_name(run("trace-cmd", "report", "-i", "/tmp/trace.dat"))
