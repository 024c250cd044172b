"""The speed and memory of the paper's estimators, as ratios to a peer in the same run."""

import tracemalloc
import warnings

import numpy as np
from scipy import linalg
from sklearn.linear_model import LogisticRegressionCV

from benchmarks.harness import Table, in_fresh_process, race, timed
from dpdq import SpectralRatio, VariationalRatio

#: Rows in each sample, and columns.
TALL, BROAD = (500_000, 100), (20_000, 1_000)
RIDGE = 0.01


class Shift:
    """Two Gaussians half a nat apart, whose columns i and j have correlation 0.9^|i − j|."""

    def __init__(self, rows: int, columns: int) -> None:
        self.rng = np.random.default_rng(0)
        self.root = linalg.cholesky(linalg.toeplitz(0.9 ** np.arange(columns)))
        self.delta = self.rng.normal(size=columns)
        self.delta /= np.linalg.norm(self.delta)
        self.stacked, self.y = np.empty((2 * rows, columns)), np.repeat([1, 0], rows)
        self.p, self.q = self.stacked[:rows], self.stacked[rows:]
        for block in np.array_split(self.stacked, 20):
            block[:] = self.rng.normal(size=block.shape) @ self.root
        self.p += self.delta @ self.root
        self.size = f"{rows:,} × {columns:,}"

    def risk(self, log_ratio) -> float:
        """The excess of criterion K over that of the true log-ratio, on fresh rows of q."""
        z = np.random.default_rng(1).normal(size=(20_000, len(self.delta)))
        truth = z @ self.delta - 0.5
        error = log_ratio(z @ self.root) - truth
        return float(np.mean(np.exp(truth) * (np.expm1(error) - error)))


def fixed(data: Shift) -> SpectralRatio:
    return SpectralRatio(RIDGE).fit_samples(data.p, data.q)


def _bare(data: Shift) -> object:
    return linalg.eigh(data.p.T @ data.p, data.q.T @ data.q)


def _extra_memory(data: Shift) -> float:
    tracemalloc.start()
    fixed(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / data.stacked.nbytes


def _logistic(data: Shift) -> LogisticRegressionCV:
    with warnings.catch_warnings():  # its defaults are changing, and it may stop at its step limit
        warnings.simplefilter("ignore")
        return LogisticRegressionCV().fit(data.stacked, data.y)


def _fits(data: Shift) -> tuple[list[object], list[object]]:
    auto = SpectralRatio()
    bare, one, tuned = race(
        lambda: _bare(data), lambda: fixed(data), lambda: auto.fit_samples(data.p, data.q)
    )
    slow, logistic = timed(lambda: _logistic(data))
    risks = data.risk(auto.log_ratio), data.risk(logistic.decision_function)
    variational_time, variational = timed(lambda: VariationalRatio().fit_samples(data.p, data.q))
    return (
        [data.size, one, bare, one / bare, _extra_memory(data)],
        [
            [data.size, "SpectralRatio()", tuned, slow / tuned, tuned / one, risks[0]],
            [
                data.size,
                "VariationalRatio()",
                variational_time,
                slow / variational_time,
                "",
                data.risk(variational.log_ratio),
            ],
            [data.size, "LogisticRegressionCV()", slow, 1.0, "", risks[1]],
        ],
    )


def _scoring() -> Table:
    data = Shift(50_000, 1_000)
    fit, rows = SpectralRatio(RIDGE).fit_samples(data.p[:5000], data.q[:5000]), data.stacked
    quadratic, linear, constant = fit.solution_.v.coefficients()

    def dense():
        return np.einsum("ij,ij->i", rows @ quadratic, rows) + rows @ linear + constant

    ours, theirs = race(lambda: fit.log_ratio(rows), dense, repeats=3)
    difference = float(np.abs(fit.log_ratio(rows) - dense()).max())
    return Table(
        "Scoring 100,000 × 1,000 (target: 10× as fast as the dense quadratic form)",
        ["seconds", "dense seconds", "times as fast", "largest difference"],
        [[ours, theirs, theirs / ours, difference]],
    )


def _balancing() -> Table:
    import empirical_calibration as peer

    data = Shift(100_000, 50)
    weights = {}

    def ours() -> None:
        weights["ours"] = VariationalRatio(0).fit_samples(data.p, data.q).predict(data.q)

    def theirs() -> None:
        weights["theirs"], _ = peer.calibrate(data.q, data.p, objective=peer.Objective.ENTROPY)

    times = race(ours, theirs, repeats=3)
    gaps = [np.average(data.q, 0, w) - data.p.mean(0) for w in weights.values()]
    names = ["VariationalRatio(0)", "empirical_calibration"]
    return Table(
        f"Entropy balancing at {data.size} (target: 3× as fast)",
        ["method", "seconds", "times as fast", "largest gap left in a mean"],
        [
            [name, seconds, times[1] / seconds, float(np.abs(gap).max())]
            for name, seconds, gap in zip(names, times, gaps, strict=True)
        ],
    )


_WIDE = """
import time, numpy as np, dpdq
from scipy.signal import lfilter
p, q = lfilter([0.19**0.5], [1, -0.9], np.random.default_rng(0).normal(size=(2, 250, 20_000)))
p += 0.05
estimator, start = dpdq.{}(), time.perf_counter()
estimator.fit_samples(p, q).log_ratio(q)
print(time.perf_counter() - start)
"""


def _wide() -> Table:
    names = ["SpectralRatio", "VariationalRatio", "NuclearSpectralRatio"]
    runs = [in_fresh_process(_WIDE.format(name)) for name in names]
    return Table(
        "20,000 columns by 250 + 250 rows, penalty chosen (target: under 1 GB)",
        ["estimator", "peak GB of the process", "seconds"],
        [[name, peak, float(seconds)] for name, (peak, seconds) in zip(names, runs, strict=True)],
    )


def run() -> list[Table]:
    fits = [_fits(Shift(*size)) for size in (TALL, BROAD)]
    return [
        Table(
            "A fixed ridge (target: within 1.3× of the two Gram products and one `eigh`)",
            ["rows × columns", "seconds", "bare seconds", "ratio", "extra memory / input"],
            [row for row, _ in fits],
        ),
        Table(
            "A chosen ridge (spectral targets: 100× and 5× as fast; the first within 2× of fixed)",
            [
                "rows × columns",
                "method",
                "seconds",
                "times as fast",
                "/ fixed ridge",
                "excess risk",
            ],
            [row for _, rows in fits for row in rows],
        ),
        _scoring(),
        _balancing(),
        _wide(),
    ]
