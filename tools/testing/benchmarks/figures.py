# SPDX-License-Identifier: GPL-2.0
"""Summing up rounds, and printing them."""

import math
import time
from collections.abc import Callable, Iterable, Sequence
from statistics import median


def timed(call: Callable[[], object]) -> float:
    """The milliseconds that a call takes."""
    start = time.monotonic_ns()
    call()
    return (time.monotonic_ns() - start) / 1e6


def ratios(above: Iterable[float], below: Iterable[float]) -> list[float]:
    """Round by round, so that a drift in the machine's speed cancels."""
    return [a / b for a, b in zip(above, below, strict=True)]


def percentile(values: Sequence[float], rank: int) -> float:
    return sorted(values)[math.ceil(len(values) * rank / 100) - 1]


def number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def spread(values: Sequence[float], unit: str = "") -> str:
    return f"{number(median(values))}{unit} [{number(min(values))}, {number(max(values))}]"


def show(what: str, figure: str, target: str = "", met: bool = False) -> None:
    verdict = f"{'met' if met else 'MISSED'}: {target}" if target else ""
    print(f"  {what:44} {figure:28} {verdict}".rstrip(), flush=True)


def at_most(what: str, values: Sequence[float], limit: float, unit: str = "") -> None:
    show(what, spread(values, unit), f"at most {limit:g}{unit}", median(values) <= limit)


def at_least(what: str, values: Sequence[float], limit: float, unit: str = "") -> None:
    show(what, spread(values, unit), f"at least {limit:g}{unit}", median(values) >= limit)


def none(what: str, count: float) -> None:
    show(what, number(count), "none", count == 0)
