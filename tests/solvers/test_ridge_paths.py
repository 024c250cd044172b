import numpy as np
import pytest

from dpdq import SpectralRatio, VariationalRatio
from dpdq.numerics.moments import FoldMoments, moments
from dpdq.resampling.tuning import position_folds
from dpdq.solvers.ridge_path import held_out_path
from dpdq.solvers.tilting import LocalRows
from dpdq.solvers.variational_path import best_variational_ridge

RIDGES = np.geomspace(100, 1e-3, 11)


def samples(rng, n, m):
    mixing = rng.normal(size=(m, m)) / np.sqrt(m)
    return rng.normal(0.25, 1.2, (n, m)) @ mixing, rng.normal(size=(n, m)) @ mixing


@pytest.mark.parametrize(("nodes", "error"), [(8, 2e-3), (40, 1e-4)])
def test_the_spectral_path_is_criterion_l_of_explicit_fits(nodes, error, rng):
    p, q = samples(rng, 400, 12)
    train, test = (moments(p[:300]), moments(q[:300])), (moments(p[300:]), moments(q[300:]))
    fits = [SpectralRatio(r, standardize=False).fit_samples(p[:300], q[:300]) for r in RIDGES]
    expected = [fit.log_ratio(p[300:]).mean() + fit.companion(q[300:]).mean() for fit in fits]
    assert held_out_path(train, test, RIDGES, nodes) == pytest.approx(expected, rel=error)


@pytest.mark.parametrize("seed", range(3))
def test_the_variational_path_picks_what_explicit_fits_pick(seed):
    p, q = samples(np.random.default_rng(seed), 200, 20)
    fold, y = position_folds(0, 200, 5), np.repeat([1, 0], 40)

    def score(ridge, k):
        fit = VariationalRatio(ridge, standardize=False).fit_samples(p[fold != k], q[fold != k])
        return fit.score(np.vstack([p[fold == k], q[fold == k]]), y)

    expected = max(RIDGES, key=lambda ridge: sum(score(ridge, k) for k in range(5)))
    by_fold = (FoldMoments.of(rows, None, fold, 5).folds for rows in (p, q))
    rows = LocalRows.of(q, None, fold)
    assert best_variational_ridge(*by_fold, rows, RIDGES, np.ones(20)) == expected
