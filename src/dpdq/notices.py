"""Notices about the data. They are gathered as text, and become warnings at the public call.

The gathering is local to a thread or task, which `warnings.catch_warnings` is not.
"""

import inspect
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import ParamSpec, TypeVar

from dpdq.errors import DataWarning

P = ParamSpec("P")
R = TypeVar("R")

_gathered: ContextVar[list[str] | None] = ContextVar("dpdq notices", default=None)


def notify(*messages: str) -> None:
    """Hand notices to whoever is gathering them, or else warn from the user's own line."""
    gathered = _gathered.get()
    for message in messages:
        if gathered is None:
            warnings.warn(message, DataWarning, stacklevel=_depth_in_package())
        elif message not in gathered:
            gathered.append(message)


@contextmanager
def gathering() -> Iterator[list[str]]:
    """Keep the notices of a block in a list, for the caller to show, pass on or drop."""
    gathered: list[str] = []
    token = _gathered.set(gathered)
    try:
        yield gathered
    finally:
        _gathered.reset(token)


def warns_once(function: Callable[P, R]) -> Callable[P, R]:
    """Make a public function give each of its notices once, when it has its answer."""

    @wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        with gathering() as gathered:
            result = function(*args, **kwargs)
        notify(*gathered)
        return result

    return call


def _depth_in_package() -> int:
    frame, depth = inspect.currentframe(), 0
    while frame and frame.f_globals.get("__name__", "").startswith("dpdq."):
        frame, depth = frame.f_back, depth + 1
    return depth
