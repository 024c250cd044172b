import numpy as np
import pytest
from scipy import sparse

from dpdq import InputError, NuclearSpectralRatio, SpectralRatio, VariationalRatio

BOTH = [SpectralRatio, VariationalRatio]

_I, _J = np.arange(1, 41)[:, None], np.arange(1, 5)
P = np.sin(1.3 * _I[:30] * _J) * (1 + 0.2 * _J) + 0.25
Q = 1.5 * np.cos(0.7 * _I * _J + _J)
AT = [[0.0, 0.0, 0.0, 0.0], [1.0, -1.0, 0.5, 2.0], [-2.0, 0.3, 1.0, -1.0]]

# From a separate, slow implementation of the paper's formulas.
SPECTRAL = [
    (
        0,
        0.14191133674520134,
        [-0.06586082572937646, 0.4364276389276701, -0.8498572793596482],
        [0.061538966322819466, -0.547329887856008, 0.5724888924981995],
    ),
    (
        0.001,
        0.14177508118358637,
        [-0.0657938380120747, 0.4360779023608482, -0.8489003283947771],
        [0.0614805276324116, -0.5467894397349017, 0.5720801983292707],
    ),
    (
        0.5,
        0.0959562123933991,
        [-0.04374813779981028, 0.31219059292008794, -0.5450984039339627],
        [0.04180364949698815, -0.36669615685376244, 0.4201681306048386],
    ),
]
VARIATIONAL = [
    (
        0,
        [0.2830085487949849, 0.1969340100975286, 0.16263958039336818, 0.20213841772600594],
        -0.08777056771739522,
    ),
    (
        0.001,
        [0.2828325751587469, 0.19681352131065974, 0.16251117320209116, 0.20189233038230864],
        -0.08761092607389687,
    ),
    (
        0.5,
        [0.2147349780364129, 0.14952442658591406, 0.11729275489872153, 0.12881682744848638],
        -0.040070189643657717,
    ),
]


def integrated(p, q, ridge, x):
    """v and w by the paper's definition: a linear solve at each node of a fine rule."""
    delta, v, w = p.mean(0) - q.mean(0), 0, 0
    c_p, c_q = np.atleast_2d(np.cov(p.T, bias=True)), np.atleast_2d(np.cov(q.T, bias=True))
    for t in np.arange(-36, 24, 0.4):
        rho, rest = 1 / (1 + np.exp(-t)), 1 / (1 + np.exp(t))
        mixture = rho * c_p + rest * c_q + rho * rest * np.outer(delta, delta)
        beta = np.linalg.solve(mixture + ridge * np.eye(len(delta)), delta)
        u = (x - rho * p.mean(0) - rest * q.mean(0)) @ beta
        v += 0.8 * rho * rest**2 * (u - rho / 2 * u**2)
        w += 0.8 * rho * rest**2 * (-u - rest / 2 * u**2)
    return v, w


@pytest.mark.parametrize(("ridge", "objective", "v", "w"), SPECTRAL)
def test_spectral_reference(ridge, objective, v, w):
    fit = SpectralRatio(ridge, standardize=False).fit_samples(P, Q)
    assert fit.objective_ == pytest.approx(objective, abs=1e-12)
    assert fit.log_ratio(AT) == pytest.approx(v, abs=1e-12)
    assert fit.companion(AT) == pytest.approx(w, abs=1e-12)


@pytest.mark.parametrize(("ridge", "theta", "intercept"), VARIATIONAL)
def test_variational_reference(ridge, theta, intercept):
    fit = VariationalRatio(ridge, standardize=False).fit_samples(P, Q)
    assert fit.coef_ == pytest.approx(theta, abs=1e-9)
    assert fit.intercept_ == pytest.approx(intercept, abs=1e-9)
    value = P.mean(0) @ theta + intercept - ridge / 2 * np.dot(theta, theta)
    assert fit.objective_ == pytest.approx(value, abs=1e-9)


@pytest.mark.parametrize(
    "make_p",
    [
        pytest.param(lambda q: q + 0.7, id="tied eigenvalues"),
        pytest.param(lambda q: q + 1e-7, id="all near 1"),
        pytest.param(lambda q: 2 * q + 0.1, id="tied away from 1"),
        pytest.param(lambda q: q * np.geomspace(1e-3, 1e3, 12) + 1, id="spread"),
        pytest.param(lambda q: q[:5] + 1, id="singular"),
    ],
)
def test_closed_form_is_the_integral(make_p, rng):
    q = rng.normal(size=(60, 12))
    p, x = make_p(q), rng.normal(size=(9, 12))
    fit = SpectralRatio(1e-3, standardize=False).fit_samples(p, q)
    v, w = integrated(p, q, 1e-3, x)
    assert fit.log_ratio(x) == pytest.approx(v, rel=1e-8, abs=1e-14)
    assert fit.companion(x) == pytest.approx(w, rel=1e-8, abs=1e-14)


@pytest.mark.parametrize("seed", range(10))
def test_the_two_potentials_are_feasible(seed):
    rng = np.random.default_rng(seed)
    p, q = rng.standard_t(3, (30, 6)) + rng.normal(size=6), rng.normal(size=(20, 6))
    fit = SpectralRatio(10.0 ** rng.uniform(-6, 1)).fit_samples(p, q)
    x = rng.normal(size=(500, 6)) * 10.0 ** rng.uniform(-2, 3, (500, 1))
    assert np.all(fit.companion(x) <= 1 - fit.predict(x) + 1e-10)


@pytest.mark.parametrize("estimator", BOTH)
def test_zero_ridge_is_affine_invariant(estimator, rng):
    matrix, shift = rng.normal(size=(4, 4)) * [1, 1e4, 1e-4, 1], 100 * rng.normal(size=4)
    moved = estimator(0, standardize=False).fit_samples(P @ matrix + shift, Q @ matrix + shift)
    expected = estimator(0).fit_samples(P, Q).log_ratio(Q)
    assert moved.log_ratio(Q @ matrix + shift) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("estimator", BOTH)
def test_one_hot_features_give_the_exact_ratio(estimator):
    counts_p, counts_q, levels = np.array([5, 20, 3, 12]), np.array([30, 2, 9, 9]), np.eye(4)
    fit = estimator(0).fit_samples(np.repeat(levels, counts_p, 0), np.repeat(levels, counts_q, 0))
    assert fit.predict(levels) == pytest.approx(counts_p / 40 / (counts_q / 50), rel=1e-8)


@pytest.mark.parametrize(
    ("mean", "where"),
    [
        ([2.0, 0.5], "outside"),
        ([1.001, 0.5], "outside"),
        ([1.0, 0.3], "on the boundary"),
        ([1.0, 1.0], "on the boundary"),
    ],
)
def test_zero_ridge_says_where_the_mean_is(mean, where, rng):
    square = np.vstack([[[0, 0], [0, 1], [1, 0], [1, 1]], rng.random((30, 2))])
    with pytest.raises(InputError, match=f"{where}.* convex hull.*positive ridge"):
        VariationalRatio(0).fit_samples([mean, mean], square)
    near_edge = VariationalRatio(0).fit_samples([[0.9999, 0.3]] * 2, square)
    assert near_edge.predict(square) @ square / 34 == pytest.approx([0.9999, 0.3], abs=1e-9)


def test_zero_ridge_with_too_few_rows(rng):
    p, q = rng.normal(size=(4, 4)), rng.normal(size=(50, 4))
    with pytest.raises(InputError, match=r"covariance of p is singular.*positive ridge"):
        SpectralRatio(0).fit_samples(p, q)
    with pytest.raises(InputError, match="outside the convex hull"):
        VariationalRatio(0).fit_samples(q, p)
    assert np.isfinite(SpectralRatio(0).fit_samples(q[:5], q).objective_)


@pytest.mark.parametrize("ridge", [1e-2, 1e-5, 1e-8])
def test_variational_converges_outside_the_hull(ridge, rng):
    p, q = rng.normal(size=(40, 30)) + 0.5, rng.normal(size=(40, 30))
    fit = VariationalRatio(ridge, standardize=False).fit_samples(p, q)
    assert p.mean(0) - fit.predict(q) @ q / 40 == pytest.approx(ridge * fit.coef_, abs=1e-6)


@pytest.mark.parametrize("estimator", BOTH)
def test_weight_two_is_the_row_twice(estimator, rng):
    a, b = rng.integers(0, 4, 30), rng.integers(0, 4, 40)
    weighted = estimator(0.1).fit_samples(P, Q, p_weight=a, q_weight=b)
    repeated = estimator(0.1).fit_samples(np.repeat(P, a, 0), np.repeat(Q, b, 0))
    assert weighted.log_ratio(AT) == pytest.approx(repeated.log_ratio(AT), abs=1e-9)


@pytest.mark.parametrize("estimator", BOTH)
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_more_columns_than_rows(estimator, form, rng):
    """Repeating the rows changes no moment, but takes the fit out of the span of the rows."""
    p, q = (rng.normal(k, 1, (20, 510)) * (rng.random((20, 510)) < 0.4) for k in (0.3, 0))
    x = rng.normal(size=(5, 510))
    wide = estimator(5.0).fit_samples(form(p), form(q))
    tall = estimator(5.0).fit_samples(np.tile(p, (13, 1)), np.tile(q, (13, 1)))
    assert wide.log_ratio(form(x)) == pytest.approx(tall.log_ratio(x), abs=1e-8)


@pytest.mark.parametrize("estimator", BOTH)
@pytest.mark.parametrize("columns", [8, 320])
def test_sparse_rows_give_the_dense_fit(estimator, columns, rng):
    p, q = (rng.normal(k, 1, (400, columns)) * (rng.random((400, columns)) < 0.1) for k in (1, 0))
    p[:, 0], q[:, 0] = 1e7 + rng.normal(size=(2, 400))
    fit = estimator(0.5).fit_samples(sparse.csr_matrix(p), sparse.csc_array(q))
    expected = estimator(0.5).fit_samples(p, q).log_ratio(q)
    assert fit.log_ratio(sparse.coo_array(q)) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("estimator", BOTH)
@pytest.mark.parametrize(("columns", "rows"), [(5, 2000), (100, 300), (600, 100)])
def test_auto_is_near_the_best_ridge(estimator, columns, rows, rng):
    delta = np.full(columns, np.sqrt(1.5 / columns))
    p, q = rng.normal(size=(2, rows, columns)) + np.array([[delta], [0 * delta]])
    fresh = np.vstack(rng.normal(size=(2, 3000, columns)) + np.array([[delta], [0 * delta]]))
    y = np.repeat([1, 0], 3000)
    best = max(estimator(r).fit_samples(p, q).score(fresh, y) for r in np.geomspace(0.01, 100, 9))
    assert estimator().fit_samples(p, q).score(fresh, y) > best - 0.06


@pytest.mark.parametrize("estimator", [*BOTH, NuclearSpectralRatio])
@pytest.mark.parametrize("seed", range(2))
def test_auto_finds_a_shift_along_a_direction_of_little_variance(estimator, seed):
    z = np.random.default_rng(seed).normal(size=(2, 500, 2))
    z[0, :, 1] += 1
    assert estimator().fit_samples(*z @ np.array([[1, 1], [0, 0.01]])).objective_ > 0.3
