import numpy as np
import pandas as pd
import pytest

from dpdq.tables.pair import prepare


def screened(rng, a, b):
    return prepare(*({"x": rng.normal(size=len(v)), "v": v} for v in (a, b)))


def moments(rng, first_day, n=300):
    return pd.Timestamp("2024-01-01") + pd.to_timedelta(first_day + 30 * rng.random(n), unit="D")


@pytest.mark.parametrize(("start", "kept"), [(30, False), (27, False), (15, True), (0, True)])
def test_dates_that_mark_two_periods_are_set_aside(rng, start, kept):
    pair = screened(rng, moments(rng, start), moments(rng, 0))
    assert ("v" in pair.kept) == kept
    assert ("v" in pair.screening.separating) != kept


@pytest.mark.parametrize(
    ("a", "b", "kept"),
    [
        (np.arange(100), np.arange(60), False),
        (np.arange(100, 200), np.arange(100), False),
        (np.arange(500, 1000, 10), np.arange(0, 500, 10), False),
        (np.arange(0, 500, 5), np.arange(100, 600, 5), True),
        (np.arange(100), np.arange(40, 140), True),
    ],
)
def test_a_counter_is_told_from_an_evenly_spaced_dose(rng, a, b, kept):
    assert ("v" in screened(rng, a, b).kept) == kept


def test_many_levels_do_not_separate_a_small_sample_by_chance(rng):
    def draw(n):
        return [f"k{k}" for k in rng.zipf(1.05, n) % 2000]

    assert not any(screened(rng, draw(10), draw(500)).screening.separating for _ in range(100))


def test_two_constants_separate_even_unequal_samples(rng):
    assert screened(rng, ["a"] * 10, ["b"] * 500).screening.separating == ("v",)


@pytest.mark.parametrize("form", ["%Y%m%d", "s", "ms"])
def test_times_held_as_whole_numbers_are_set_aside_too(rng, form):
    def numbers(times):
        cells = times.strftime(form) if "%" in form else times.to_numpy().astype(f"M8[{form}]")
        return np.asarray(cells).astype(int)

    assert "v" not in screened(rng, numbers(moments(rng, 28)), numbers(moments(rng, 0))).kept
    assert "v" in screened(rng, *rng.integers(20_000, size=(2, 300)) + [[2e7], [2.01e7]]).kept
