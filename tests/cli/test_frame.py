"""What every command shares: help, failures, notices and progress."""

import errno
import io
import json
import os
import subprocess
import sys
import warnings

import numpy as np
import pytest
from typer.testing import CliRunner

import dpdq
from dpdq.cli import app, output
from dpdq.progress import tracked


@pytest.mark.parametrize("command", ["compare", "weights", "fit", "score", "mi"])
def test_help_has_an_example_and_the_shared_flags(command):
    shown = CliRunner().invoke(app, [command, "--help"]).stdout
    assert f"  dpdq {command} " in shown.partition("Example")[2]
    assert all(flag in shown for flag in ("--json", "--seed", "--separator", "--day-first"))


def test_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "dpdq", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numpy", "scipy", "sklearn", "polars", "matplotlib"}


def test_version():
    assert CliRunner().invoke(app, ["--version"]).stdout == f"dpdq {dpdq.__version__}\n"


@pytest.mark.parametrize(
    ("failure", "status", "message"),
    [
        (dpdq.ConvergenceError("It stalled."), 2, "Error: It stalled.\n"),
        (OSError(errno.ENOSPC, "Disk full", "w.csv"), 2, "Error: w.csv: Disk full.\n"),
        (MemoryError(), 2, "not enough memory"),
        (ZeroDivisionError("oops"), 2, "ZeroDivisionError: oops"),
        (BaseException("panic"), 2, "failed unexpectedly"),
        (KeyboardInterrupt(), 130, "Interrupted.\n"),
    ],
)
def test_failures_end_in_one_line(failure, status, message, capsys):
    with pytest.raises(SystemExit) as ended, output.plain_failures():
        raise failure
    printed = capsys.readouterr().err
    assert (ended.value.code, printed.count("\n")) == (status, 1)
    assert message in printed


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes")
@pytest.mark.parametrize("words", [["--version"], ["compare", "--help"]])
def test_a_closed_pipe_ends_quietly_and_is_not_taken_for_the_gate(words):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run(
        [sys.executable, "-m", "dpdq", *words], stdout=writer, stderr=subprocess.PIPE
    )
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


def test_a_warning_is_one_notice(capsys):
    with output.plain_notices():
        for _ in range(2):
            warnings.warn("[bold]Odd\x1b[0m", dpdq.DataWarning, stacklevel=1)
    assert capsys.readouterr().err == "Note: [bold]Odd\\x1b[0m\n"


def test_json_is_strict(capsys):
    output.say_json({"a": np.array([1.0, np.inf]), "b": {"c": float("nan"), "d": np.int64(2)}})
    assert json.loads(capsys.readouterr().out) == {"a": [1, None], "b": {"c": None, "d": 2}}


@pytest.mark.parametrize("is_terminal", [False, True])
def test_progress_shows_on_a_terminal_only(is_terminal, monkeypatch):
    stderr = io.StringIO()
    stderr.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", stderr)
    monkeypatch.setenv("TERM", "xterm")
    with output.progress_bar("Starting"):
        next(tracked(range(3), "Reading [x].csv", 3))
    assert ("Reading [x].csv" in stderr.getvalue()) == is_terminal


# A command like `score`, without the imports that take seconds.
SMALL_COMMAND = """
import os, signal
from dpdq.cli import app, main, options
from dpdq.cli.output import notice, say
from dpdq.io.atomic import atomic_write

@app.command()
@options.reads_tables
def small(output: str, stop: bool = False, *, reading):
    notice("odd")
    with atomic_write(output) as file:
        file.write(b"rows\\n")
        if stop:
            os.kill(os.getpid(), signal.SIGTERM)
    say("summary")

main()
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
@pytest.mark.parametrize(
    ("line", "printed"),
    [
        ("echo earlier > log; small /dev/stdout >> log; cat log", "earlier rows"),
        ("echo earlier > log; small /dev/fd/3 3>> log; cat log", "summary earlier rows"),
        ("small - | cat; ls", "rows"),
        ("small out 2>&-; echo $?; cat out", "summary 0 rows"),
        ("small out 2> /dev/full; echo $?", "summary 0"),
        ("small out > /dev/full; echo $?; small out >&-; echo $?", "2 2"),
        ("small --help > /dev/full; echo $?; small --wrong 2> /dev/full; echo $?", "2 2"),
        ("DPDQ_TRACEBACK=1 small gone/out; echo $?", "2"),
        ("small out --stop; echo $?; ls -A", "143"),
    ],
)
def test_streams_and_exit_statuses(line, printed, tmp_path):
    script = f'small() {{ "$PYTHON" -c "$CODE" small "$@"; }}; {line}'
    settings = {"PYTHON": sys.executable, "CODE": SMALL_COMMAND, "PYTHONUNBUFFERED": ""}
    done = subprocess.run(
        ["sh", "-c", script], cwd=tmp_path, env=os.environ | settings, capture_output=True
    )
    assert done.stdout.decode().split() == printed.split()
