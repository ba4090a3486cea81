# SPDX-License-Identifier: GPL-2.0
"""How much of a burst of errors is caught."""

import os
import struct
import subprocess
from collections import Counter
from typing import NamedTuple

from harness import module
from harness.bursts import burst, burst_with_reads
from harness.check import equal
from harness.cleanup import scope
from harness.controller import Controller
from harness.lines import Fields
from harness.nvmet import SLOTS, Target, read_past_the_end
from harness.programs import Program, scratch_folder
from harness.system import read_bytes

from .figures import at_most, none, number, show, spread
from .versions import CURRENT, VERSIONS, in_turns, load

ERRORS = 100_000
ROUNDS = 5
# A poller gets one burst, whose parts stand for rounds.
PARTS = 5
PART = ERRORS // PARTS
STORM = 1_000_000
MEDIA_ERRORS = 50
CRITICAL = 2


class Outcome(NamedTuple):
    errors_a_second: float
    lost: int
    fetches_for_10: float


def by_module(ctrl: Controller, errors: int, senders: int) -> Outcome:
    ctrl.refresh()
    before = ctrl.stats()
    seconds = burst(ctrl, errors, senders)
    fetches = ctrl.stat("fetch_count") - before.number("fetch_count")
    ctrl.refresh()
    captured, lost = (ctrl.stat(name) - before.number(name)
                      for name in ("entry_count", "lost_count"))
    equal(captured + lost, errors, "entries captured or lost")
    return Outcome(errors / seconds, lost, 10 * fetches / errors)


def fast_target() -> Controller:
    """With only one queue the block layer puts a scheduler in front, which halves the speed."""
    return Target().connect(nr_io_queues=os.cpu_count())


def failing_commands() -> None:
    """100,000 failing commands at full speed, on nvmet with 128 slots"""
    ctrl = fast_target()
    for senders, who in (1, "one sender"), (4, "four senders"):
        def measure(version: str) -> Outcome:
            load(version, ctrl)
            return by_module(ctrl, ERRORS, senders)

        for version, rounds in in_turns(VERSIONS, ROUNDS, measure).items():
            rates, losses, fetches = zip(*rounds)
            lost = [100 * each / ERRORS for each in losses]
            show(f"{who}, {version}: errors a second", spread(rates))
            if version == CURRENT and senders > 1:
                at_most(f"{who}, {version}: lost", lost, 10, "%")
            else:
                show(f"{who}, {version}: lost", spread(lost, "%"))
            if version == CURRENT and senders == 1:
                none(f"{who}, {version}: lost in all rounds", sum(losses))
            if version == CURRENT:
                at_most(f"{who}, {version}: fetches for 10 errors", fetches, 1)


def faults_in_a_storm() -> None:
    """50 media errors among 1,000,000 rejected commands from four senders, on nvmet"""
    ctrl = fast_target()
    module.insert_equipment("media_errors")
    for turn, version in enumerate(VERSIONS):
        load(version, ctrl)
        reads = [read_past_the_end(turn * MEDIA_ERRORS + n) for n in range(MEDIA_ERRORS)]
        seconds = burst_with_reads(ctrl, STORM, 4, reads)

        def found(lines: list[Fields]) -> int:
            blocks = {line.number("cmd_slba") for line in lines
                      if line["class"] == "media" and "cmd_slba" in line}
            return len(blocks & {read.cdw10 for read in reads})

        show(f"{version}: errors a second", number(STORM / seconds))
        show(f"{version}: with their commands in error_log", str(found(ctrl.refreshed())))
        if version == CURRENT:
            recorded = found(ctrl.failures())
            show(f"{version}: in error_log_failures", str(recorded), f"all {MEDIA_ERRORS}",
                 recorded == MEDIA_ERRORS == ctrl.stat("failed_media_count"))
            check = subprocess.run(["nvme-errlog", "check", ctrl.name], capture_output=True)
            # A command line that is not understood can give the same status, but no verdict.
            show("the exit status of nvme-errlog check", str(check.returncode), "critical",
                 check.returncode == CRITICAL and ctrl.name.encode() in check.stdout)


def by_poller(ctrl: Controller, pause: str) -> list[float]:
    """The percentage of each part that nvme-cli sees, with one more read after the end."""
    pages = f"{scratch_folder()}/pages"
    poll = f"nvme error-log {ctrl.device} -e {SLOTS} -o binary >>{pages}"
    poller = Program("sh", "-ec", f"{poll}; echo started; "
                     f"until [ -e {pages}.stop ]; do {poll}; {pause}; done; {poll}")
    poller.wait_text("started")

    def counts() -> set[int]:
        return {count for count, in struct.iter_unpack("<Q56x", read_bytes(pages))}

    earlier = max(counts())
    burst(ctrl, ERRORS)
    open(f"{pages}.stop", "w").close()
    poller.finish()
    equal(max(counts()), earlier + ERRORS, "the last error count")
    seen = Counter((count - earlier - 1) // PART for count in counts())
    return [100 * seen[part] / PART for part in range(PARTS)]


def polling() -> None:
    """what polling with nvme-cli sees of 100,000 failing commands from one sender"""
    ctrl = fast_target()
    # The parts are counted from an entry that the poller has seen.
    burst(ctrl, 1)
    for pause, how in (("sleep 1", "once a second"), (":", "in a tight loop")):
        with scope():
            show(how, spread(by_poller(ctrl, pause), "%"))
