import numpy as np
import pytest
from sklearn.preprocessing import PolynomialFeatures

import dpdq
from dpdq.paper.simulation import Experiment
from dpdq.theory import LocationModel, Quadratic

MODEL = LocationModel(1.5, 3)


def sampled_risks(v, w, rng):
    p, q = MODEL.sample(400_000, 400_000, rng)
    mean_v, normalizer = v(p).mean(), np.exp(v(q)).mean()
    return 0.75 - mean_v + np.array([np.log(normalizer), normalizer - 1, -w(q).mean()])


def test_the_true_log_ratio_has_no_risk():
    risk = MODEL.risk(Quadratic(MODEL.shift, -0.75))
    assert (risk.J, risk.K, risk.L, risk.log_normalizer) == pytest.approx([0] * 4)


def test_quadratic_scores_against_sampling(rng):
    v, w = (Quadratic(rng.normal(0, 0.4, 3), -0.2, rng.normal(-0.05, 0.1, (3, 3))) for _ in "vw")

    def function(f):
        return lambda x: np.vecdot(x @ f.matrix, x) + x @ f.linear + f.constant

    risk = MODEL.risk(v, w)
    slow = sampled_risks(function(v), function(w), rng)
    assert pytest.approx(slow, abs=0.01) == (risk.J, risk.K, risk.L)


def test_a_fitted_estimator_against_sampling(rng):
    fit = dpdq.SpectralRatio(ridge=0.1).fit_samples(*MODEL.sample(30, 30))
    risk = MODEL.risk(fit)
    slow = sampled_risks(fit.log_ratio, fit.companion, rng)
    assert pytest.approx(slow, abs=0.01) == (risk.J, risk.K, risk.L)


def test_a_potential_that_cannot_be_normalised_has_infinite_risk():
    risk = MODEL.risk(Quadratic(np.zeros(3), matrix=np.diag([0.5, -1, 0])))
    assert risk.J == risk.K == risk.L == np.inf


def test_what_has_no_exact_risk_is_refused():
    mapped = dpdq.SpectralRatio(0.1, features=PolynomialFeatures()).fit_samples(
        *MODEL.sample(30, 30)
    )
    for potential in (mapped, dpdq.SpectralRatio(), np.ones(3)):
        with pytest.raises(dpdq.InputError, match="features=None"):
            MODEL.risk(potential)
    with pytest.raises(dpdq.InputError, match=r"needs \(3,\)"):
        MODEL.risk(Quadratic([1, 2]))
    with pytest.raises(dpdq.InputError, match="whole number"):
        LocationModel(1, 2.5)


@pytest.mark.parametrize(
    "experiment",
    [
        Experiment("variational", 0.0, 150, 0.1, 0.03),
        Experiment("variational", 0.5, 150, 0, 0.3),
        Experiment("variational", 5.0, 200, 2, 3),
        Experiment("variational", 0.2, 400, 0.3, 0),
        Experiment("spectral", 0.0, 120, 0.5, 0.1),
        Experiment("spectral", 1.0, 120, 2, 1.5),
        Experiment("spectral", 0.01, 120, 0, 0.3),
        Experiment("nuclear", 0.1, 120, 0.8, 0.1),
        Experiment("nuclear", 0.5, 120, 1.5, 0),
    ],
    ids=lambda e: f"{e.estimator}-{e.alpha_p}-{e.alpha_q}",
)
def test_each_limit_against_simulation(experiment, rng):
    runs, limit = [experiment.simulate(rng) for _ in range(24)], experiment.limit()
    for criterion in "JKL":
        mean = np.mean([getattr(run, criterion) for run in runs])
        assert mean == pytest.approx(getattr(limit, criterion), rel=0.07)
