import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse

from dpdq import DataWarning, InputError, TwoSampleResult, two_sample_test


@pytest.fixture
def pair(rng):
    """A shift slight enough that any change in the method would move the p-value."""
    return rng.normal(0.1, size=(80, 3)), rng.normal(size=(120, 3))


def mixed(rng, n):
    size = np.where(rng.random(n) < 0.2, np.nan, rng.poisson(2, n))
    return {"size": size, "kind": rng.choice(list("aaabbc"), n), "cost": rng.lognormal(0, 3, n)}


@pytest.mark.filterwarnings("ignore::dpdq.DataWarning")
@pytest.mark.parametrize(
    "draw",
    [mixed, lambda rng, n: rng.random((n, 3)) < 0.4, lambda rng, n: rng.normal(size=n)],
    ids=["mixed", "binary", "normal"],
)
def test_level_with_ties_and_unequal_sizes(rng, draw):
    results = (
        two_sample_test(draw(rng, 8), draw(rng, 30), n_resamples=499, rng=rng) for _ in range(80)
    )
    pvalues = np.array([result.pvalue for result in results])
    assert np.mean(pvalues <= 0.05) <= 0.125
    assert 0.4 < pvalues.mean() < 0.63


SHIFTS = {
    "location": lambda x, rng: x + np.array([0.7, 0, 0, 0]),
    "scale": lambda x, rng: x * [1, 1.8, 1, 1],
    "correlation": lambda x, rng: np.column_stack([x[:, :3], 0.8 * x[:, 0] + 0.6 * x[:, 3]]),
    "modes": lambda x, rng: np.column_stack([x[:, :3], np.sign(x[:, 0] * x[:, 1]) + x[:, 3] / 4]),
    "tails": lambda x, rng: x / np.sqrt(rng.chisquare(3, (len(x), 1))),
}


@pytest.mark.parametrize("shift", SHIFTS.values(), ids=SHIFTS)
def test_finds_each_kind_of_shift(rng, shift):
    p, q = rng.normal(size=(2, 200, 4))
    assert two_sample_test(shift(p, rng), q).pvalue <= 0.005


@pytest.mark.parametrize("n_resamples", [1, 19, 999, 4999])
def test_a_huge_shift_gives_the_least_pvalue(rng, n_resamples):
    p, q = rng.normal(size=(2, 60, 2))
    assert two_sample_test(p + 2, q, n_resamples=n_resamples).pvalue == 1 / (n_resamples + 1)


def test_one_shifted_column_in_thousands(rng):
    p, q = rng.normal(size=(2, 50, 2000))
    p[:, 7] += 3
    assert two_sample_test(p, q, n_resamples=499).pvalue == 1 / 500


def test_few_rows_against_many_in_little_memory(rng):
    p, q = rng.normal(0.5, size=200), rng.normal(size=100_000)
    tracemalloc.start()
    pvalue = two_sample_test(p, q, n_resamples=499).pvalue
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert pvalue == 1 / 500
    assert peak < 100e6


def test_identical_samples_give_one(pair):
    assert two_sample_test(pair[0], pair[0]).pvalue == 1


def test_repeatable_and_seeded(pair):
    assert two_sample_test(*pair) == two_sample_test(*pair) != two_sample_test(*pair, rng=1)


def test_units_and_a_wild_cell_change_nothing(pair):
    p, q = pair
    expected = two_sample_test(p, q)
    assert two_sample_test(*(x * [1e6, 1, 1] + [0, 1e9, 0] for x in pair)) == expected
    wild = [np.where(x == max(p.max(), q.max()), 1e9, x) for x in pair]
    assert two_sample_test(*wild) == expected


def test_any_container_gives_the_same(rng):
    p, q = rng.integers(3, size=(2, 60, 2))
    expected = two_sample_test(p.astype(float), q.astype(float))
    p.flags.writeable = False
    for convert in (np.float32, np.asfortranarray, np.ndarray.tolist, sparse.csr_array):
        assert two_sample_test(convert(p), convert(q)) == expected
    reordered = pl.DataFrame({"b": q[:, 1], "a": q[:, 0]})
    assert two_sample_test(pd.DataFrame(p, columns=["a", "b"]), reordered) == expected


@pytest.mark.parametrize(
    "extra",
    [
        lambda x: np.ones(len(x)),
        lambda x: x[:, 0],
        lambda x: np.full(len(x), np.nan),
        lambda x: np.arange(len(x)),
        lambda x: [f"note {value}" for value in x[:, 0]],
        lambda x: np.datetime64("2020-01-01") + (5 * len(x) + np.arange(len(x))).astype("m8[D]"),
    ],
    ids=["constant", "duplicate", "missing", "counter", "text", "later dates"],
)
def test_useless_columns_are_left_out_with_a_notice(pair, extra):
    tables = [dict(zip("abc", x.T, strict=True)) | {"extra": extra(x)} for x in pair]
    with pytest.warns(DataWarning, match="Left out: 'extra'"):
        assert two_sample_test(*tables) == two_sample_test(*pair)


def test_nothing_to_compare():
    with pytest.warns(DataWarning, match="constant"):
        assert two_sample_test(np.ones(5), np.ones(9)) == TwoSampleResult(0.0, 1.0)


def test_a_column_that_separates():
    with pytest.warns(DataWarning, match="separates"):
        assert two_sample_test(np.zeros(30), np.ones(50)).pvalue == 0.001


def test_missingness_and_new_levels_are_shifts(rng):
    p, q = rng.normal(size=(2, 150))
    assert two_sample_test(np.where(rng.random(150) < 0.3, np.nan, p), q).pvalue == 0.001
    levels = rng.choice(list("abcd"), 150), rng.choice(list("abc"), 150)
    assert two_sample_test(*levels).pvalue == 0.001


@pytest.mark.parametrize(
    ("p", "q", "message"),
    [
        ([1.0], [1.0, 2.0], "p has only one row"),
        ([1.0, 2.0], [], "q has no rows"),
        (np.eye(2), np.eye(3), "p has 2 columns and q has 3"),
        ({"a": [1, 2], "b": [3, 5]}, {"a": [1, 2]}, "q lacks: 'b'"),
    ],
)
def test_bad_samples(p, q, message):
    with pytest.raises(InputError, match=message):
        two_sample_test(p, q)


@pytest.mark.parametrize("n_resamples", [0, -1, 9.5, True, None])
def test_bad_resamples(pair, n_resamples):
    with pytest.raises(InputError, match="n_resamples"):
        two_sample_test(*pair, n_resamples=n_resamples)
