"""Mutual information on the 40 tasks of `benchmark-mi`, and on others with a known answer.

That package needs older libraries, so it gets its own environment in `benchmarks/.cache`.
"""

import subprocess

import numpy as np
from scipy.spatial import KDTree
from scipy.special import digamma, entr, expit, logsumexp, softmax
from scipy.stats import norm

import dpdq
from benchmarks.harness import CACHE, Table, environment, remembered

ROWS, SEED = 5000, 1
REQUIREMENTS = [
    *("benchmark-mi==0.1.3", "jax==0.4.23", "jaxlib==0.4.23", "scipy<1.12"),
    *("optax<0.2", "chex<0.1.86", "jaxtyping<0.2.26"),
]
DRAW = """
import sys, bmi, numpy as np
arrays = {}
for name, task in bmi.benchmark.BENCHMARK_TASKS.items():
    arrays[name + " x"], arrays[name + " y"] = task.sample(int(sys.argv[2]), seed=int(sys.argv[3]))
    arrays[name] = task.mutual_information
np.savez(sys.argv[1], **arrays)
"""


def suite_tasks() -> dict[str, tuple[np.ndarray, np.ndarray, float]]:
    path = CACHE / f"benchmark-mi {ROWS} {SEED}.npz"
    if not path.exists():
        python = environment("benchmark-mi", *REQUIREMENTS)
        subprocess.run([python, "-c", DRAW, path, str(ROWS), str(SEED)], check=True)
    with np.load(path) as arrays:
        names = [name for name in arrays if " " not in name]
        return {k: (arrays[f"{k} x"], arrays[f"{k} y"], float(arrays[k])) for k in names}


def standardised(x):
    x = np.asarray(x, float).reshape(len(x), -1)
    return (x - x.mean(axis=0)) / x.std(axis=0)


def ksg(x, y, k=10):
    """Kraskov, Stögbauer and Grassberger's first estimator. A little noise breaks any ties."""
    rng = np.random.default_rng(0)
    x, y = (z + 1e-9 * rng.normal(size=z.shape) for z in map(standardised, (x, y)))
    joint = np.hstack([x, y])
    radii = np.nextafter(KDTree(joint).query(joint, [k + 1], p=np.inf)[0][:, 0], 0)
    counts = [KDTree(z).query_ball_point(z, radii, p=np.inf, return_length=True) for z in (x, y)]
    return max(0.0, float(digamma(k) + digamma(len(x)) - np.mean(digamma(counts).sum(axis=0))))


def cca(x, y):
    """The mutual information of the Gaussian with the sample's covariance."""
    a, b = (np.linalg.qr(standardised(z))[0] for z in (x, y))
    return float(-np.log1p(-(np.linalg.svd(a.T @ b, compute_uv=False) ** 2)).sum() / 2)


# Each task below draws n pairs, and gives the log-ratio at each. Their mean over many is the truth.


def noisy(signal, noise, columns):
    """y = signal(x) + noise, for standard normal x."""

    def draw(rng, n):
        x, errors = rng.normal(size=(n, columns)), rng.normal(size=n)
        y = signal(x) + noise * errors
        grid = np.linspace(y.min(), y.max(), 400)
        centres = np.quantile(signal(x), (np.arange(4000) + 0.5) / 4000)
        marginal = logsumexp(norm.logpdf(grid[:, None], centres, noise), axis=1) - np.log(4000)
        return x, y, norm.logpdf(errors) - np.log(noise) - np.interp(y, grid, marginal)

    return draw


def labelled(chances, columns):
    """A class drawn with `chances(x)`, for standard normal x."""

    def draw(rng, n):
        x = rng.normal(size=(n, columns))
        table = chances(x)
        y = np.sum(table.cumsum(axis=1)[:, :-1] < rng.random((n, 1)), axis=1)
        return x, y, np.log(table[np.arange(n), y] / table.mean(axis=0)[y])

    return draw


def two_classes(log_odds):
    return lambda x: expit(np.outer(log_odds(x), [-1, 1]))


def spread(rng, n):
    x = rng.normal(size=(n, 5))
    scale = np.exp(0.7 * x[:, 0])
    y = scale * rng.normal(size=n)
    scales = np.exp(0.7 * norm.ppf((np.arange(200) + 0.5) / 200))
    return x, y, norm.logpdf(y, 0, scale) - np.log(norm.pdf(y[:, None], 0, scales).mean(axis=1))


def categories(rng, n, levels=30, kept=0.5):
    x = rng.integers(levels, size=n)
    y = np.where(rng.random(n) < kept, 7 * x % levels, rng.integers(levels, size=n))
    row = (1 - kept) / levels + kept * np.eye(levels)[0]
    return x, y, np.full(n, np.log(levels) - entr(row).sum())


def mixed(rng, n):
    """Each side has a number and a class. The class of x sets the sign of the correlation."""
    group, u, errors = rng.integers(3, size=n), rng.normal(size=n), rng.normal(size=n)
    rho = np.array([-0.8, 0.0, 0.8])[group]
    w = rho * u + np.sqrt(1 - rho**2) * errors
    flag = rng.random(n) < expit(2 * u)
    ratios = norm.logpdf(errors) - np.log1p(-(rho**2)) / 2 - norm.logpdf(w)
    ratios += np.log(2 * expit(np.where(flag, 2, -2) * u))
    return np.column_stack([np.exp(u), group]), np.column_stack([w, flag]), ratios


OTHER_TASKS = {
    "independent, 10 columns": noisy(lambda x: 0 * x[:, 0], 1, 10),
    "sine": noisy(lambda x: np.sin(4 * x[:, 0]), 0.2, 1),
    "square of 1 in 10": noisy(lambda x: x[:, 0] ** 2, 0.5, 10),
    "product of 2 in 10": noisy(lambda x: x[:, 3] * x[:, 7], 0.5, 10),
    "cosine of a sum of 4 in 8": noisy(lambda x: np.cos(x[:, :4].sum(axis=1)), 0.3, 8),
    "additive, 3 in 200": noisy(lambda x: x[:, 0] + abs(x[:, 1]) + np.tanh(x[:, 2]), 0.7, 200),
    "spread set by 1 in 5": spread,
    "5 classes, softmax in 20": labelled(lambda x: softmax(2 * x[:, :5] + x[:, 5:10], axis=1), 20),
    "2 classes, XOR in 6": labelled(two_classes(lambda x: 3 * np.sign(x[:, 0] * x[:, 1])), 6),
    "2 classes, ring in 4": labelled(two_classes(lambda x: 4 * np.hypot(*x.T[:2]) - 5), 4),
    "30 by 30 categories": categories,
    "mixed on both sides": mixed,
}


def other_tasks(seed: int = SEED) -> dict[str, tuple[np.ndarray, np.ndarray, float]]:
    rng, tasks = np.random.default_rng(seed), {}
    for name, draw in OTHER_TASKS.items():
        x, y, ratios = draw(rng, 100_000)
        tasks[name] = x[:ROWS], y[:ROWS], round(float(ratios.mean()), 3) + 0.0
    return tasks


def accuracy(title: str, tasks: dict) -> Table:
    rows = []
    for name, (x, y, truth) in tasks.items():
        found = dpdq.mutual_information(x, y)
        nearest = remembered(f"information KSG {name} {SEED}", lambda x=x, y=y: ksg(x, y))
        rows.append([truth, found.lower_bound, found.estimate, nearest, cca(x, y)])
    values = np.array(rows)
    errors = np.abs(values[:, 2:] - values[:, :1])
    body = [[name, *map("{:.3f}".format, row)] for name, row in zip(tasks, rows, strict=True)]
    body.append(["**mean absolute error**", "", "", *errors.mean(axis=0).tolist()])
    body.append(["largest error", "", "", *errors.max(axis=0).tolist()])
    header = ["Task", "Truth", "dpdq's lower bound", "dpdq", "KSG", "CCA"]
    return Table(f"{title}, in nats, at {ROWS:,} rows", header, body)


def coverage(repeats: int = 200) -> Table:
    rng, rows = np.random.default_rng(SEED), []
    for n, rho in [(50, 0), (2000, 0), (50, 0.8), (500, 0.5)]:
        truth, found = -np.log1p(-(rho**2)) / 2 + 0.0, []
        for x, noise in rng.normal(size=(repeats, 2, n)):
            result = dpdq.mutual_information(x, rho * x + np.sqrt(1 - rho**2) * noise)
            found.append([result.estimate, result.lower_bound > truth])
        rows.append([n, rho, float(truth), *np.mean(found, axis=0).tolist()])
    header = ["Rows", "Correlation", "Truth", "Mean estimate", "Bound above the truth"]
    return Table(f"The 95% lower bound on normal pairs ({repeats} draws)", header, rows)


def run() -> list[Table]:
    return [
        accuracy("The 40 tasks of benchmark-mi", suite_tasks()),
        accuracy("Other tasks", other_tasks()),
        coverage(),
    ]
