"""What the commands print: results on stdout; notices, errors and progress on stderr."""

import errno
import json
import math
import os
import re
import signal
import sys
import traceback
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from threading import current_thread, main_thread
from typing import TextIO

import typer

from dpdq.errors import ConvergenceError, DataWarning, InputError
from dpdq.progress import listening

GATE_TRIPPED, BAD_INPUT, INTERRUPTED, PIPE_CLOSED, TERMINATED = 1, 2, 130, 141, 143
_MOST_NOTICES = 60
_notices: ContextVar[list[str]] = ContextVar("dpdq notices")
_stdout_is_taken = ContextVar("dpdq stdout", default=False)

# Control characters other than tab and newline, and the marks that reorder a line of text.
_CONTROLS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def say(text: str) -> None:
    """Print a result as plain text: no markup is read, and terminal escapes are spelt out."""
    if _stdout_is_taken.get():
        _tell(text)
    elif sys.stdout is None:
        raise OSError(errno.EBADF, "It is closed", "stdout")
    else:
        _write(text, sys.stdout)


@contextmanager
def stdout_taken(taken: bool) -> Iterator[None]:
    """While an output file goes to stdout, results go to stderr, so as not to become its rows."""
    token = _stdout_is_taken.set(taken)
    try:
        yield
    finally:
        _stdout_is_taken.reset(token)


def say_json(result: Mapping[str, object]) -> None:
    """Print strict JSON, in which a number that is not finite is null."""
    say(json.dumps(_finite(result), indent=2, allow_nan=False))


def notice(text: str) -> None:
    """Print a notice, unless the running command has already given it, or too many."""
    given = _notices.get([])
    if text not in given and len(given) <= _MOST_NOTICES:
        given.append(text if len(given) < _MOST_NOTICES else "Further notes are not shown.")
        _tell(f"Note: {given[-1]}")


def notices() -> list[str]:
    """The notices that the running command has given."""
    return list(_notices.get([]))


def _tell(text: str) -> None:
    """Print on stderr. If nobody can read it, the work goes on."""
    try:
        _write(text, sys.stderr)
    except OSError:
        _flush_or_discard(sys.stderr)


def _flush_or_discard(stream: TextIO | None) -> None:
    """Python flushes once more as it exits, and a failure then would change the exit status."""
    if stream is not None:
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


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
    if sys.stderr is None:  # It was closed, as by 2>&-.
        sys.stderr = os.fdopen(os.open(os.devnull, os.O_WRONLY), "w", encoding="utf-8")
    try:
        with _exit_on_sigterm():
            yield
    except (typer.Exit, SystemExit):
        raise
    except (KeyboardInterrupt, typer.Abort):
        _tell("Interrupted.")
        raise SystemExit(INTERRUPTED) from None
    except BrokenPipeError:
        raise SystemExit(PIPE_CLOSED) from None
    except BaseException as error:  # A panic in Polars is not an Exception.
        if hasattr(error, "format_message") and hasattr(error, "show"):
            with suppress(OSError):
                error.show()  # Typer prints a usage error with the usage.
        elif os.environ.get("DPDQ_TRACEBACK"):
            _tell(traceback.format_exc())
        else:
            _tell(f"Error: {_explained(error)}")
        raise SystemExit(BAD_INPUT) from None
    finally:
        _flush_or_discard(sys.stdout)
        _flush_or_discard(sys.stderr)


@contextmanager
def _exit_on_sigterm() -> Iterator[None]:
    """Let a job that is stopped remove its temporary files."""
    if current_thread() is not main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, lambda *_: sys.exit(TERMINATED))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def _explained(error: BaseException) -> str:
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
