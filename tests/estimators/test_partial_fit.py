import tracemalloc
from copy import deepcopy

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.exceptions import NotFittedError
from sklearn.preprocessing import PolynomialFeatures, StandardScaler

from dpdq import InputError, NuclearSpectralRatio, SpectralRatio, VariationalRatio

STREAMING = [SpectralRatio, NuclearSpectralRatio]

_RNG = np.random.default_rng(2)
Y = _RNG.integers(0, 2, 400)
X = (_RNG.normal(size=(400, 5)) + 0.4 * Y[:, None]) @ _RNG.normal(size=(5, 5)) + 100


def streamed(estimator, cuts, x=X, y=Y, weights=None):
    for rows in np.split(np.arange(len(y)), cuts):
        chunk = x.iloc[rows] if isinstance(x, pd.DataFrame) else x[rows]
        estimator.partial_fit(chunk, y[rows], None if weights is None else weights[rows])
    return estimator


def assert_same(fit, expected, rows=X):
    assert fit.log_ratio(rows) == pytest.approx(expected.log_ratio(rows), abs=1e-9)
    assert fit.objective_ == pytest.approx(expected.objective_, abs=1e-9)


@pytest.mark.parametrize("estimator", STREAMING)
@pytest.mark.parametrize("penalty", [0, 0.05, "auto"])
def test_any_chunking_gives_the_whole_fit(estimator, penalty, rng):
    weights = rng.integers(0, 4, 400) * rng.random(400)
    whole = estimator(penalty).fit(X, Y, weights)
    for chunks in (3, 150):
        cuts = np.sort(rng.integers(0, 400, chunks))
        assert_same(streamed(estimator(penalty), cuts, weights=weights), whole)


@pytest.mark.parametrize("estimator", STREAMING)
def test_one_row_at_a_time_and_one_sample_after_the_other(estimator):
    order = np.argsort(Y, kind="stable")
    assert_same(
        streamed(estimator(0.1), range(1, 400), X[order], Y[order]), estimator(0.1).fit(X, Y)
    )


def test_a_stream_can_be_asked_at_any_time_and_can_follow_a_fit():
    stream = SpectralRatio(0.1).partial_fit(X[Y == 1], Y[Y == 1])
    with pytest.raises(NotFittedError, match="q has 0 rows so far"):
        stream.log_ratio(X)
    fit = SpectralRatio(0.1).fit(X[:100], Y[:100])
    for stop in (250, 400):
        fit.partial_fit(X[stop - 150 : stop], Y[stop - 150 : stop])
        assert_same(fit, SpectralRatio(0.1).fit(X[:stop], Y[:stop]))


@pytest.mark.parametrize("estimator", STREAMING)
def test_merged_equals_whole(estimator):
    a, b = estimator(0.1).fit(X[:150], Y[:150]), estimator(0.1).partial_fit(X[150:], Y[150:])
    assert_same(estimator(0.1).merge(a).merge(estimator(0.1)).merge(b), estimator(0.1).fit(X, Y))
    assert_same(a, estimator(0.1).fit(X[:150], Y[:150]))


def test_merged_streams_still_choose_a_ridge():
    merged = SpectralRatio().fit(X[:150], Y[:150]).merge(SpectralRatio().fit(X[150:], Y[150:]))
    assert_same(merged, SpectralRatio(merged.ridge_).fit(X, Y))
    assert merged.score(X, Y) > SpectralRatio().fit(X, Y).score(X, Y) - 0.02


def test_what_cannot_merge():
    fit = SpectralRatio(0.1).fit(X, Y)
    for other in (
        SpectralRatio(0.1).fit(X[:, :3], Y),
        SpectralRatio(0.1, StandardScaler()).fit(X, Y),
        NuclearSpectralRatio(0.1).fit(X, Y),
    ):
        with pytest.raises(InputError, match="cannot merge"):
            fit.merge(other)
    with pytest.raises(InputError, match="fixed penalty"):
        fit.merge(SpectralRatio().fit(X, Y))


def test_prepared_tables(rng):
    table = pd.DataFrame({"size": X[:, 0], "kind": np.sort(rng.choice([*"abc"], 400))})
    table.loc[390:, "size"] = np.nan
    with pytest.raises(InputError, match="prepare"):
        SpectralRatio(0.1).partial_fit(table, Y)
    first = SpectralRatio(0.1).prepare(table[Y == 1], table[Y == 0])
    second = streamed(deepcopy(first), [50], table[200:], Y[200:])
    streamed(first, [10, 11], table[:200], Y[:200]).merge(second)
    assert_same(first, SpectralRatio(0.1).fit(table, Y), table)


def test_only_feature_maps_that_depend_on_data_need_preparing():
    x = X - 100
    square = SpectralRatio(0.1, PolynomialFeatures(2))
    assert_same(streamed(deepcopy(square), [3, 90], x), square.fit(x, Y), x)
    scaled = SpectralRatio(0.1, StandardScaler(), standardize=False)
    with pytest.raises(InputError, match=r"depend on the data.*prepare"):
        scaled.partial_fit(X, Y)
    stream = streamed(deepcopy(scaled).prepare(X[Y == 1], X[Y == 0]), [3, 90])
    assert_same(stream, scaled.fit(X, Y))


@pytest.mark.parametrize(("cell", "message"), [(np.nan, "missing value"), (np.inf, "infinite")])
def test_a_failed_chunk_loses_nothing(cell, message):
    stream = SpectralRatio(0.1).partial_fit(X[:200], Y[:200])
    spoilt = X[200:].copy()
    spoilt[np.flatnonzero(Y[200:] == 0)[-1], 2] = cell
    with pytest.raises(InputError, match=message):
        stream.partial_fit(spoilt, Y[200:])
    with pytest.raises(InputError, match="expecting 5"):
        stream.partial_fit(X[:, :4], Y)
    with pytest.raises(InputError, match="y must be 1"):
        stream.partial_fit(X[:3], ["a"] * 3)
    assert_same(stream.partial_fit(X[200:], Y[200:]), SpectralRatio(0.1).fit(X, Y))


@pytest.mark.parametrize("estimator", [*STREAMING, VariationalRatio])
def test_sparse_rows_stay_sparse(estimator, rng):
    rows = sparse.random_array((100_000, 320), density=0.004, format="csr", rng=rng)
    y = np.arange(100_000) % 2
    tracemalloc.start()
    fit = estimator(0.1).fit(rows, y)
    getattr(fit, "partial_fit", fit.fit)(rows, y).log_ratio(rows)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.2 * 8 * 100_000 * 320


def test_a_chunk_of_one_class_keeps_the_meaning_of_its_label():
    labels, order = Y + 1, np.r_[np.arange(100), 100 + np.argsort(Y[100:], kind="stable")]
    cuts = [100, 100 + np.sum(Y[100:] == 0)]
    expected = SpectralRatio(0.1).fit(X, Y)
    assert_same(streamed(SpectralRatio(0.1), cuts, X[order], labels[order]), expected)
    fit = SpectralRatio(0.1).fit(X[:100], labels[:100])
    assert_same(streamed(fit, [cuts[1] - 100], X[order[100:]], labels[order[100:]]), expected)
    # A first chunk of ones is taken for p, which a later chunk of ones and twos contradicts.
    stream = SpectralRatio(0.1).partial_fit(X[Y == 0], labels[Y == 0])
    with pytest.raises(InputError, match="label 1 of y has marked both"):
        stream.partial_fit(X, labels)
