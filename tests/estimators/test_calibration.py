import numpy as np
import pytest
from scipy import sparse

from dpdq import InputError, SpectralRatio
from dpdq.features import QuadraticFeatures
from dpdq.solvers.link import Histogram, fit_link


def normal(rng, n, shift=0.0, spread=1.0, columns=5):
    rows = rng.normal(size=(n, columns))
    rows[:, 0] = shift + spread * rows[:, 0]
    return rows


def true_log_ratio(rows, shift, spread=1.0):
    return rows[:, 0] ** 2 / 2 - ((rows[:, 0] - shift) / spread) ** 2 / 2 - np.log(spread)


def risk(fit, rng, shift, spread=1.0, columns=5):
    """The excess of criterion K, averaged over p."""
    rows = normal(rng, 10_000, shift, spread, columns)
    error = fit.log_ratio(rows) - true_log_ratio(rows, shift, spread)
    return np.mean(np.expm1(error) - error)


def calibrated(p, q, ridge="auto", features=None, **weights):
    return SpectralRatio(ridge, features, calibrate=True).fit_samples(p, q, **weights)


@pytest.mark.parametrize(("shift", "spread"), [(1, 1), (3, 1), (2.8, 0.5), (2.7, 2)])
@pytest.mark.parametrize("ridge", [0, "auto"])
def test_the_bias_goes(shift, spread, ridge, rng):
    p, q = normal(rng, 20_000, shift, spread), normal(rng, 10_000)
    plain = risk(SpectralRatio(ridge).fit_samples(p, q), rng, shift, spread)
    assert risk(calibrated(p, q, ridge), rng, shift, spread) < plain / 15


def test_the_plain_fit_stays_where_one_score_cannot_help(rng):
    p, q = rng.normal(size=(2, 3000, 20))
    fit = calibrated(p, q)
    assert not fit.calibrated_
    assert np.array_equal(fit.log_ratio(q), SpectralRatio().fit_samples(p, q).log_ratio(q))
    assert not calibrated([1, 2], [0, 3], 0.1).calibrated_
    assert not calibrated(np.ones(50), np.ones(50)).calibrated_


def test_weights_change_the_sample(rng):
    p, q = normal(rng, 20_000, 1.5), normal(rng, 20_000, 0.5)
    fit = calibrated(p, q, p_weight=np.exp(p[:, 0] / 2), q_weight=1e-9 * np.exp(-q[:, 0] / 2))
    assert risk(fit, rng, 2) < 0.01


def test_a_feature_map_makes_the_score_nonlinear(rng):
    p, q = normal(rng, 8000, 0, 0.3, 2), normal(rng, 8000, columns=2)
    plain = SpectralRatio(features=QuadraticFeatures()).fit_samples(p, q)
    fit = calibrated(p, q, features=QuadraticFeatures())
    assert risk(fit, rng, 0, 0.3, 2) < risk(plain, rng, 0, 0.3, 2) / 5


def test_sparse_and_wide_rows(rng):
    p, q = rng.normal(0.12, 1, (120, 600)), rng.normal(size=(120, 600))
    fit = calibrated(p, q)
    assert fit.calibrated_
    assert calibrated(*map(sparse.csr_array, (p, q))).log_ratio(q) == pytest.approx(
        fit.log_ratio(q)
    )
    fresh = np.r_[rng.normal(0.12, 1, (1000, 600)), rng.normal(size=(1000, 600))]
    assert fit.score(fresh, np.repeat([1, 0], 1000)) > 0.8


def test_far_rows_get_a_bounded_ratio(rng):
    p, q = normal(rng, 5000, 2, 2), normal(rng, 5000)
    fit = calibrated(p, q)
    far = fit.log_ratio(normal(rng, 100, 0, 1e6))
    assert far.max() <= fit.log_ratio(p).max() + 1
    assert fit.companion(q) == pytest.approx(1 - fit.predict(q))
    with pytest.raises(InputError, match="infinite value"):
        fit.log_ratio(np.full((1, 5), np.inf))


def test_a_heavy_tail_of_q_caps_the_ratio(rng):
    p, q = rng.normal(1.5, 1, 20_000), rng.standard_t(3, 20_000) / 3
    link, _ = fit_link(Histogram.of(p, None), Histogram.of(q, None))
    assert link.values.max() < np.log(20_000)
    assert np.exp(link(rng.standard_t(3, 200_000) / 3)).mean() == pytest.approx(1, abs=0.3)


def test_samples_that_do_not_overlap(rng):
    p, q = normal(rng, 500), normal(rng, 500)
    p[:, 0], q[:, 0] = 1, 0
    fit = calibrated(p, q)
    assert 2 < fit.log_ratio(p).min() <= fit.log_ratio(p).max() < 20
    assert fit.log_ratio(q).max() < -2


def test_a_stream_of_chunks_is_refused(rng):
    rows, y = normal(rng, 40), np.arange(40) % 2
    fit = SpectralRatio(calibrate=True).fit(rows, y)
    for call in (
        lambda: fit.partial_fit(rows, y),
        lambda: fit.merge(fit),
        lambda: fit.prepare(rows, rows),
    ):
        with pytest.raises(InputError, match="reads every row twice"):
            call()
    with pytest.raises(InputError, match="True or False"):
        SpectralRatio(calibrate="no").fit(rows, y)
