# SPDX-License-Identifier: GPL-2.0
"""How much of a burst of errors is caught."""

import os
import struct
from collections import Counter
from itertools import pairwise

from harness import module
from harness.check import equal
from harness.cleanup import scope
from harness.controller import Controller
from harness.bursts import burst
from harness.nvmet import SLOTS, Target
from harness.programs import Program, scratch_folder
from harness.system import read_bytes

from .figures import at_most, none, show, spread

ERRORS = 100_000
# A burst is long, so its parts stand for rounds.
PARTS = 5
PART = ERRORS // PARTS


def by_module(ctrl: Controller, errors: int, senders: int, who: str) -> list[float]:
    """Shows a burst's rate and losses, and returns each part's fetches for 10 errors."""
    ctrl.refresh()
    before = ctrl.stats()
    part, fetches, rates = errors // PARTS, [before.number("fetch_count")], []
    for _ in range(PARTS):
        rates.append(part / burst(ctrl, part, senders))
        fetches.append(ctrl.stat("fetch_count"))
    ctrl.refresh()
    captured, lost = (ctrl.stat(name) - before.number(name)
                      for name in ("entry_count", "lost_count"))
    equal(captured + lost, errors, "entries captured or lost")
    show(f"{who}: errors a second", spread(rates))
    none(f"{who}: lost of {errors:,}", lost)
    return [10 * (end - start) / part for start, end in pairwise(fetches)]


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


def failing_commands() -> None:
    """100,000 failing commands at full speed, on nvmet with 128 slots"""
    # With one queue the block layer puts a scheduler in front, which halves the speed.
    single, ctrl = Target().connect(), Target().connect(nr_io_queues=os.cpu_count())
    module.load()
    for each, senders, who in ((ctrl, 1, "one sender"), (ctrl, 4, "four senders"),
                               (single, 4, "four on one queue")):
        each.char_device()
        each.wait_attached()
        at_most(f"{who}: fetches for 10 errors", by_module(each, ERRORS, senders, who), 1)
    module.unload()
    for pause, how in (("sleep 1", "once a second"), (":", "in a tight loop")):
        with scope():
            shares = by_poller(ctrl, pause)
        show(f"one sender: nvme-cli {how} sees", spread(shares, "%"))
