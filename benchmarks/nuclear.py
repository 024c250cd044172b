"""What the nuclear penalty costs beside a ridge, and how its solvers compare."""

import warnings
from functools import partial

from sklearn.exceptions import ConvergenceWarning

from benchmarks.harness import Table, race, timed
from benchmarks.speed import BROAD, Shift, fixed
from dpdq import NuclearSpectralRatio


def _certificate(fit: NuclearSpectralRatio) -> list[object]:
    return [len(fit.singular_values_), fit.duality_gap_ / fit.objective_]


def _against_ridge() -> Table:
    data = Shift(*BROAD)
    fits = [NuclearSpectralRatio(nuclear) for nuclear in (1.0, 1e-2, 1e-4, 1e-8)]
    works = [partial(fit.fit_samples, data.p, data.q) for fit in fits]
    ridge, *times = race(lambda: fixed(data), *works, repeats=3)
    seconds, auto = timed(lambda: NuclearSpectralRatio().fit_samples(data.p, data.q))
    rows = [
        [fit.nuclear, time, time / ridge, *_certificate(fit), data.risk(fit.log_ratio)]
        for fit, time in zip([*fits, auto], [*times, seconds], strict=True)
    ]
    return Table(
        f"The nuclear penalty at {data.size} (target: one fit within 3× of a fixed ridge)",
        ["λ", "seconds", "/ fixed ridge", "rank", "gap / objective", "excess risk"],
        rows,
    )


def _solvers() -> Table:
    data, rows = Shift(1_000, 50), []
    for nuclear in (0.1, 1e-3):
        for solver in ("factored", "feature", "task"):
            estimator = NuclearSpectralRatio(nuclear, solver=solver)
            with warnings.catch_warnings():  # the table shows the gap
                warnings.simplefilter("ignore", ConvergenceWarning)
                seconds, fit = timed(partial(estimator.fit_samples, data.p, data.q))
            rows.append([nuclear, solver, seconds, *_certificate(fit), f"{fit.objective_:.10f}"])
    return Table(
        f"The solvers at {data.size}",
        ["λ", "solver", "seconds", "rank", "gap / objective", "objective"],
        rows,
    )


def run() -> list[Table]:
    return [_against_ridge(), _solvers()]
