import json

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
