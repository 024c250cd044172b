import numpy as np
import pytest

from dpdq import ConvergenceError, DataWarning, InputError, theory
from dpdq.theory.sample_size import RiskCurve

FEWER = np.array([1, 1.1, 2, 5])  # factors on the aspect ratios


def test_the_rows_needed_just_reach_the_target():
    advice = theory.advise(50, 1000, 500, 1, target_risk=0.07)
    for name, forecast in advice.estimators.items():
        n_p, n_q = forecast.rows_needed
        assert abs(n_p - 2 * n_q) <= 1
        reached = theory.optimal_ridge(name, 1, 50 / n_p, 50 / n_q, "K").risk
        assert 0.0699 < reached <= 0.07


def test_the_winner_depends_on_the_criterion():
    few_q_rows = 100, 2000, 200, 1
    assert theory.advise(*few_q_rows, criterion="J").best == "variational"
    advice = theory.advise(*few_q_rows, criterion="K")
    assert advice.best != "variational"
    assert [row.unregularized_exists for row in advice.estimators.values()] == [False, True, True]


def test_a_target_below_the_bias_is_out_of_reach():
    advice = theory.advise(10, 100, 100, 1, target_risk=0.01)
    assert advice.estimators["variational"].rows_needed > (100, 100)
    assert advice.estimators["spectral"].rows_needed is None
    assert "unlimited rows leave 0.0388" in str(advice)


def test_a_target_below_the_bias_that_only_middling_samples_reach():
    curve = RiskCurve("spectral", "K", signal=9, dim=10, n_p=4000, n_q=1000)
    assert min(curve.risk(0), curve.risk(np.inf)) > 2.062
    assert curve.rows_needed(2.05) is None
    n_p, n_q = curve.rows_needed(2.062)
    risks = theory.optimal_ridge("spectral", 9, 10 / n_p * FEWER, 10 / n_q * FEWER, "K").risk
    assert risks[0] <= 2.062 < risks[1:].min()


def test_an_estimator_whose_limit_fails_is_left_out(monkeypatch):
    def fail(*point):
        raise ConvergenceError

    monkeypatch.setattr("dpdq.theory.nuclear.coupled_limit", fail)
    with pytest.warns(DataWarning, match="nuclear estimator is left out"):
        advice = theory.advise(100, 400, 100, 25, target_risk=8.6)
    spectral = advice.estimators["spectral"]
    assert spectral.risk < 8.6 < spectral.bias
    assert spectral.rows_needed < (400, 100)
    assert "nuclear" not in str(advice)


def test_without_a_signal_the_fewest_rows_will_do():
    advice = theory.advise(10, 100, 300, 0, target_risk=0.01)
    assert advice.estimators["spectral"].rows_needed == (2, 6)


@pytest.mark.parametrize(
    "wrong", [{"dim": 0}, {"n_p": 1}, {"n_q": 2.5}, {"signal": np.nan}, {"target_risk": 0}]
)
def test_bad_arguments(wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        theory.advise(**{"dim": 5, "n_p": 50, "n_q": 50, "signal": 1, **wrong})
