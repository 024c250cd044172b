import os
import subprocess
import sys
import time
from functools import partial
from threading import Timer

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from scipy import sparse
from sklearn.kernel_approximation import Nystroem
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import StandardScaler

from dpdq import (
    AutoRatio,
    ClassifierRatio,
    DataWarning,
    InputError,
    NuclearSpectralRatio,
    SpectralRatio,
    VariationalRatio,
)
from dpdq.estimators import base, passes
from dpdq.execution.collections import partitioned

PAPER = [SpectralRatio, NuclearSpectralRatio, VariationalRatio]

_RNG = np.random.default_rng(1)
P, Q = _RNG.normal(0.3, 1.2, (700, 4)), _RNG.normal(size=(900, 4))


def table(rng, n, shift):
    return pd.DataFrame(
        {
            "size": np.where(rng.random(n) < 0.1, np.nan, rng.normal(shift, 1, n)),
            "colour": np.sort(
                rng.choice(["red", "green", "blue"], n, p=[0.2 + shift, 0.3, 0.5 - shift])
            ),
            "count": rng.poisson(3 + shift, n),
        }
    )


def assert_same(fit, expected, rows=Q):
    assert fit.log_ratio(rows) == pytest.approx(expected.log_ratio(rows), abs=1e-8)


@pytest.mark.parametrize("estimator", PAPER)
@pytest.mark.parametrize("penalty", [0, 0.1, "auto"])
def test_arrays_give_the_fit_in_memory(estimator, penalty):
    p = da.from_array(P, chunks=(70, 3))
    q = da.from_array(Q, chunks=((1, 0, 599, 300), 4))
    assert_same(estimator(penalty).fit_samples(p, q), estimator(penalty).fit_samples(P, Q))


@pytest.mark.parametrize("estimator", [SpectralRatio, partial(VariationalRatio, 0.1)])
def test_dataframes_give_the_fit_in_memory(estimator, rng):
    p, q = table(rng, 500, 0.3), table(rng, 600, 0)
    fit = estimator().fit_samples(dd.from_pandas(p, 4), dd.from_pandas(q[q.columns[::-1]], 2))
    assert_same(fit, estimator().fit_samples(p, q), q)


@pytest.mark.parametrize("estimator", [SpectralRatio, partial(VariationalRatio, 0.1)])
@pytest.mark.parametrize(
    "form",
    [
        np.asarray,
        lambda w: da.from_array(w, chunks=111),
        lambda w: dd.from_pandas(pd.Series(w), 3),
    ],
)
def test_weights_are_matched_by_position(estimator, form, rng):
    a, b = rng.integers(0, 3, 700), rng.random(900)
    b[:300] = 0
    p, q = dd.from_pandas(pd.DataFrame(P), 2), da.from_array(Q, chunks=300)
    fit = estimator().fit_samples(p, q, p_weight=form(a), q_weight=form(b))
    assert_same(fit, estimator().fit_samples(P, Q, p_weight=a, q_weight=b))


@pytest.mark.parametrize("estimator", [SpectralRatio, partial(VariationalRatio, 0.1)])
def test_other_kinds_of_input(estimator):
    p, q = da.from_array(P, chunks=250), da.from_array(Q, chunks=400)
    expected = estimator().fit_samples(P, Q)
    assert_same(estimator().fit_samples(P, q), expected)
    assert_same(estimator().fit_samples(p, Q.tolist()), expected)
    assert_same(estimator().fit_samples(p[p[:, 0] < 99], q), expected)
    assert_same(estimator().fit_samples(p, q.map_blocks(sparse.csr_array)), expected)
    one = estimator().fit_samples(p[:, 0], dd.from_pandas(pd.Series(Q[:, 0]), 2))
    assert_same(one, estimator().fit_samples(P[:, 0], Q[:, 0]), Q[:, 0])


def shuffled(rng):
    """A table whose weights tilt it by exactly exp(x), and the same out of a Dask merge."""
    rows = pd.DataFrame({"x": rng.normal(size=600), "id": rng.permutation(600)})
    rows["w"] = np.exp(rows.x)
    other = dd.from_pandas(pd.DataFrame({"id": np.arange(600)}), 4)
    return rows, dd.from_pandas(rows, 4).merge(other, on="id", broadcast=False)


def test_weights_stay_with_their_rows_after_a_shuffle(rng):
    rows, merged = shuffled(rng)
    fit = VariationalRatio(0).fit_samples(merged[["x"]], rows[["x"]], p_weight=np.exp(merged.x))
    assert fit.coef_ == pytest.approx([1], abs=1e-9)
    for data, weights in (
        (merged[["x"]], rows.w.to_numpy()),
        (merged[["x"]].to_dask_array(), merged.w.to_dask_array()),
        (rows[["x"]], merged.w),
    ):
        with pytest.raises(InputError, match="another order each time"):
            SpectralRatio().fit_samples(data, rows[["x"]], p_weight=weights)


def test_shuffled_rows_come_in_one_order(rng):
    merged = shuffled(rng)[1]
    arrivals = merged, merged.map_partitions(lambda part: part[::-1])
    a, b = (partitioned(rows, "p").sample(50).column(0).values for rows in arrivals)
    assert np.array_equal(a, b)


def test_categories_that_differ_between_partitions(rng):
    p, q = (pd.DataFrame({"k": np.sort(rng.binomial(5, odds, 300))}) for odds in (0.4, 0.6))
    lazy = [dd.from_pandas(rows, 3).astype("category") for rows in (p, q)]
    expected = SpectralRatio(0.1).fit_samples(p.astype("category"), q.astype("category"))
    found = SpectralRatio(0.1).fit_samples(*lazy).log_ratio(lazy[1]).compute().to_numpy()
    assert found == pytest.approx(expected.log_ratio(q.astype("category")))


def test_masked_cells_are_missing():
    p, q = (da.ma.masked_greater(da.from_array(rows, chunks=(300, 4)), 1) for rows in (P, Q))
    x, y = (np.where(rows > 1, np.nan, rows) for rows in (P, Q))
    found = SpectralRatio(0.1).fit_samples(p, q).log_ratio(q).compute()
    assert found == pytest.approx(SpectralRatio(0.1).fit_samples(x, y).log_ratio(y))


def test_transform_stays_lazy_under_set_output():
    frame = pd.DataFrame(Q, columns=[*"abcd"])
    fit = NuclearSpectralRatio(0.01).fit_samples(P, frame).set_output(transform="pandas")
    lazy = fit.transform(dd.from_pandas(frame, 2))
    assert isinstance(lazy, dd.DataFrame)
    pd.testing.assert_frame_equal(lazy.compute(), fit.transform(frame), check_column_type=False)


def test_calibration_with_weights_and_features(rng):
    weights = rng.integers(0, 3, 900)
    fits = [
        SpectralRatio(features=StandardScaler(), calibrate=True).fit_samples(p, q, q_weight=weights)
        for p, q in ((P + 1, Q), (da.from_array(P + 1, chunks=250), da.from_array(Q, chunks=400)))
    ]
    assert fits[0].calibrated_
    assert_same(*fits)


def test_plain_arrays_take_one_pass():
    reads = []
    p = da.from_array(P, chunks=100).map_blocks(lambda x: reads.append(1) or x, meta=P[:0])
    SpectralRatio().fit_samples(p, Q)
    assert len(reads) == 7


def test_feature_maps_see_a_uniform_sample(monkeypatch):
    monkeypatch.setattr(passes, "MAP_ROWS", 100)
    p, q = (da.from_array(np.sort(x[:, 0]), chunks=50) for x in (P, Q))
    fit = SpectralRatio(features=Nystroem(n_components=200)).fit_samples(p, q)
    landmarks = fit.design_.features.components_
    assert np.quantile(landmarks, [0.1, 0.9]) == pytest.approx([-1.3, 1.5], abs=0.4)
    assert [fit._stream.p.n_rows, fit._stream.q.n_rows] == [700, 900]


def test_what_the_sample_lacks_is_still_encoded(monkeypatch, rng):
    monkeypatch.setattr(passes, "MAP_ROWS", 50)
    p, q = table(rng, 500, 0.3), table(rng, 600, 0)
    q.loc[577, ["count", "colour"]] = np.nan, "mauve"
    q.loc[311, "colour"] = "teal"
    fit = SpectralRatio().fit_samples(dd.from_pandas(p, 4), dd.from_pandas(q, 3))
    assert "count is missing" in fit.encoder_.labels
    assert np.isfinite(fit.log_ratio(q)).all()


def test_missing_cells_in_an_array():
    q = Q.copy()
    q[850, 2] = np.nan
    fit = SpectralRatio(0.1).fit_samples(da.from_array(P), da.from_array(q, chunks=200))
    assert_same(fit, SpectralRatio(0.1).fit_samples(P, q), q)


@pytest.mark.parametrize("method", ["log_ratio", "predict", "companion", "transform"])
def test_scores_are_lazy_and_outlive_a_new_fit(method):
    frame = pd.DataFrame(Q, columns=[*"abcd"], index=np.arange(900) * 2)
    fit = NuclearSpectralRatio(0.001).fit_samples(P, frame)
    expected = getattr(fit, method)(Q)
    of_array = getattr(fit, method)(da.from_array(Q, chunks=((500, 0, 400), 2)))
    of_frame = getattr(fit, method)(dd.from_pandas(frame[[*"dcba"]], 3))
    fit.fit_samples(Q, P)
    assert of_array.shape == expected.shape
    assert of_array.compute() == pytest.approx(expected)
    assert of_frame.compute().to_numpy() == pytest.approx(expected)
    assert of_frame.compute().index.equals(frame.index)


@pytest.mark.parametrize("estimator", [AutoRatio(), ClassifierRatio(LogisticRegression())])
def test_other_estimators_say_that_they_sample(estimator, monkeypatch):
    monkeypatch.setattr(base, "_SAMPLED_ROWS", 150)
    p, q = da.from_array(P[:, :1], chunks=200), da.from_array(Q[:, :1], chunks=200)
    with pytest.warns(DataWarning, match="sample of 150 rows from the 700 of p and the 900 of q"):
        estimator.fit_samples(p, q)
    assert estimator.log_ratio(q).compute() == pytest.approx(estimator.log_ratio(Q[:, :1]))


def test_the_sample_does_not_depend_on_the_partitions():
    a, b = (partitioned(da.from_array(P, chunks=n), "p").sample(60).data for n in (33, 700))
    assert a.shape == (60, 4)
    assert np.array_equal(a, b)


def test_bad_input():
    p, q = da.from_array(P, chunks=300), da.from_array(Q, chunks=300)
    fit = SpectralRatio(0.1)
    for message, call in {
        "4 columns and q has 3": lambda: fit.fit_samples(p, q[:, :3]),
        "900 rows, but it has 700 weights": lambda: fit.fit_samples(p, q, q_weight=p[:, 0]),
        "partition . of p is -": lambda: fit.fit_samples(p, q, p_weight=-da.ones(700)),
        "0 rows with weight": lambda: fit.fit_samples(p, q, p_weight=da.zeros(700)),
        "of q has an infinite": lambda: fit.fit_samples(p, da.where(q > 3, np.inf, q)),
        "1 or 2 dimensions": lambda: fit.fit_samples(p[:, :, None], q),
        "would gather": lambda: fit.fit(p, np.arange(700) % 2),
        "X has 2 features": lambda: fit.fit_samples(p, q).log_ratio(q[:, :2]),
    }.items():
        with dask.config.set(scheduler="sync"), pytest.raises(InputError, match=message):
            call()


def test_dask_is_not_imported_without_need():
    code = (
        "import sys, dpdq; dpdq.SpectralRatio(1).fit_samples([1, 2], [2, 4]).predict([3]); "
        "sys.exit('dask' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=60,
    ) as running:
        yield running


@pytest.fixture
def client(cluster):
    with Client(cluster) as connected:
        connected.wait_for_workers(2, timeout=60)  # one may still be restarting
        yield connected


def away_from_here(rows, chunks):
    """The rows, in blocks that refuse to be made or received in this process."""
    here = os.getpid()

    class Guarded(np.ndarray):
        def __setstate__(self, state):
            assert os.getpid() != here
            super().__setstate__(state)

    def guard(block):
        assert os.getpid() != here
        return block.view(Guarded)

    return da.from_array(rows, chunks=chunks).map_blocks(guard, meta=rows[:0])


@pytest.mark.parametrize("estimator", [SpectralRatio, partial(VariationalRatio, 0)])
def test_on_a_cluster_the_rows_stay_with_the_workers(estimator, client):
    p, q = away_from_here(P, 100), away_from_here(Q, 450)
    fit = estimator().fit_samples(p, q)
    assert_same(fit, estimator().fit_samples(P, Q))
    assert fit.log_ratio(q).compute() == pytest.approx(fit.log_ratio(Q))


def test_dataframes_on_a_cluster(client, rng):
    p, q = table(rng, 500, 0.3), table(rng, 600, 0)
    fit = VariationalRatio(0.1).fit_samples(dd.from_pandas(p, 3), dd.from_pandas(q, 2))
    expected = VariationalRatio(0.1).fit_samples(p, q).log_ratio(q)
    assert fit.log_ratio(dd.from_pandas(q, 2)).compute().to_numpy() == pytest.approx(expected)


def test_a_worker_dies_while_moments_are_summed(client, tmp_path):
    mark = tmp_path / "died"

    def fatal_once(block, block_id=None):
        if block_id[0] == 5 and not mark.exists():
            mark.touch()
            os._exit(1)
        return block

    p, q = da.from_array(P, chunks=100), da.from_array(Q, chunks=50)
    fit = SpectralRatio().fit_samples(p, q.map_blocks(fatal_once, meta=Q[:0]))
    assert mark.exists()
    expected = SpectralRatio().fit_samples(P, Q).log_ratio(Q)
    assert fit.log_ratio(Q) == pytest.approx(expected, abs=1e-12)


def test_a_worker_dies_between_variational_passes(client, monkeypatch):
    p, q = da.from_array(P, chunks=350), da.from_array(Q, chunks=150)
    expected = VariationalRatio(0).fit_samples(P, Q)
    tilts, calls, victims = passes.TiltableBatches.tilts, [], []

    def tilts_after_a_death(self, requests):
        calls.append(requests)
        if len(calls) == 2:
            victims.append(client.who_has()[self.batches.source()[0].key][0])
            client.run(lambda: Timer(0.05, os._exit, [1]).start(), workers=victims)
            while victims[0] in client.nthreads():
                time.sleep(0.05)
        return tilts(self, requests)

    monkeypatch.setattr(passes.TiltableBatches, "tilts", tilts_after_a_death)
    assert VariationalRatio(0).fit_samples(p, q).coef_ == pytest.approx(expected.coef_, abs=1e-12)
    assert victims
