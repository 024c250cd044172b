"""Pairs of distributions whose log-ratio is known exactly."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import stats
from scipy.special import expit, logsumexp

FRESH_ROWS = 20_000


@dataclass(frozen=True)
class Task:
    draw_p: Callable  # (rng, n) -> rows
    draw_q: Callable
    log_ratio: Callable  # rows -> log dp/dq
    n_p: int = 2000
    n_q: int = 2000

    def samples(self, seed):
        rng = np.random.default_rng([seed, 1])
        return self.draw_p(rng, self.n_p), self.draw_q(rng, self.n_q)

    def fresh(self, seed):
        rng = np.random.default_rng([seed, 2])
        return self.draw_p(rng, FRESH_ROWS), self.draw_q(rng, FRESH_ROWS)

    def kl(self):
        return float(np.mean(self.log_ratio(self.draw_p(np.random.default_rng(3), 200_000))))

    def excess_risk(self, log_ratio, seed):
        """KL − K(v) = E_p[e^d − d − 1], with d = v − v*, on fresh rows of both samples.

        Weighting the pooled rows by 2p/(p + q) covers the tails of q as well as those of p.
        """
        total = 0.0
        for rows in self.fresh(seed):
            truth = self.log_ratio(rows)
            error = log_ratio(rows) - truth
            with np.errstate(over="ignore"):
                total += np.mean(expit(truth) * (np.expm1(error) - error))
        return float(total)


def between(p, q, **sizes):
    """The task made of two frozen multivariate SciPy distributions."""

    def sampler(law):
        return lambda rng, n: law.rvs(n, random_state=rng).reshape(n, -1)

    return Task(sampler(p), sampler(q), lambda x: p.logpdf(x) - q.logpdf(x), **sizes)


def columnwise(pairs):
    """Independent columns, each with its own (p, q) pair of univariate distributions."""

    def sampler(side):
        laws = [pair[side] for pair in pairs]
        return lambda rng, n: np.column_stack([law.rvs(n, random_state=rng) for law in laws])

    return Task(
        sampler(0),
        sampler(1),
        lambda x: sum(p.logpdf(x[:, j]) - q.logpdf(x[:, j]) for j, (p, q) in enumerate(pairs)),
    )


def location(m, kl, correlation=0.0, moved=None, **sizes):
    covariance = correlation ** np.abs(np.subtract.outer(np.arange(m), np.arange(m)))
    shift = np.random.default_rng(m).normal(size=m) * (np.arange(m) < (moved or m))
    shift *= np.sqrt(2 * kl / (shift @ np.linalg.solve(covariance, shift)))
    normal = stats.multivariate_normal
    return between(normal(shift, covariance), normal(np.zeros(m), covariance), **sizes)


def covariance_shift(covariance):
    zero = np.zeros(len(covariance))
    return between(stats.multivariate_normal(zero, covariance), stats.multivariate_normal(zero))


def correlated_pairs(m, correlations):
    covariance = np.eye(m)
    for k, correlation in enumerate(correlations):
        covariance[2 * k, 2 * k + 1] = covariance[2 * k + 1, 2 * k] = correlation
    return covariance


def hidden_mixture(m, centres, rotated):
    """A mixture with the mean and covariance of q, in a few directions among m."""
    centres = np.asarray(centres, dtype=float)
    k = centres.shape[1]
    spread = np.sqrt(1 - centres[:, 0].var())
    rotation = stats.ortho_group.rvs(m, random_state=m) if rotated else np.eye(m)

    def draw_p(rng, n):
        x = rng.normal(size=(n, m))
        x[:, :k] = centres[rng.integers(len(centres), size=n)] + spread * x[:, :k]
        return x @ rotation

    def log_ratio(x):
        z = (x @ rotation.T)[:, :k]
        parts = [stats.norm.logpdf(z, centre, spread).sum(axis=1) for centre in centres]
        return logsumexp(parts, axis=0) - np.log(len(centres)) - stats.norm.logpdf(z).sum(axis=1)

    return Task(draw_p, lambda rng, n: rng.normal(size=(n, m)), log_ratio)


def selection(m, keep):
    """p is q = N(0, I) after each row x is kept with probability keep(x)."""
    share = keep(np.random.default_rng(0).normal(size=(1_000_000, 3))).mean()

    def draw_p(rng, n):
        x = rng.normal(size=(int(1.2 * n / share) + 500, m))
        return x[rng.random(len(x)) < keep(x)][:n]

    return Task(draw_p, lambda rng, n: rng.normal(size=(n, m)), lambda x: np.log(keep(x) / share))


def resampled(table, tilt):
    """q draws the rows of a real table evenly, and p in proportion to exp(tilt(row))."""
    log_mean = logsumexp(tilt(table)) - np.log(len(table))
    chances = np.exp(tilt(table) - log_mean) / len(table)

    def sampler(p):
        return lambda rng, n: table.iloc[rng.choice(len(table), n, p=p)].reset_index(drop=True)

    return Task(sampler(chances), sampler(None), lambda rows: tilt(rows) - log_mean)


def diamonds():
    from plotnine.data import diamonds as table

    def tilt(rows):
        large_and_clear = (rows["carat"] > 1) & rows["color"].isin(["D", "E", "F"])
        ideal = rows["cut"] == "Ideal"
        return (0.5 * np.log(rows["price"]) - 0.8 * ideal + 1.0 * large_and_clear).to_numpy()

    return resampled(table.astype({"cut": str, "color": str, "clarity": str}), tilt)


_CORNERS = 0.85 * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])

_MAKERS = {
    "no shift, 10 columns": lambda: location(10, 0.0),
    "location, 1 column": lambda: location(1, 0.5),
    "location, small": lambda: location(10, 0.05),
    "location, 10 columns": lambda: location(10, 0.5),
    "location, large": lambda: location(10, 4.5),
    "location, 50 correlated": lambda: location(50, 1.0, correlation=0.8),
    "location, 3 of 100": lambda: location(100, 0.5, moved=3),
    "location, 200 columns": lambda: location(200, 1.0),
    "location, 300 against 5,000": lambda: location(20, 0.5, n_p=300, n_q=5000),
    "location, 5,000 against 300": lambda: location(20, 0.5, n_p=5000, n_q=300),
    "scale, narrower": lambda: covariance_shift(0.7**2 * np.eye(5)),
    "scale, wider": lambda: covariance_shift(np.diag([1.3**2] * 4 + [1] * 6)),
    "correlation": lambda: covariance_shift(correlated_pairs(10, [0.7, -0.5])),
    "mixture, on axes": lambda: hidden_mixture(10, _CORNERS, rotated=False),
    "mixture, rotated": lambda: hidden_mixture(10, [[-0.9], [0.9]], rotated=True),
    "mixture, rotated plane": lambda: hidden_mixture(8, _CORNERS, rotated=True),
    "skewed": lambda: columnwise(
        [(stats.lognorm(1, scale=1.6), stats.lognorm(1))] * 2
        + [(stats.gamma(3), stats.gamma(2))]
        + [(stats.lognorm(1), stats.lognorm(1))] * 3
    ),
    "heavy tails": lambda: columnwise(
        [(stats.t(3, loc=0.7), stats.t(3))] * 3 + [(stats.t(2), stats.t(2))] * 3
    ),
    "threshold": lambda: selection(10, lambda x: np.where(x[:, 0] > 0.5, 1.0, 0.2)),
    "threshold, three columns": lambda: selection(
        10, lambda x: np.where((x[:, 0] > 0) & (x[:, 1] < 0.5), 1.0, 0.25) / (1 + (x[:, 2] > 1))
    ),
    "diamonds, resampled": diamonds,
}
NAMES = tuple(_MAKERS)
SEEDS = range(5)


@cache
def task(name):
    return _MAKERS[name]()
