"""The two-sample test's level and power beside four other tests, and its memory."""

import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist, squareform
from scipy.stats import ks_2samp, mannwhitneyu, rankdata

import dpdq
from benchmarks import real_tables
from benchmarks.boosters import LIGHTGBM
from benchmarks.harness import Table, in_fresh_process

ROWS, LEVEL, RESAMPLES = 200, 0.05, 499
SHARE = 0.5  # of the rows of p that come from the other side of a real table
Draw = Callable[[np.random.Generator], tuple[np.ndarray, np.ndarray]]


def spectral(p, q, rng):
    return dpdq.two_sample_test(p, q, n_resamples=RESAMPLES, rng=rng).pvalue


def relabelled(p, q, rng, count):
    """The weights whose sum gives a difference in means: the true ones, and `count` permuted."""
    signs = np.repeat([1 / len(p), -1 / len(q)], [len(p), len(q)]).astype(np.float32)
    return np.vstack([signs, rng.permuted(np.tile(signs, (count, 1)), axis=1)])


def mmd(p, q, rng):
    """A permutation test with a Gaussian kernel whose bandwidth is the median distance."""
    squared = pdist(np.vstack([p, q]), "sqeuclidean")
    kernel = np.exp(-squareform(squared) / (2 * np.median(squared[squared > 0])))
    signs = relabelled(p, q, rng, RESAMPLES)
    values = np.sum(signs @ kernel * signs, axis=1)
    return np.mean(values >= values[0] - 1e-7)


def aggregated_mmd(p, q, rng):
    """Gaussian and Laplace kernels at ten bandwidths each, after MMDAgg (Schrab and others, 2023).

    The least of their p-values is itself judged by permutation, so that no level is wasted.
    """
    rows, signs, values = np.vstack([p, q]), relabelled(p, q, rng, RESAMPLES), []
    rows = rows / np.maximum(rows.std(axis=0), 1e-12)
    for metric, power in (("euclidean", 2), ("cityblock", 1)):
        distances = pdist(rows, metric).astype(np.float32)
        low, high = np.quantile(distances[distances > 0], [0.05, 1])
        distances = squareform(distances**power)
        for bandwidth in np.geomspace(low / 2, 2 * high, 10):
            kernel = np.exp(-np.minimum(distances / np.float32(bandwidth**power), 30))
            values.append(np.sum(signs @ (kernel - kernel.mean()) * signs, axis=1))
    least = rankdata(-np.array(values), "max", axis=1).min(axis=0)
    return np.mean(least <= least[0])


def classifier(p, q, rng):
    """Boosted trees learn from half of the rows, and a rank test judges their scores of the rest.

    That is sharper than a test of their accuracy. Small trees suit so few rows.
    """
    import lightgbm

    x, y = np.vstack([p, q]), np.arange(len(p) + len(q)) < len(p)
    learns = np.concatenate([rng.permutation(len(rows)) % 2 == 0 for rows in (p, q)])
    settings = LIGHTGBM | {"num_leaves": 4, "min_data_in_leaf": 10}
    model = lightgbm.train(settings, lightgbm.Dataset(x[learns], y[learns]), num_boost_round=60)
    scores, y = model.predict(x[~learns], num_threads=1), y[~learns]
    return mannwhitneyu(scores[y], scores[~y], alternative="greater").pvalue


def ks(p, q, rng):
    return min(1.0, p.shape[1] * ks_2samp(p, q).pvalue.min())


TESTS = {
    "dpdq": spectral,
    "Aggregated MMD": aggregated_mmd,
    "Boosted trees": classifier,
    "MMD": mmd,
    "KS, Bonferroni": ks,
}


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


def real_power(repeats: int = 100) -> Table:
    """The rows of p are a mixture of a table's two sides, so that the shift is hard to see.

    Every test gets the same matrix: numbers with their gaps filled, and indicators of levels.
    """

    def draw(name: str) -> Draw:
        rows = real_tables.load(name)
        x = pd.get_dummies(pd.concat([rows.target, rows.source]), dtype=float)
        x = x.fillna(x.median()).loc[:, x.std() > 0.2].to_numpy(float)
        target, source = np.split((x - x.mean(axis=0)) / x.std(axis=0), [len(rows.target)])

        def mixture(rng):
            picks, n = rng.choice(len(source), 2 * ROWS, replace=False), round(SHARE * ROWS)
            p, q = np.split(source[picks], 2)
            p[:n] = target[rng.choice(len(target), n, replace=False)]
            return p, q

        return mixture

    with warnings.catch_warnings(action="ignore", category=dpdq.DataWarning):
        rows = [[name, *rejections(draw(name), repeats)] for name in real_tables.HELD_BACK]
    rows.append(["**mean**", *np.mean([row[1:] for row in rows], axis=0).tolist()])
    return Table(f"Power on the tables held back ({repeats} draws)", ["Table", *TESTS], rows)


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
    return [level(), power(), real_power(), memory()]
