"""The closed forms and expansions of sections 3 and 5, against the full limits."""

import numpy as np
import pytest

from dpdq import InputError, theory
from dpdq.theory.optimal import RISKS

CASES = [("variational", "J"), ("variational", "K"), *(("spectral", c) for c in "JKL")]
BETA_P, BETA_Q = np.array([0.0, 0.3, 2.0, 0.7]), np.array([0.4, 0.0, 0.5, 1.5])


def second_order(risk, first):
    """The s² coefficient of risk(s) − first · s, by Richardson's extrapolation."""
    coarse, fine = ((risk(s) - first * s) / s**2 for s in (2e-4, 1e-4))
    return 2 * fine - coarse


@pytest.mark.parametrize(("estimator", "criterion"), CASES)
def test_population_risk_is_the_limit_at_zero_aspect_ratios(estimator, criterion):
    signal = np.array([0, 1e-30, 1e-12, 1e-4, 0.99, 1.01, 25, 100])[:, None]
    ridge = [0, 1e-8, 0.3, 1e4, np.inf]
    closed = getattr(theory.population_risk(estimator, signal, ridge), criterion)
    limit = getattr(RISKS[estimator](signal, 0, 1e-200, ridge), criterion)
    assert closed == pytest.approx(limit, rel=1e-8, abs=1e-95)


def test_population_risk_is_stable_for_a_vanishing_signal():
    risk = theory.population_risk("spectral", 1e-20)
    assert np.array([risk.J, risk.K, risk.L]) * 1e40 == pytest.approx([1 / 36, 1 / 36, 1 / 12])


@pytest.mark.parametrize(("estimator", "criterion"), CASES)
def test_small_aspect_coefficients(estimator, criterion):
    signal, small = np.array([0, 0.5, 2]), 1e-8
    terms = theory.small_aspect_expansion(estimator, signal, criterion)
    for alphas, slope in [((small, 0), terms.alpha_p), ((0, small), terms.alpha_q)]:
        risk = getattr(RISKS[estimator](signal, *alphas, 0), criterion)
        assert (risk - terms.constant) / small == pytest.approx(slope, rel=1e-4)


@pytest.mark.parametrize(
    ("estimator", "criterion", "ridge"),
    [*((*case, r) for case in CASES for r in (0, "optimal")), *((*c, 0.7) for c in CASES[:2])],
)
def test_weak_signal_expansion(estimator, criterion, ridge):
    def risk(s):
        point = s, s * BETA_P, s * BETA_Q
        if ridge == "optimal":
            return theory.optimal_ridge(estimator, *point, criterion).risk
        return getattr(RISKS[estimator](*point, ridge), criterion)

    terms = theory.weak_signal_expansion(estimator, BETA_P, BETA_Q, criterion, ridge)
    assert second_order(risk, terms.first) == pytest.approx(terms.second, rel=1e-4, abs=1e-6)


@pytest.mark.parametrize("criterion", ["J", "K"])
def test_separating_polynomials_are_the_differences_of_the_expansions(criterion):
    def difference(ridge):
        spectral, variational = (
            theory.weak_signal_expansion(name, BETA_P, BETA_Q, criterion, ridge).second
            for name in ("spectral", "variational")
        )
        return 36 * (spectral - variational)

    Q = theory.separating_polynomials(BETA_P, BETA_Q)
    assert Q.unregularized == pytest.approx(difference(0))
    assert getattr(Q, criterion) == pytest.approx(
        difference("optimal") * (1 + BETA_P + BETA_Q) ** 3
    )


def test_the_spectral_expansion_has_no_fixed_ridge():
    with pytest.raises(InputError, match="only for ridge=0"):
        theory.weak_signal_expansion("spectral", 1, 1, ridge=0.5)
