# SPDX-License-Identifier: GPL-2.0
"""What the module costs a healthy drive."""

import json
import math
from statistics import mean, stdev

from harness import module
from harness.check import equal
from harness.controller import Controller
from harness.qemu import pcie_controller
from harness.system import run

from .figures import ratios, show, spread

ROUNDS = 12
# Student's t for 95% and ROUNDS - 1 degrees of freedom.
T_95 = 2.201
BASE = "not loaded"
# The module's parameters. The second arm without it shows what chance alone does.
ARMS = {BASE: None, "loaded": {}, "on_failure=0": {"on_failure": 0}, "not loaded again": None}


def reads_a_second(ctrl: Controller, parameters: dict[str, int] | None) -> float:
    module.unload()
    if parameters is not None:
        module.load(**parameters)
        ctrl.wait_attached()
    job = json.loads(run(
        "fio", "--name=reads", f"--filename={ctrl.block_device()}", "--readonly", "--rw=randread",
        "--bs=4k", "--direct=1", "--ioengine=io_uring", "--iodepth=16", "--thread", "--time_based",
        "--ramp_time=100ms", "--runtime=700ms", "--gtod_reduce=1", "--output-format=json"
    ))["jobs"][0]
    equal(job["error"], 0, "fio's error")
    return float(job["read"]["iops"])


def random_reads() -> None:
    """4 KiB random reads with fio at depth 16, on QEMU's PCIe controller"""
    ctrl = pcie_controller()
    reads_a_second(ctrl, None)
    names = list(ARMS)
    rates: dict[str, list[float]] = {name: [] for name in names}
    for turn in range(ROUNDS):
        for place in range(len(names)):
            name = names[(turn + place) % len(names)]
            rates[name].append(reads_a_second(ctrl, ARMS[name]))

    show(f"{BASE}: reads a second", spread(rates[BASE]))
    for name in names[1:]:
        changes = [100 * math.log(ratio) for ratio in ratios(rates[name], rates[BASE])]
        change, noise = mean(changes), T_95 * stdev(changes) / math.sqrt(ROUNDS)
        show(f"{name}: mean change, 95% interval", f"{change:+.1f}% ± {noise:.1f}%",
             "" if ARMS[name] is None else "within 1% or the noise", -change <= max(1, noise))
