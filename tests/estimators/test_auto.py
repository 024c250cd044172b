from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks import tasks
from dpdq import AutoRatio, InputError


@pytest.mark.parametrize(
    ("name", "most_risk", "leaders"),
    [
        ("location, 10 columns", 0.03, {"discriminant", "linear"}),
        ("location, large", 0.1, {"discriminant", "linear"}),
        ("correlation", 0.03, {"smooth", "trees"}),
        ("mixture, rotated", 0.04, {"projection", "kernel"}),
        ("skewed", 0.04, {"smooth", "trees"}),
        ("threshold, three columns", 0.04, {"rules", "trees"}),
    ],
)
def test_each_kind_of_shift_finds_its_member(name, most_risk, leaders):
    task = replace(tasks.task(name), n_p=1500, n_q=1500)
    fit = AutoRatio().fit_samples(*task.samples(7))
    assert task.excess_risk(fit.log_ratio, 7) < most_risk
    assert max(fit.shares_, key=fit.shares_.get) in leaders
    assert sum(fit.shares_.values()) == pytest.approx(1)


@pytest.mark.parametrize("seed", range(3))
def test_no_evidence_gives_a_ratio_of_one(seed):
    p, q = np.random.default_rng(seed).normal(size=(2, 300, 4))
    fit = AutoRatio().fit_samples(p, q)
    assert np.all(fit.predict(p) == 1)
    assert not fit.out_of_fold_.p.any()
    assert not any(fit.shares_.values())


def test_out_of_fold_log_ratios_are_not_flattered(rng):
    """With many columns, a fit scores its own rows far higher than fresh ones."""
    p, fresh, q = rng.normal(size=(3, 200, 150)) + np.array([0.15, 0.15, 0])[:, None, None]
    fit = AutoRatio().fit_samples(p, q)
    honest = fit.log_ratio(fresh).mean()
    assert fit.log_ratio(p).mean() > honest + 0.5
    assert fit.out_of_fold_.p.mean() == pytest.approx(honest, abs=0.4)


def test_it_stays_bounded_far_from_the_data(rng):
    p, q = 1.5 * rng.normal(size=(600, 3)) + 0.5, rng.normal(size=(600, 3))
    fit = AutoRatio().fit_samples(p, q)
    seen, far = fit.log_ratio(np.vstack([p, q])), fit.log_ratio(1e12 * rng.normal(size=(200, 3)))
    assert seen.min() - 1 < far.min()
    assert far.max() < seen.max() + 1


def test_ten_rows_each(rng):
    p, q = rng.normal(size=(10, 2)) + 3, rng.normal(size=(10, 2))
    p[0], q[0] = 1.4, 1.6  # so that no column separates them
    low, high = AutoRatio().fit_samples(p, q).log_ratio([[0, 0], [3, 3]])
    assert low < 0 < high


def test_three_columns_among_many(rng):
    shift = 1.2 * (np.arange(1500) < 3)
    p, q, fresh = rng.normal(size=(3, 120, 1500))
    v = AutoRatio().fit_samples(p + shift, q).log_ratio(fresh)
    assert np.corrcoef(v, fresh @ shift)[0, 1] > 0.9


def test_every_level_of_a_large_category_has_its_own_ratio(rng):
    truth = rng.normal(size=300)
    chances = np.exp(truth) / np.exp(truth).sum()
    p, q = (pd.DataFrame({"shop": rng.choice(300, 6000, p=c).astype(str)}) for c in (chances, None))
    v = AutoRatio().fit_samples(p, q).log_ratio(pd.DataFrame({"shop": np.arange(300).astype(str)}))
    assert np.corrcoef(v, truth)[0, 1] > 0.85


def test_a_rule_on_three_yes_or_no_columns(rng):
    cells = (np.arange(16)[:, None] >> np.arange(4)) % 2 == 1
    ratio = np.exp(2.0 * cells[:, :3].all(axis=1))
    p, q = (cells[rng.choice(16, 2000, p=c)] for c in (ratio / ratio.sum(), None))
    assert AutoRatio().fit_samples(p, q).predict(cells) == pytest.approx(
        ratio / ratio.mean(), rel=0.2
    )


def test_row_weights_change_the_target(rng):
    p, q = rng.normal(size=(2, 2000, 2))
    weights = np.exp(0.6 * p[:, 0]) * (np.arange(2000) >= 100)
    fit = AutoRatio().fit_samples(p, q, p_weight=1e-6 * weights)
    assert fit.log_ratio([[-1, 0], [1, 0]]) == pytest.approx([-0.78, 0.42], abs=0.15)
    assert fit.out_of_fold_.p.shape == (2000,)


def test_a_bad_seed_is_named(rng):
    with pytest.raises(InputError, match="random_state"):
        AutoRatio(random_state=-1).fit_samples(*rng.normal(size=(2, 20)))
