# SPDX-License-Identifier: GPL-2.0
"""How much of a burst of errors is caught."""

import struct

from harness import module
from harness.check import equal
from harness.cleanup import scope
from harness.controller import Controller
from harness.bursts import burst
from harness.nvmet import SLOTS, Target
from harness.programs import Program, scratch_folder
from harness.system import read_bytes

from .figures import at_most, none, show, spread

ROUNDS = 3
ERRORS = 100_000


def by_module(ctrl: Controller, errors: int, senders: int = 1) -> tuple[int, int, float]:
    """The entries that were lost of a burst, the fetches that it took, and its rate."""
    ctrl.refresh()
    before = ctrl.stats()
    seconds = burst(ctrl, errors, senders)
    ctrl.refresh()
    after = ctrl.stats()
    captured, lost, fetches = (after.number(name) - before.number(name)
                               for name in ("entry_count", "lost_count", "fetch_count"))
    equal(captured + lost, errors, "entries captured or lost")
    return lost, fetches, errors / seconds


def by_poller(ctrl: Controller, pause: str) -> float:
    """The percentage of a burst that nvme-cli sees, with one more read after its end."""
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
    return 100 * sum(count > earlier for count in counts()) / ERRORS


def failing_commands() -> None:
    """100,000 failing commands at full speed, on nvmet with 128 slots"""
    ctrl = Target().connect()
    ctrl.char_device()
    module.load()
    ctrl.wait_attached()
    for senders, who in ((1, "one sender"), (4, "four senders")):
        lost, fetches, rates = zip(*(by_module(ctrl, ERRORS, senders) for _ in range(ROUNDS)))
        show(f"{who}: errors a second", spread(rates))
        none(f"{who}: lost in all {ROUNDS} rounds", sum(lost))
        at_most(f"{who}: fetches for 10 errors", [10 * n / ERRORS for n in fetches], 1)
    module.unload()
    for pause, how in (("sleep 1", "once a second"), (":", "in a tight loop")):
        with scope():
            shares = [by_poller(ctrl, pause) for _ in range(ROUNDS)]
        show(f"one sender: nvme-cli {how} sees", spread(shares, "%"))
