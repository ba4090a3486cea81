# SPDX-License-Identifier: GPL-2.0
"""The module's parameters."""

import errno

from harness import module
from harness.check import equal, fails_with
from harness.fake_drive import MEDIA, TRANSIENT_ERROR, watched_drive
from harness.kernel_log import KernelLog
from harness.passthru import BAD_IDENTIFY
from harness.qemu import watched_pcie
from harness.system import read, run
from harness.tracing import Probes

DEFAULTS = {"history": 512, "on_failure": 1, "poll_interval": 0, "pcie_max_entries": 64,
            "arm_aen": 0}


def test_modprobe_loads_with_the_defaults() -> None:
    module.unload()
    run("modprobe", module.NAME)
    values = {name: read(f"/sys/module/{module.NAME}/parameters/{name}") for name in DEFAULTS}
    equal(values, {name: str(value) for name, value in DEFAULTS.items()})
    run("rmmod", module.NAME)


def test_default_history_holds_512() -> None:
    drive, ctrl = watched_drive("set slots=256")
    for _ in range(3):
        drive.add(n=200, status_field=MEDIA)
        ctrl.refresh()
    equal(ctrl.error_counts(), list(range(600, 88, -1)))


def test_values_out_of_range_fail_the_load() -> None:
    for name, values, limits in (("history", (0, 15, 65537), ("16", "65536")),
                                 ("pcie_max_entries", (0, 257), ("1", "256")),
                                 ("on_failure", (2,), ("0", "1")),
                                 ("arm_aen", (2,), ("0", "1"))):
        for value in values:
            log = KernelLog()
            with fails_with(errno.EINVAL, errno.ERANGE):
                module.load(**{name: value})
            log.wait(name, *limits)
            assert not module.loaded()


def test_values_that_are_no_numbers_fail_the_load() -> None:
    for name, value in ("history", "many"), ("poll_interval", -1), ("poll_interval", 1 << 32):
        log = KernelLog()
        with fails_with(errno.EINVAL, errno.ERANGE):
            module.load(**{name: value})
        log.wait(name)


def test_the_limits_themselves_work() -> None:
    for history, entries in (16, 256), (65536, 1):
        equal(len(watched_pcie(history=history, pcie_max_entries=entries).raw()), 64, "the page")
        # Fabrics controllers are read whole.
        _, ctrl = watched_drive("set slots=256", "entry n=256 status_field=2", history=history,
                                pcie_max_entries=entries)
        ctrl.expect(entry_count=256, evicted_count=max(0, 256 - history))


def test_on_failure_0_stays_out_of_the_io_path() -> None:
    module.unload()
    probes = Probes()
    drive, ctrl = watched_drive(on_failure=0)
    equal(probes.registered(), {"nvme_async_event"}, "the probes")
    ctrl.admin(BAD_IDENTIFY)
    drive.expect_no_trigger(ctrl)
    drive.add(status_field=MEDIA, aen=TRANSIENT_ERROR)
    ctrl.wait_entries(3)[2].expect(status="invalid_field_in_command", cmd_opcode=None, pid=None)
