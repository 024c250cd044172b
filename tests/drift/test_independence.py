import numpy as np
import pytest
from scipy.signal import lfilter

from dpdq.drift.independence import dependence
from dpdq.tables.samples import as_sample

N = 1000


def signs(table, rng):
    return dependence(as_sample(table, "current"), rng)


def independent(rng):
    group = rng.integers(4, size=N)
    x = group + rng.normal(size=N)
    return {
        "group": np.array(list("cadb"))[group],
        "x": x,
        "square": x**2,
        "y": x + 0.3 * rng.normal(size=N),
        "count": rng.poisson(1 + group),
    }


@pytest.mark.parametrize("keys", [(), ("x",), ("group",), ("count",), ("group", "x")])
def test_independent_rows_raise_no_doubt_however_they_are_sorted(rng, keys):
    for _ in range(5):
        table = independent(rng)
        order = np.lexsort([np.arange(N), *(table[key] for key in reversed(keys))])
        found = signs({name: cells[order] for name, cells in table.items()}, rng)
        assert (found.serial, found.repeated) == ((), 0)


@pytest.mark.parametrize(
    "series",
    [
        lambda z: lfilter([1], [1, -0.5], z),
        np.cumsum,
        lambda z: z + np.repeat(z[:200], 5)[::-1],
        lambda z: z + np.linspace(0, 4, N),
        lambda z: np.where(lfilter([1], [1, -0.8], z) > 0, "wet", "dry"),
    ],
    ids=["autoregression", "random walk", "clusters", "trend", "spells"],
)
def test_a_dependent_column_is_named(rng, series):
    table = independent(rng) | {"series": series(rng.normal(size=N))}
    assert signs(table, rng).serial == ("series",)


def test_a_series_is_found_beside_the_time_that_sorts_it(rng):
    table = {"time": np.arange(N) / 7, "level": lfilter([1], [1, -0.7], rng.normal(size=N))}
    assert signs(table, rng).serial == ("level",)


def test_copied_rows_are_told_from_rows_that_coincide(rng):
    rows = rng.normal(size=(800, 3))
    assert signs(rng.permutation(np.vstack([rows, rows[:200]])), rng).repeated == 0.2
    assert signs(rng.integers(3, size=(N, 3)), rng).repeated == 0
