"""The two-sample test's level and power beside two common tests, and its memory."""

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import pdist, squareform
from scipy.stats import ks_2samp

import dpdq
from benchmarks.harness import Table, in_fresh_process

ROWS, LEVEL, RESAMPLES = 200, 0.05, 499
Draw = Callable[[np.random.Generator], tuple[np.ndarray, np.ndarray]]


def spectral(p, q, rng):
    return dpdq.two_sample_test(p, q, n_resamples=RESAMPLES, rng=rng).pvalue


def mmd(p, q, rng):
    """A permutation test with a Gaussian kernel whose bandwidth is the median distance."""
    squared = pdist(np.vstack([p, q]), "sqeuclidean")
    kernel = np.exp(-squareform(squared) / (2 * np.median(squared[squared > 0])))
    signs = np.repeat([1 / len(p), -1 / len(q)], [len(p), len(q)])
    signs = np.vstack([signs, rng.permuted(np.tile(signs, (RESAMPLES, 1)), axis=1)])
    values = np.sum(signs @ kernel * signs, axis=1)
    return np.mean(values >= values[0] - 1e-12)


def ks(p, q, rng):
    return min(1.0, p.shape[1] * ks_2samp(p, q).pvalue.min())


TESTS = {"dpdq": spectral, "MMD": mmd, "KS, Bonferroni": ks}


def against_normal(d: int, change: Callable) -> Draw:
    """Standard normal rows, and others after `change(rows, rng)`."""
    return lambda rng: (change(rng.normal(size=(ROWS, d)), rng), rng.normal(size=(ROWS, d)))


def first(k: int, d: int) -> np.ndarray:
    return np.arange(d) < k


def location(size: float, k: int, d: int) -> Draw:
    return against_normal(d, lambda x, rng: x + size * first(k, d))


def scale(factor: float, k: int, d: int) -> Draw:
    return against_normal(d, lambda x, rng: x * np.where(first(k, d), factor, 1))


def correlation(r: float, k: int, d: int) -> Draw:
    matrix = np.where(np.eye(d), 1, r * np.outer(first(k, d), first(k, d)))
    return against_normal(d, lambda x, rng: x @ np.linalg.cholesky(matrix).T)


def two_modes(gap: float, d: int) -> Draw:
    """The first column has two modes, with its mean and variance unchanged."""

    def change(x, rng):
        x[:, 0] = np.sqrt(1 - gap**2) * x[:, 0] + gap * rng.choice([-1, 1], ROWS)
        return x

    return against_normal(d, change)


def cluster(share: float, size: float, d: int) -> Draw:
    return against_normal(d, lambda x, rng: x + size * (rng.random((ROWS, 1)) < share))


def student(df: float, d: int, *, joint: bool) -> Draw:
    """Student's t with unit variance, with one divisor for the row or one for each cell."""
    shape = (ROWS, 1 if joint else d)
    return against_normal(d, lambda x, rng: x * np.sqrt((df - 2) / rng.chisquare(df, shape)))


def same(draw: Callable, n_p: int, n_q: int, d: int) -> Draw:
    return lambda rng: (draw(rng, (n_p, d)), draw(rng, (n_q, d)))


def mixed(rng, shape):
    x = rng.normal(size=shape)
    return np.column_stack([x[:, 0], np.exp(3 * x[:, 1]), x[:, 2] > 1, np.round(x[:, 3] + x[:, 0])])


ALTERNATIVES = {
    "location, 1 column": location(0.3, 1, 1),
    "location, 1 of 10": location(0.4, 1, 10),
    "location, all 10": location(0.13, 10, 10),
    "location, 5 of 50": location(0.25, 5, 50),
    "scale, 1 column": scale(1.3, 1, 1),
    "scale, 1 of 10": scale(1.4, 1, 10),
    "scale, all 10": scale(1.1, 10, 10),
    "correlation, 2 columns": correlation(0.35, 2, 2),
    "correlation, 2 of 10": correlation(0.45, 2, 10),
    "correlation, all 10": correlation(0.12, 10, 10),
    "mixture, two modes in 1 of 5": two_modes(0.92, 5),
    "mixture, a cluster of 8% in 5": cluster(0.08, 2.0, 5),
    "heavy tails, each of 5": student(4, 5, joint=False),
    "heavy tails, jointly in 10": student(8, 10, joint=True),
}
NULLS = {
    "normal, 200 + 200": same(lambda rng, shape: rng.normal(size=shape), 200, 200, 5),
    "Cauchy, 10 + 300": same(lambda rng, shape: rng.standard_cauchy(shape), 10, 300, 3),
    "0/1 columns, 30 + 70": same(lambda rng, shape: 1.0 * (rng.random(shape) < 0.3), 30, 70, 4),
    "mixed, with ties, 50 + 150": same(mixed, 50, 150, 4),
}


def rejections(draw: Draw, repeats: int, seed: int = 1) -> list[float]:
    rng = np.random.default_rng(seed)
    samples = (draw(rng) for _ in range(repeats))
    pvalues = [[test(p, q, rng) for test in TESTS.values()] for p, q in samples]
    return np.mean(np.array(pvalues) <= LEVEL, axis=0).tolist()


def level(repeats: int = 1000) -> Table:
    rows = [[name, *rejections(draw, repeats)] for name, draw in NULLS.items()]
    return Table(f"Rejections at 5% with no shift ({repeats:,} draws)", ["Data", *TESTS], rows)


def power(repeats: int = 200, seed: int = 1) -> Table:
    found = np.array([rejections(draw, repeats, seed) for draw in ALTERNATIVES.values()])
    rows = [[name, *row] for name, row in zip(ALTERNATIVES, found.tolist(), strict=True)]
    rows.append(["**mean**", *found.mean(axis=0).tolist()])
    rows.append(["dpdq's mean over this one", *(found[:, 0].mean() / found.mean(axis=0)).tolist()])
    rows.append(["greatest lead over dpdq", *(found - found[:, :1]).max(axis=0).tolist()])
    return Table(f"Power at 5%, 200 + 200 rows ({repeats} draws)", ["Shift", *TESTS], rows)


def memory() -> Table:
    gigabytes, pvalue = in_fresh_process(
        "import numpy as np, dpdq\n"
        "p, q = np.random.default_rng(0).normal(size=(2, 100_000, 20))\n"
        "p[:, 0] += 0.03\n"
        "print(dpdq.two_sample_test(p, q).pvalue)"
    )
    header = ["Peak memory of the process, GB", "p-value for a shift of 0.03 in one column"]
    return Table("100,000 + 100,000 rows by 20 columns", header, [[gigabytes, pvalue]])


def run() -> list[Table]:
    return [level(), power(), memory()]
