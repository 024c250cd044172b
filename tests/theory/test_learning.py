import json

import numpy as np
import polars as pl
import pytest
from matplotlib.figure import Figure

import dpdq
from dpdq import DataWarning, InputError, theory
from dpdq.features import LearnedMetricFeatures, QuadraticFeatures
from dpdq.numerics.moments import moments
from dpdq.theory.extrapolation import predicted_scores


def gains(curve):
    return np.array([point.gain for point in curve.points], dtype=float)


def test_reference_values():
    """They come from an independent implementation that solves for each ρ by Newton's method."""
    row, column = np.arange(1, 46)[:, None], np.arange(1, 9)
    p = moments(1.2 * np.sin(0.37 * row[:30] ** 2 * column + column) + 0.5)
    q = moments(np.sin(0.91 * row**2 * column + column))
    sizes = np.array([[15, 20], [300, 450], [30, 45], [30, 45]])
    ridges, expected = (
        np.array([0.3, 0.3, 0.01, 3]),
        [1.002699201, 1.199817871, 1.148980637, 0.4741608734],
    )
    assert predicted_scores(p, q, sizes, ridges, digits=9) == pytest.approx(expected, abs=1e-6)
    assert predicted_scores(p, q, sizes, ridges) == pytest.approx(expected, abs=5e-4)


def test_the_pilot_predicts_the_limit_of_its_own_model(rng):
    mixing = np.eye(60) + 0.3 * np.eye(60, k=1)
    model = theory.GaussianModel(0.12, mixing @ mixing.T / 1.09, 0, 1)
    curves = [theory.learning_curve(*model.sample(200, 300, rng), ridge=0.3) for _ in range(8)]
    sizes = np.array([(200, 300), *((at.n_p, at.n_q) for at in curves[0].points)])
    scores = model.kl - model.spectral_risk(*sizes.T, 0.3).L
    found = np.array([gains(curve) for curve in curves])
    assert found.mean(axis=0) == pytest.approx(scores[1:] - scores[0], rel=0.05)
    assert np.mean([curve.score for curve in curves]) == pytest.approx(scores[0], abs=0.06)
    errors = np.mean([[at.standard_error for at in curve.points] for curve in curves], axis=0)
    assert 0.5 < np.median(errors / found.std(axis=0, ddof=1)) < 2


def test_the_gain_of_refitting_with_a_new_ridge(rng):
    model = theory.LocationModel(2, 30)

    def risk(n):
        fits = (dpdq.SpectralRatio().fit_samples(*model.sample(n, n, rng)) for _ in range(25))
        return np.mean([model.risk(fit).L for fit in fits])

    curves = [theory.learning_curve(*model.sample(120, 120, rng), factors=5) for _ in range(5)]
    predicted = np.nanmean([gains(curve)[-1] for curve in curves])
    assert predicted == pytest.approx(risk(120) - risk(600), rel=0.2)


def test_tables_units_and_feature_maps(rng):
    def table(n, spread):
        x = np.where(rng.random(n) < 0.2, np.nan, rng.uniform(-spread, spread, n))
        return pl.DataFrame({"x": x, "plan": rng.choice(["free", "paid", "team"], n)})

    p, q = table(1500, 1), table(500, 2)
    curve = theory.learning_curve(p, q, features=QuadraticFeatures())
    assert curve.ridge == pytest.approx(
        dpdq.SpectralRatio(features=QuadraticFeatures()).fit_samples(p, q).ridge_
    )
    assert curve.score > 0.2
    rescaled = (t.select("plan", pl.col("x") * 1e6 + 1e9) for t in (p, q))
    again = theory.learning_curve(*rescaled, features=QuadraticFeatures())
    assert gains(again) == pytest.approx(gains(curve), abs=1e-6)
    assert json.loads(json.dumps(curve.to_dict())) == curve.to_dict()
    assert "A new row of q is worth more" in str(curve)
    both = curve.plot(Figure().subplots()).lines[2]
    assert list(both.get_ydata()) == list(np.insert(gains(curve)[-4:], 1, 0))


def test_alike_samples_cannot_tell(rng):
    with pytest.warns(DataWarning, match="not clearly better than no fit"):
        curve = theory.learning_curve(*rng.standard_normal((2, 200, 5)))
    assert str(curve).count("unknown") == len(curve.points) == 12
    assert "unknown" in curve.plot(Figure().subplots()).get_xticklabels()[0].get_text()


def test_a_wide_pilot_cannot_tell_far_ahead():
    p, q = theory.LocationModel(9, 300).sample(60, 60)
    with pytest.warns(DataWarning, match="more degrees of freedom"):
        curve = theory.learning_curve(p, q, factors=[0.5, 100], ridge=3)
    assert curve.n_features == 300
    assert list(np.isnan(gains(curve))[-2:]) == [False, True]


@pytest.mark.parametrize("kind", ["rare levels", "heavy tails"])
def test_uneven_leverage_is_reported(kind, rng):
    if kind == "rare levels":
        p, q = ({"level": [f"k{k}" for k in rng.zipf(a, 400) % 80]} for a in (1.3, 1.8))
    else:
        p, q = rng.standard_normal((2, 400, 30)) / np.sqrt(rng.chisquare(3, (2, 400, 1)))
    with pytest.warns(DataWarning, match="leverage"):
        curve = theory.learning_curve(p, q, ridge=0.1)
    assert "leverage" in curve.notes[0]


def test_a_map_that_saw_the_labels_is_reported():
    p, q = theory.LocationModel(2, 3).sample(200, 200)
    with pytest.warns(DataWarning, match="too high"):
        theory.learning_curve(p, q, features=LearnedMetricFeatures(5, n_rounds=1))


@pytest.mark.parametrize(
    "wrong",
    [{"factors": []}, {"factors": [np.nan]}, {"factors": "2"}, {"factors": [0.01]}, {"ridge": 0}],
)
def test_bad_arguments(wrong, rng):
    with pytest.raises(InputError, match=next(iter(wrong))[:5]):
        theory.learning_curve(*rng.standard_normal((2, 30, 2)), **wrong)


def test_too_small_a_pilot(rng):
    with pytest.raises(InputError, match="q has 9 rows"):
        theory.learning_curve(rng.random(30), rng.random(9))
