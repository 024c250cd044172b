"""The gates of `dpdq compare`, and its flags for rows that are not independent."""

import json

import numpy as np
import polars as pl
import pytest
from typer.testing import CliRunner

from dpdq.cli import app


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Write the tables as a.csv and b.csv, and compare them."""
    monkeypatch.chdir(tmp_path)

    def compare(tables, flags, status=0):
        paths = ["a.csv", "b.csv"][: len(tables)]
        for path, table in zip(paths, tables, strict=True):
            pl.DataFrame(table).write_csv(path)
        result = CliRunner().invoke(app, ["compare", *paths, *flags.split()])
        assert result.exit_code == status, result.stderr
        return result

    return compare


def test_a_change_of_schema_trips_its_own_gate_only(run, rng):
    old = {"x": rng.normal(size=40), "size": rng.normal(size=40)}
    new = {"x": old["x"], "size": ["small", "large"] * 20}
    assert "'size' was a number" in run([old, new], "--fail-above 0.1").stdout
    assert "The schema changed, in 'size'" in run([old, new], "--fail-on-schema", 1).stderr
    run([old, old], "--fail-on-schema")


def test_a_limit_beyond_the_ceiling_is_pointed_out_and_no_overlap_trips_it(run, rng):
    old, near, far = ({"x": rng.normal(mean, size=60)} for mean in (0, 1, 50))
    assert "never passes" in run([old, near], "--fail-above 5").stderr
    tripped = run([old, far], "--fail-above 5 --json", 1)
    assert "do not overlap" in tripped.stderr
    found = json.loads(tripped.stdout)
    assert found["divergence"]["lower_bound"] == pytest.approx(
        found["lower_bound_ceiling"], abs=0.2
    )


def panel(rng):
    subject = rng.permutation(np.arange(400) % 40)
    x = rng.normal(size=40)[subject] + rng.normal(0, 0.2, 400)
    return {"Subject": subject, "arm": subject % 2, "x": x, "w": rng.uniform(1, 2, 400)}


def test_groups_and_weights_hold_in_a_split_and_sampled_table(run, rng):
    flags = "--by arm --group subject --ignore subject --weight w --max-rows 150 --json"
    found = json.loads(run([panel(rng)], flags).stdout)
    assert found["sampling"]["groups"] == {"reference": 20, "current": 20}
    assert [column["name"] for column in found["columns"]] == ["x"]
    assert found["pvalue"] > 0.05


def test_a_missing_group_is_named_by_its_row_in_the_file(run, rng):
    table = panel(rng)
    table["Subject"] = [*table["Subject"][:350].tolist(), *[None] * 50]
    refused = run([table], "--by arm --group subject --max-rows 100", 2)
    assert "no value in row 351 of a.csv" in refused.stderr
    assert "cannot both split" in run([table], "--by arm --group ARM", 2).stderr
