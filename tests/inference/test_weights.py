import json

import numpy as np
import pandas as pd
import pytest

from dpdq import DataWarning, InputError, SpectralRatio, VariationalRatio, importance_weights

QUICK = SpectralRatio(0.01)


def people(rng, n, age, plans):
    income = rng.lognormal(size=n)
    return pd.DataFrame(
        {
            "age": rng.normal(age, 10, n),
            "plan": rng.choice(["a", "b", "c"], n, p=plans),
            "income": np.where(rng.random(n) < 0.1, np.nan, income),
        }
    )


@pytest.fixture
def tables(rng):
    return {
        "source": people(rng, 1500, 40, [0.5, 0.3, 0.2]),
        "target": people(rng, 1000, 46, [0.2, 0.4, 0.4]),
    }


def test_weights_carry_the_source_to_the_target(tables):
    found = importance_weights(**tables)
    w, age = found.weights, tables["source"]["age"]
    assert w.mean() == pytest.approx(1)
    assert found.effective_sample_size == pytest.approx(w.sum() ** 2 / (w @ w))
    assert np.average(age, weights=w) == pytest.approx(46, abs=1)
    spread = np.sqrt((age.var(ddof=0) + tables["target"]["age"].var(ddof=0)) / 2)
    assert found.columns[0].before == pytest.approx(
        (tables["target"]["age"].mean() - age.mean()) / spread
    )
    assert max(abs(column.after) for column in found.columns) < 0.15
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["rows"] == 1500


@pytest.mark.parametrize("cap", [None, 3.0])
def test_balance_is_exact(tables, cap):
    found = importance_weights(**tables, balance=True, cap=cap, estimator=QUICK)
    source, target, w = tables["source"], tables["target"], found.weights
    assert np.average(source["age"], weights=w) == pytest.approx(target["age"].mean(), abs=1e-6)
    assert np.mean(w * (source["plan"] == "c")) == pytest.approx(np.mean(target["plan"] == "c"))
    seen = source["income"].notna()
    assert np.average(source["income"][seen], weights=w[seen]) == pytest.approx(
        target["income"].mean()
    )
    assert w.mean() == pytest.approx(1)
    assert w.max() <= (cap or np.inf)
    assert found.unmatched == ()


def test_the_tilt_is_the_variational_fit(rng):
    source, target = rng.normal(size=(500, 3)), rng.normal(size=(400, 3)) + 0.3
    given = {"source": source, "target": target, "estimator": QUICK}
    first = importance_weights(**given).weights
    tilt = VariationalRatio(0).fit_samples(target, source, q_weight=first).predict(source)
    assert importance_weights(**given, balance=True).weights == pytest.approx(
        first * tilt, rel=1e-6
    )


def test_balance_names_what_it_cannot_match(tables):
    tables["target"].loc[:20, "plan"] = "new"
    with pytest.warns(DataWarning, match="could not match 'plan'"):
        found = importance_weights(**tables, balance=True, estimator=QUICK)
    assert found.unmatched == ("plan",)
    assert abs(found.columns[0].after) < 1e-7


def test_columns_that_cannot_be_matched_together(rng):
    source, target = rng.normal(size=(2, 400, 3))
    source[:, 1] = source[:, 0] - rng.random(400) / 10
    with pytest.warns(DataWarning) as caught:
        found = importance_weights(
            source=source, target=target + [0, 0.4, 0.2], balance=True, estimator=QUICK
        )
    assert found.unmatched in [("x0",), ("x1",)]
    assert "could not match" in str(caught[-1].message)
    assert sorted(abs(column.after) for column in found.columns)[1] < 1e-7


def test_a_cap_keeps_the_mean(tables):
    w = importance_weights(**tables, cap=2, estimator=QUICK).weights
    assert (w.max(), w.mean()) == pytest.approx((2, 1))
    with pytest.raises(InputError, match="cap must be a number above 1"):
        importance_weights(**tables, cap=0.5)


def test_no_shift_gives_even_weights(rng):
    source, target = rng.normal(size=(2, 300, 3))
    assert np.all(importance_weights(source=source, target=target).weights == 1)


@pytest.mark.parametrize(("shift", "notice"), [(1.1, "Overlap is poor"), (3.5, "unusable")])
def test_poor_overlap_is_announced(shift, notice, rng):
    source, target = rng.normal(size=(2, 600, 6))
    with pytest.warns(DataWarning, match=notice):
        importance_weights(source=source, target=target + shift)


def test_errors_use_the_callers_words(tables):
    with pytest.raises(InputError, match="source has only one row"):
        importance_weights(source=tables["source"][:1], target=tables["target"])
