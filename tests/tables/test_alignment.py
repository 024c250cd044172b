import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from dpdq import InputError
from dpdq.tables.alignment import align


def table(rng, *names):
    return {name: rng.normal(size=40) for name in names}


def reasons(aligned):
    return {column.name: column.reason for column in aligned.left_out}


def test_columns_are_matched_by_name_and_the_odd_ones_left_out(rng):
    current, reference = table(rng, " year", "b", "a", "new"), table(rng, "a", "b", "YEAR", "old")
    aligned = align(current, reference, ())
    assert aligned.kept == ("a", "b", "YEAR")
    assert aligned.p.column(2).values.tolist() == current[" year"].tolist()
    assert reasons(aligned) == {
        "old": "only the reference sample has it",
        "new": "only the current sample has it",
    }
    assert "' year'" in aligned.notes[0]


def test_an_ambiguous_spelling_is_not_matched(rng):
    aligned = align(table(rng, "a", "ab", "AB"), table(rng, "a", "Ab"), ())
    assert (aligned.kept, set(reasons(aligned))) == (("a",), {"ab", "AB", "Ab"})


@pytest.mark.parametrize("kind", [dict, pd.DataFrame, pl.DataFrame, pa.table])
def test_an_ignored_column_is_not_even_read(rng, kind):
    current, reference = (
        kind(table(rng, "a") | {"tags": [[1]] * 39 + [[1, 2]], "ratio": [np.inf] * 40})
        for _ in range(2)
    )
    aligned = align(current, reference, ["tags", "RATIO"])
    assert (aligned.kept, set(reasons(aligned))) == (("a",), {"tags", "ratio"})


@pytest.mark.parametrize("name", ["YEAR", "Year", "year"])
def test_ignoring_one_spelling_ignores_its_twin(rng, name):
    aligned = align(table(rng, "a", "Year"), table(rng, "a", "YEAR"), name)
    assert (aligned.kept, set(reasons(aligned).values())) == (("a",), {"you asked to ignore it"})


def test_ignoring_spares_a_namesake_in_another_case(rng):
    assert align(table(rng, "id", "ID"), table(rng, "id", "ID"), ["id"]).kept == ("ID",)


def test_an_arrays_columns_are_ignored_by_their_given_names(rng):
    assert align(*rng.normal(size=(2, 40, 3)), ["x1"]).kept == ("x0", "x2")


@pytest.mark.parametrize(
    ("current", "ignore", "message"),
    [
        ({"income": [1.0, 3.0, 2.5]}, ["incme"], "Did you mean 'income'"),
        ({"income": [1.0, 3.0, 2.5]}, ["income"], "No column is left"),
        ({"wage": [1.0, 3.0]}, (), "reference has 'income'.* has 'wage'"),
        ({"income": [1.0, np.inf]}, (), "current has an infinite value in column 'income', row 1"),
        ({"income": [1.0]}, (), "current has only one row"),
        ({"income": ["low", "high"]}, (), "number in reference but a category in current"),
        (np.ones((3, 2)), (), "current has 2 columns and reference has 1"),
    ],
)
def test_bad_input_is_named(current, ignore, message):
    with pytest.raises(InputError, match=message):
        align(current, {"income": [1.0, 2.0, 4.0]}, ignore)


def test_nothing_but_identifiers_is_an_error_with_the_reason():
    names = {"name": [f"row {k}" for k in range(40)]}
    with pytest.raises(InputError, match="'name': it looks like an identifier"):
        align(names, names, ())
