"""The speed and memory of the paper's estimators, as ratios to a peer in the same run."""

import tracemalloc

import numpy as np
from scipy import linalg
from scipy.special import expit

from benchmarks.harness import Table, in_fresh_process, race
from dpdq import SpectralRatio, VariationalRatio

#: Rows in each sample, and columns.
TALL, BROAD = (500_000, 100), (20_000, 1_000)
RIDGE = 0.01


class Shift:
    """Two Gaussians `kl` nats apart, whose columns i and j have `correlation`^|i − j|."""

    def __init__(self, rows: int, columns: int, kl: float = 0.5, correlation: float = 0.9) -> None:
        self.rng = np.random.default_rng(0)
        self.root = linalg.cholesky(linalg.toeplitz(correlation ** np.arange(columns)))
        self.delta = self.rng.normal(size=columns)
        self.delta *= np.sqrt(2 * kl) / np.linalg.norm(self.delta)
        self.stacked, self.y = np.empty((2 * rows, columns)), np.repeat([1, 0], rows)
        self.p, self.q = self.stacked[:rows], self.stacked[rows:]
        for block in np.array_split(self.stacked, 20):
            block[:] = self.rng.normal(size=block.shape) @ self.root
        self.p += self.delta @ self.root
        self.size = f"{rows:,} × {columns:,}"

    def risk(self, log_ratio) -> float:
        """The excess of criterion K over that of the true log-ratio, on fresh rows.

        Half of them are from each Gaussian, so that a large shift has rows on both of its sides.
        """
        z = np.random.default_rng(1).normal(size=(100_000, len(self.delta)))
        z[::2] += self.delta
        truth = z @ self.delta - self.delta @ self.delta / 2
        error = log_ratio(z @ self.root) - truth
        return float(np.mean(2 * expit(truth) * (np.expm1(error) - error)))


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


def _fixed_ridge(data: Shift) -> list[object]:
    bare, one, tuned = race(
        lambda: _bare(data),
        lambda: fixed(data),
        lambda: SpectralRatio().fit_samples(data.p, data.q),
    )
    return [data.size, one, bare, one / bare, _extra_memory(data), tuned / one]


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
    header = ["Rows × columns", "Seconds", "Bare seconds", "Ratio", "Extra memory ÷ input"]
    return [
        Table(
            "A fixed ridge, beside the two Gram products and one `eigh`",
            [*header, "Chosen ridge ÷ fixed"],
            [_fixed_ridge(Shift(*size)) for size in (TALL, BROAD)],
        ),
        _scoring(),
        _balancing(),
        _wide(),
    ]
