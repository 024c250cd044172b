"""Put every signal on one scale, on which its sampling noise is known and nearly normal."""

from dataclasses import dataclass

import numpy as np
from scipy.special import xlog1py

from dpdq.drift.monitor.signals import Coded, Signals
from dpdq.numerics.arrays import Floats
from dpdq.resampling.units import Units


@dataclass(frozen=True)
class Standardiser:
    """Turns a window's means into deviations whose variance is one over its effective rows.

    The mean of a rare or skewed signal is far from normal. So a deviation t becomes the signed root
    of twice Bennett's rate, (1 + u) log(1 + u) − u over b², where u = b t and b is the size of a
    typical jump on that side. For a rare level this is the Poisson deviance residual.
    """

    mean: Floats
    scale: Floats
    jump_up: Floats
    jump_down: Floats

    @classmethod
    def fit(cls, signals: Signals, coded: Coded, weights: Floats, units: Units) -> "Standardiser":
        """From the cumulants of the totals of independent units."""
        parts = list(signals.blocks(0, len(weights)))
        mean = sum(signals.by_row(coded, rows) @ weights[rows] for rows in parts) / weights.sum()
        order = np.argsort(units.unit, kind="stable")
        firsts = np.searchsorted(units.unit[order], np.arange(units.count + 1))
        powers = np.zeros((3, len(signals.listed)))
        for part in signals.blocks(0, units.count):
            rows = order[firsts[part.start] : firsts[part.stop]]
            centred = signals.by_row(coded, rows) - mean[:, None].astype(np.float32)
            a, b = centred[signals.joint[signals.pairs]]
            scales = signals.pair_scales[..., None].astype(np.float32)
            of_pairs = scales[0] * a * b + scales[1] * a**2 + scales[2] * b**2
            totals = np.concatenate([centred, of_pairs]) * weights[rows].astype(np.float32)
            if not units.are_rows:
                totals = np.add.reduceat(totals, firsts[part] - firsts[part.start], axis=1)
            squares = totals**2
            powers += [np.einsum("ij,ij->i", squares, t) for t in (squares > -1, totals, squares)]
        # One more row of size 1 gives a variance to what never happened in the reference.
        second, third, fourth = powers + np.array([[1], [0], [1]])
        scale = np.sqrt(second / (weights @ weights))
        stretch = scale * weights.sum() / second
        skew = third / second * stretch
        kurtosis = (fourth / second - 3 * second / units.count) * stretch**2
        long = np.maximum(np.abs(skew), np.sqrt(kurtosis.clip(0)))
        short = np.sqrt((kurtosis - skew**2).clip(0))
        jumps = np.where(skew >= 0, [long, short], [short, long]).clip(1e-3)
        return cls(np.pad(mean, (0, signals.pairs.shape[1])), scale, *jumps)

    def __call__(self, means: Floats) -> Floats:
        """`means` has a column for each window."""
        t = (means - self.mean[:, None]) / self.scale[:, None]
        jump = np.where(t > 0, self.jump_up[:, None], self.jump_down[:, None])
        u = jump * np.abs(t)
        return np.sign(t) * np.sqrt(2 * (xlog1py(1 + u, u) - u).clip(0)) / jump
