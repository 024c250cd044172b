import numpy as np
import pytest
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning

from dpdq import InputError, NuclearSpectralRatio, SpectralRatio
from dpdq.solvers.nuclear import reweighting

_I, _J = np.arange(1, 41)[:, None], np.arange(1, 5)
P = np.sin(1.3 * _I[:30] * _J) * (1 + 0.2 * _J) + 0.25
Q = 1.5 * np.cos(0.7 * _I * _J + _J)
AT = [[0.0, 0.0, 0.0, 0.0], [1.0, -1.0, 0.5, 2.0], [-2.0, 0.3, 1.0, -1.0]]

# From a separate, slow implementation of the paper's formulas.
REFERENCE = [
    (
        (0.01, 0),
        2,
        0.14040509438999746,
        [-0.06510794420675987, 0.4320043481955412, -0.837417729391463],
        [0.06086036362036089, -0.5404961052817056, 0.5670806993706621],
    ),
    (
        (0.3, 0.1),
        1,
        0.10235921802864933,
        [-0.04674051222107002, 0.32823802473499364, -0.5814693454977895],
        [0.04447053827343244, -0.3887007231585056, 0.4408488869027243],
    ),
]


@pytest.mark.parametrize(
    ("solver", "error"), [("factored", 1e-9), ("feature", 1e-4), ("task", 1e-4)]
)
@pytest.mark.parametrize(("penalties", "rank", "objective", "v", "w"), REFERENCE)
def test_reference(solver, error, penalties, rank, objective, v, w):
    fit = NuclearSpectralRatio(*penalties, standardize=False, solver=solver).fit_samples(P, Q)
    assert -1e-13 <= objective - fit.objective_ <= fit.duality_gap_ + 1e-13 < 1e-9
    assert fit.log_ratio(AT) == pytest.approx(v, abs=error)
    assert fit.companion(AT) == pytest.approx(w, abs=error)
    assert fit.components_ @ fit.components_.T == pytest.approx(np.eye(rank), abs=1e-12)


@pytest.mark.parametrize("ridge", [0.0, 0.3])
@pytest.mark.parametrize("nuclear", [1e-4, 1e-8, 1e-13, 0])
def test_a_vanishing_penalty_gives_the_ridge_fit(nuclear, ridge):
    fit = NuclearSpectralRatio(nuclear, ridge).fit_samples(P, Q)
    expected = SpectralRatio(ridge).fit_samples(P, Q).log_ratio(Q)
    assert fit.log_ratio(Q) == pytest.approx(expected, abs=10 * nuclear + 1e-8)


def test_the_first_component_is_the_shift(rng):
    p, q = rng.normal(size=(2, 4000, 10))
    p[:, 3] -= 1
    units = np.geomspace(1e-3, 1e3, 10)
    fit = NuclearSpectralRatio(0.05).fit_samples(p * units + 50, q * units + 50)
    first = fit.components_[0] * units
    assert first[3] / np.linalg.norm(first) < -0.99
    assert np.all(np.diff(fit.singular_values_) < 0)
    centre = (p.mean(0) + q.mean(0)) / 2
    expected = (p - centre) * units @ fit.components_.T
    assert fit.transform(p * units + 50) == pytest.approx(expected, abs=1e-8)


def test_the_ratio_depends_on_the_components_alone(rng):
    fit = NuclearSpectralRatio(0.01).fit_samples(P, Q)
    unseen = rng.normal(size=(40, 2)) @ np.linalg.svd(fit.components_)[2][2:]
    assert fit.log_ratio(Q + unseen) == pytest.approx(fit.log_ratio(Q), abs=1e-10)
    assert np.all(fit.companion(5 * Q) <= 1 - fit.predict(5 * Q))


def test_weight_two_is_the_row_twice(rng):
    a, b = rng.integers(0, 4, 30), rng.integers(0, 4, 40)
    weighted = NuclearSpectralRatio(0.02).fit_samples(P, Q, p_weight=a, q_weight=b)
    repeated = NuclearSpectralRatio(0.02).fit_samples(np.repeat(P, a, 0), np.repeat(Q, b, 0))
    assert weighted.log_ratio(AT) == pytest.approx(repeated.log_ratio(AT), abs=1e-9)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_more_columns_than_rows(form, rng):
    p, q = (rng.normal(k, 1, (20, 510)) * (rng.random((20, 510)) < 0.4) for k in (0.3, 0))
    x = rng.normal(size=(5, 510))
    wide = NuclearSpectralRatio(2.0).fit_samples(form(p), form(q))
    tall = NuclearSpectralRatio(2.0).fit_samples(np.tile(p, (13, 1)), np.tile(q, (13, 1)))
    assert wide.log_ratio(form(x)) == pytest.approx(tall.log_ratio(x), abs=1e-7)
    assert wide.transform(form(x))[:, 0] == pytest.approx(tall.transform(x)[:, 0], abs=1e-7)


def test_raw_columns_in_very_different_units():
    units = np.array([1e4, 1, 1, 1e-4])
    fit = NuclearSpectralRatio(1e-3, standardize=False).fit_samples(P * units, Q * units)
    smaller = NuclearSpectralRatio(1e-3, standardize=False).fit_samples(P[:, :3], Q[:, :3])
    assert (
        smaller.objective_ - 1e-12 < fit.objective_ < SpectralRatio(0).fit_samples(P, Q).objective_
    )


def test_constant_and_repeated_columns_change_nothing():
    def padded(x):
        return np.column_stack([x / np.sqrt(2), x / np.sqrt(2), np.full(len(x), 3.0)])

    fit = NuclearSpectralRatio(0.01, standardize=False).fit_samples(padded(P), padded(Q))
    assert fit.log_ratio(padded(np.array(AT))) == pytest.approx(REFERENCE[0][3], abs=1e-8)


@pytest.mark.parametrize("nuclear", ["auto", 0.1, 0])
def test_equal_samples_have_no_components(nuclear):
    fit = NuclearSpectralRatio(nuclear).fit_samples(Q, Q)
    assert fit.transform(P).shape == (30, 0)
    assert not fit.log_ratio(P).any()


@pytest.mark.parametrize(("columns", "rows"), [(5, 2000), (60, 200)])
def test_auto_is_near_the_best_penalty(columns, rows, rng):
    means = np.array([1, 0])[:, None, None] * np.sqrt(1.5 / columns)
    p, q = rng.normal(size=(2, rows, columns)) + means
    fresh = np.vstack(rng.normal(size=(2, 3000, columns)) + means), np.repeat([1, 0], 3000)
    fixed = (NuclearSpectralRatio(penalty) for penalty in np.geomspace(0.01, 100, 9))
    best = max(estimator.fit_samples(p, q).score(*fresh) for estimator in fixed)
    assert NuclearSpectralRatio().fit_samples(p, q).score(*fresh) > best - 0.04


def test_an_unfinished_fit_warns_and_reports_its_gap(monkeypatch):
    monkeypatch.setattr(reweighting, "_STAGES", 1)
    with pytest.warns(ConvergenceWarning, match="duality gap"):
        fit = NuclearSpectralRatio(0.3, 0.1, standardize=False, solver="feature").fit_samples(P, Q)
    assert 1e-9 < REFERENCE[1][2] - fit.objective_ <= fit.duality_gap_


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"nuclear": -1}, "nuclear must be"),
        ({"ridge": "auto"}, "ridge must be"),
        ({"solver": "tasks"}, "Did you mean 'task'"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        NuclearSpectralRatio(**arguments).fit_samples(P, Q)
