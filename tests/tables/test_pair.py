import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from dpdq import InputError
from dpdq.tables.pair import prepare


def align(current, reference, ignore):
    roles = ("current", "reference")
    return prepare(current, reference, roles=roles, ignore=ignore, strict=False)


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
    assert "' year'" in aligned.notices[0]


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
        ({"wage": [1.0, 3.0]}, (), "sample has 'income'.* has 'wage'"),
        ({"income": [1.0]}, (), "current has only one row"),
        (np.ones((3, 2)), (), "current has 2 columns and reference has 1"),
    ],
)
def test_bad_input_is_named(current, ignore, message):
    with pytest.raises(InputError, match=message):
        align(current, {"income": [1.0, 2.0, 4.0]}, ignore)


def test_nothing_but_identifiers_leaves_no_column_and_the_reason():
    names = {"name": [f"row {k}" for k in range(40)]}
    pair = align(names, names, ())
    assert pair.kept == ()
    assert "identifier" in reasons(pair)["name"]


def test_names_match_as_they_do_in_files(rng):
    pair = prepare(table(rng, "Bill length"), table(rng, "bill_length"))
    assert pair.p.names == pair.q.names == ("bill_length",)


def test_every_change_of_schema_is_listed(rng):
    keys = [f"u{k}" for k in range(40)]
    reference = table(rng, "x", "gone", "retyped", "drained") | {"key": keys, "late": [None] * 40}
    current = table(rng, "x", "new", "late") | {
        "retyped": ["low", "high"] * 20,
        "drained": [None] * 40,
        "key": [None] * 40,
    }
    found = {change.name: change.change for change in align(current, reference, ()).schema_changes}
    assert found == {
        "gone": "removed",
        "new": "added",
        "retyped": "type",
        "drained": "emptied",
        "key": "emptied",
        "late": "filled",
    }


def test_an_identifier_that_loses_some_of_its_cells_is_a_change(rng):
    keys = [f"u{k}" for k in range(400)]
    pair = align({"key": keys[:120] + [None] * 80}, {"key": keys[200:]}, ())
    assert [change.description for change in pair.schema_changes] == ["went from 0% to 40% missing"]


def test_a_change_of_type_is_refused_where_a_fit_needs_the_column():
    with pytest.raises(InputError, match="number in q but a category in p"):
        prepare({"income": ["low", "high"]}, {"income": [1.0, 2.0, 4.0]})


def test_groups_and_weights_are_taken_out_of_the_columns():
    p = {"x": [1.0, 2, 3], "Who": ["a", "a", "b"], "w": [1, 2, 3]}
    q = {"x": [1.0, 5], "who": ["b", "c"], "w": [4, 5]}
    pair = prepare(p, q, group="who", weight="w")
    assert pair.p.names == ("x",)
    assert pair.units.unit.tolist() == [0, 0, 1, 1, 2]
    assert pair.weights.tolist() == [1, 2, 3, 4, 5]


def test_arrays_of_weights_follow_the_order_of_the_call():
    pair = prepare([1.0, 2, 3], [4.0, 5], weight=([7, 8], [1, 2, 3]), q_first=True)
    assert pair.weights.tolist() == [1, 2, 3, 7, 8]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"group": "who"}, "group of row 1 of q .* is missing"),
        ({"time": "who"}, "time (of|in) row . of [pq]"),
        ({"group": "whom"}, "Did you mean 'who'"),
        ({"group": [1, 2, 3]}, "a pair of arrays"),
        ({"group": ([1, 2], [1, 2, 3])}, "each of the 3 rows of p"),
        ({"weight": "who"}, "'who' is a category"),
    ],
)
def test_a_bad_group_time_or_weight_is_named(arguments, message):
    p, q = ({"x": [1.0, 2, 3], "who": who} for who in (["a", "b", "c"], ["a", None, "c"]))
    with pytest.raises(InputError, match=message):
        prepare(p, q, **arguments)


def test_a_part_keeps_the_screening_of_the_whole():
    p, q = ({"x": np.r_[np.zeros(30), first], "y": np.ones(31)} for first in (1.0, 2.0))
    part = prepare(p, q).take(np.r_[0:10, 31:41])
    assert part.kept == ("x",)
