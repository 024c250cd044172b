"""What the commands print: results on stdout; notices, errors and progress on stderr."""

import json
import math
import os
import re
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TextIO

import typer

from dpdq.errors import ConvergenceError, DataWarning, InputError
from dpdq.progress import listening

GATE_TRIPPED, BAD_INPUT, INTERRUPTED, PIPE_CLOSED = 1, 2, 130, 141
_MOST_NOTICES = 60
_notices: ContextVar[list[str]] = ContextVar("dpdq notices")

# Control characters other than tab and newline, and the marks that reorder a line of text.
_CONTROLS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def say(text: str) -> None:
    """Print a result as plain text: no markup is read, and terminal escapes are spelt out."""
    _write(text, sys.stdout)


def say_json(result: Mapping[str, object]) -> None:
    """Print strict JSON, in which a number that is not finite is null."""
    say(json.dumps(_finite(result), indent=2, allow_nan=False))


def notice(text: str) -> None:
    """Print a notice, unless the running command has already given it, or too many."""
    given = _notices.get([])
    if text not in given and len(given) <= _MOST_NOTICES:
        given.append(text if len(given) < _MOST_NOTICES else "Further notes are not shown.")
        _write(f"Note: {given[-1]}", sys.stderr)


def notices() -> list[str]:
    """The notices that the running command has given."""
    return list(_notices.get([]))


def _write(text: str, stream: TextIO) -> None:
    shown = _CONTROLS.sub(lambda match: ascii(match[0])[1:-1], text)
    encoding = stream.encoding or "utf-8"
    print(shown.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def _finite(value: object) -> object:
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    if hasattr(value, "tolist"):
        return _finite(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value


@contextmanager
def progress_bar(label: str) -> Iterator[None]:
    """A bar on stderr, if that is a terminal. It follows the steps that the library reports."""
    if not sys.stderr.isatty():
        yield
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    console = Console(stderr=True, soft_wrap=True)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=None)

        def update(label: str, share: float | None) -> None:
            bar.tasks[0].total = None if share is None else 1.0
            bar.update(task, description=_CONTROLS.sub("?", label), completed=share or 0.0)

        def follow(what: str, done: int, total: int) -> None:
            update(*((what, done / total) if done < total else (label, None)))

        with listening(follow):
            yield


@contextmanager
def plain_notices() -> Iterator[None]:
    """Show each warning as a notice with no file name or line of code."""
    token = _notices.set([])
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", DataWarning)
            warnings.showwarning = lambda message, *where, **more: notice(str(message))
            yield
    finally:
        _notices.reset(token)


@contextmanager
def plain_failures() -> Iterator[None]:
    """End every failure with one message and an exit status that the gate's cannot be taken for."""
    try:
        yield
    except KeyboardInterrupt:
        _write("Interrupted.", sys.stderr)
        raise SystemExit(INTERRUPTED) from None
    except BrokenPipeError:
        # Python flushes stdout once more as it exits, which would fail aloud.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise SystemExit(PIPE_CLOSED) from None
    except (typer.Exit, typer.Abort):
        raise
    except Exception as error:
        if hasattr(error, "format_message") or os.environ.get("DPDQ_TRACEBACK"):
            raise  # Usage errors are Typer's to print.
        _write(f"Error: {_explained(error)}", sys.stderr)
        raise SystemExit(BAD_INPUT) from None


def _explained(error: Exception) -> str:
    if isinstance(error, InputError | ConvergenceError):
        return str(error)
    if isinstance(error, OSError):
        return f"{error.filename}: {error.strerror}." if error.filename else str(error)
    if isinstance(error, MemoryError):
        return "There is not enough memory. Use fewer rows or columns."
    return (
        f"dpdq failed unexpectedly ({type(error).__name__}: {error}). "
        "Set DPDQ_TRACEBACK=1 to see where, and please report it."
    )
