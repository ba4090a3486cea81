# SPDX-License-Identifier: GPL-2.0
"""Undoing set-up, last first."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

_scopes: list[ExitStack] = []


@contextmanager
def scope() -> Iterator[None]:
    """Runs everything that is deferred within it when it ends, even if some of that fails."""
    with ExitStack() as stack:
        _scopes.append(stack)
        stack.callback(_scopes.pop)
        yield


def defer(undo: Callable[[], object]) -> None:
    if not _scopes:
        raise RuntimeError("set-up needs an enclosing `with scope():`")
    _scopes[-1].callback(undo)
