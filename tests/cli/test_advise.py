import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from typer.testing import CliRunner

from dpdq import theory
from dpdq.cli import app


def advise(*options):
    return CliRunner().invoke(app, ["advise", "--dim=50", "--n-p=1000", "--n-q=100", *options])


def test_the_text_gives_the_numbers_and_the_assumption():
    result = advise("--signal=1", "--criterion=J")
    best = theory.optimal_ridge("variational", 1, 0.05, 0.5, "J")
    assert f"variational {best.ridge:.3g} {best.risk:.4g} does not exist" in " ".join(
        result.stdout.split()
    )
    assert "The variational estimator wins" in result.stdout
    assert "assumes the Gaussian location model" in result.stdout


def test_json_is_strict_when_the_best_ridge_is_infinite():
    advice = json.loads(advise("--signal=0", "--json").stdout, parse_constant=pytest.fail)
    assert set(advice["estimators"]) == {"variational", "spectral", "nuclear"}
    assert advice["estimators"]["spectral"]["ridge"] is None


@pytest.mark.parametrize("options", [["--signal=nan"], ["--signal=1", "--target-risk=-1"]])
def test_bad_numbers(options):
    result = advise(*options)
    assert result.exit_code == 2
    assert "must be finite and 0 or more" in result.output


@pytest.fixture
def pilots(tmp_path, monkeypatch, rng):
    monkeypatch.chdir(tmp_path)
    tables = [
        pl.DataFrame({"x": rng.normal(shift, 1, n), "plan": rng.choice(["a", "b"], n), "y": shift})
        for n, shift in [(300, 1), (60, 0)]
    ]
    tables[0].write_csv("p.csv")
    tables[1].write_parquet("q.parquet")
    return [table.drop("y") for table in tables]


def test_pilot_tables_give_the_curve_of_the_function(pilots):
    words = ["advise", "p.csv", "q.parquet", "--ignore=y", "--factor=3"]
    found = json.loads(CliRunner().invoke(app, [*words, "--json"]).stdout)
    curve = theory.learning_curve(*pilots, factors=[3])
    assert np.allclose([at["gain"] for at in found["points"]], [at.gain for at in curve.points])
    assert str(curve) in CliRunner().invoke(app, [*words, "--plot=curve.png"]).stdout
    assert Path("curve.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.usefixtures("pilots")
@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("p.csv", "Give two pilot tables"),
        ("--dim=3 --n-p=10", "Missing: --n-q, --signal"),
        ("p.csv q.parquet --signal=0", "--signal applies only without tables"),
        ("--dim=3 --plot=curve.png", "--plot needs two pilot tables"),
        ("p.csv q.parquet --plot=p.csv", "Name a .png"),
    ],
)
def test_the_two_uses_do_not_mix(words, message):
    result = CliRunner().invoke(app, ["advise", *words.split()])
    assert result.exit_code == 2
    assert message in result.output
