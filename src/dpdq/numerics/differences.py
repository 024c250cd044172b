"""g(t) = (t log t − t + 1) / (t − 1)² and its divided differences, without cancellation.

With f(t) = t log t, g(t) is the divided difference f[1, 1, t], and g[a, b] is f[1, 1, a, b].
Near 1 both come from the series of g. Elsewhere the recurrence for divided differences divides
only by the distance from 1 of the farther point, so a tie between a and b costs no accuracy.
"""

import numpy as np

from dpdq.numerics.arrays import Floats

_RADIUS = 0.4
_SERIES = [(-1) ** k / ((k + 1) * (k + 2)) for k in range(40)]  # of g(1 + x)


def g(t: Floats) -> Floats:
    near = np.abs(t - 1) < _RADIUS
    far = np.where(near, 2.0, t)
    series = np.vander(np.where(near, t - 1, 0.0), len(_SERIES), increasing=True) @ _SERIES
    return np.where(near, series, (far * np.log(far) / (far - 1) - 1) / (far - 1))


def g_difference(a: Floats, b: Floats) -> Floats:
    """g[a, b] = (g(a) − g(b)) / (a − b), which is g′(a) at a tie."""
    swap = np.abs(a - 1) > np.abs(b - 1)
    a, b = np.where(swap, b, a), np.where(swap, a, b)
    near = np.abs(b - 1) < _RADIUS
    result = np.empty_like(a)
    result[near] = _series_difference(a[near] - 1, b[near] - 1)
    a, b = a[~near], b[~near]
    second = (_f_difference(a, b) - _f_difference(a, np.ones_like(a))) / (b - 1)
    result[~near] = (second - g(a)) / (b - 1)
    return result


def h_difference(a: Floats, b: Floats) -> Floats:
    """h[a, b] for h(t) = t g(t), by the product rule in the order that cancels least."""
    return g(np.maximum(a, b)) + np.minimum(a, b) * g_difference(a, b)


def _series_difference(x: Floats, y: Floats) -> Floats:
    value, difference = np.zeros_like(x), np.zeros_like(x)
    for coefficient in reversed(_SERIES):
        difference = difference * y + value
        value = value * x + coefficient
    return difference


def _f_difference(a: Floats, b: Floats) -> Floats:
    low, high = np.minimum(a, b), np.maximum(a, b)
    gap = (high - low) / low
    return np.log(high) + np.divide(np.log1p(gap), gap, out=np.ones_like(gap), where=gap > 0)
