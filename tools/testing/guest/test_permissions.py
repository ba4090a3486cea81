# SPDX-License-Identifier: GPL-2.0
"""What a user without privileges can do."""

import errno
import os

from harness.check import equal, fails_with
from harness.fake_drive import watched_drive
from harness.system import NOBODY, open_fd, read_bytes, unprivileged, write


def test_a_user_reads_the_counters_and_nothing_else() -> None:
    drive, ctrl = watched_drive("entry status_field=0x281")
    drive.wait(armed=1)
    drive.journal()
    stats = ctrl.stats()
    with unprivileged():
        equal(ctrl.stats(), stats)
        for name in "error_log", "error_log_raw", "error_log_failures", "error_log_refresh":
            for flags in os.O_RDONLY, os.O_WRONLY:
                with fails_with(errno.EACCES):
                    open_fd(f"{ctrl.path}/{name}", flags)
        for name in stats:
            with fails_with(errno.EACCES):
                write(f"{ctrl.path}/error_log_stats/{name}", 1)
    equal(drive.journal(), [], "the commands")


def test_a_group_can_be_given_the_log() -> None:
    _, ctrl = watched_drive("entry status_field=0x281")
    text = read_bytes(ctrl.error_log)
    assert text, "the history is empty"
    os.chown(ctrl.error_log, 0, NOBODY)
    with unprivileged():
        equal(read_bytes(ctrl.error_log), text)
