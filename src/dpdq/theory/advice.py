"""What the theory recommends for a given dimension, sample sizes and signal."""

import math
import warnings
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import cache, partial
from textwrap import fill
from typing import Any

from scipy.optimize import brentq

from dpdq.errors import ConvergenceError, DataWarning, InputError
from dpdq.progress import tracked
from dpdq.theory.arguments import Criterion, EstimatorName, check_choice, count, number
from dpdq.theory.existence import feasibility
from dpdq.theory.optimal import RISKS, OptimalRidge, optimal_ridge

_ASSUMPTION = (
    "This assumes the Gaussian location model (two normal samples that differ only in their mean, "
    "whitened to identity covariance) and is exact as the dimension grows. The ridges are for "
    "standardize=False. Other data can rank the estimators differently."
)
_ESTIMATORS: tuple[EstimatorName, ...] = ("variational", "spectral", "nuclear")
_LOG_TOLERANCE = 1e-6  # of the number of rows


@dataclass(frozen=True)
class Forecast:
    """One estimator at its best penalty (λ for the nuclear one).

    `rows_needed` is the (n_p, n_q), in the given proportion, that reaches the target risk. It is
    None when no target was set, or when the target is below both `risk` and `bias`, the risk with
    unlimited rows. (With a strong signal, noise can offset a little of the spectral fits' bias.)
    """

    ridge: float
    risk: float
    bias: float
    unregularized_exists: bool
    rows_needed: tuple[int, int] | None


@dataclass(frozen=True)
class Advice:
    """A forecast for each of `estimators`, and the `best` of them. Print it, or call `to_dict`."""

    dim: int
    n_p: int
    n_q: int
    signal: float
    criterion: Criterion
    target_risk: float | None
    estimators: dict[str, Forecast]

    @property
    def best(self) -> str:
        return min(self.estimators, key=lambda name: self.estimators[name].risk)

    def to_dict(self) -> dict[str, Any]:
        return {**asdict(self), "best": self.best, "assumption": _ASSUMPTION}

    def __str__(self) -> str:
        setting = (
            f"Dimension {self.dim:,}, {self.n_p:,} rows of p, {self.n_q:,} rows of q, signal "
            f"{self.signal:g} (KL {self.signal / 2:g} nats).\n"
            f"Risk is the shortfall from KL under criterion {self.criterion}, in nats."
        )
        return "\n\n".join([setting, self._table(), self._verdict(), fill(_ASSUMPTION, 90)])

    def _table(self) -> str:
        rows = [["estimator", "best ridge", "risk", "unregularised fit"]]
        if self.target_risk is not None:
            rows[0].append(f"rows (p + q) for risk {self.target_risk:g}")
        for name, row in self.estimators.items():
            exists = "exists" if row.unregularized_exists else "does not exist"
            rows.append([name, f"{row.ridge:.3g}", f"{row.risk:.4g}", exists, _needed(row)])
        widths = [max(len(row[k]) for row in rows) for k in range(len(rows[0]))]
        return "\n".join("   ".join(map(str.ljust, row, widths)).rstrip() for row in rows)

    def _verdict(self) -> str:
        if self.signal == 0:
            return "With no signal p equals q, and every estimator is exact at an infinite ridge."
        first, second, *_ = sorted(self.estimators, key=lambda name: self.estimators[name].risk)
        saving = 1 - self.estimators[first].risk / self.estimators[second].risk
        margin = f"{saving:.1%}" if saving >= 0.001 else "under 0.1%"
        return f"The {first} estimator wins, with {margin} less risk than the {second} one."


def _needed(forecast: Forecast) -> str:
    if forecast.rows_needed is None:
        return f"unlimited rows leave {forecast.bias:.3g}"
    return "{:,} + {:,}".format(*forecast.rows_needed)


def advise(
    dim: int,
    n_p: int,
    n_q: int,
    signal: float,
    *,
    criterion: Criterion = "K",
    target_risk: float | None = None,
) -> Advice:
    """Each estimator's best ridge and risk in the Gaussian location model, and which one wins.

    Parameters
    ----------
    dim, n_p, n_q : the number of columns, and of rows from p and from q.
    signal : the squared Mahalanobis distance between the means, which is twice the KL divergence.
    criterion : "K" scores the ratio itself, "J" the ratio up to a constant factor, and "L" the
        lower bound on KL. The variational estimator has no companion, so its L is its K.
    target_risk : if given, also find how many rows each estimator needs to reach it.
    """
    dim, n_p, n_q = count("dim", dim), count("n_p", n_p, 2), count("n_q", n_q, 2)
    signal = number("signal", signal)
    check_choice("spectral", RISKS, criterion)
    if target_risk is not None and number("target_risk", target_risk) == 0:
        raise InputError("target_risk must be positive: no finite sample has zero risk.")

    @cache
    def best(name: EstimatorName, log_growth: float) -> OptimalRidge:
        scored = "K" if (name, criterion) == ("variational", "L") else criterion
        m = dim * math.exp(-log_growth)
        return optimal_ridge(name, signal, m / n_p, m / n_q, scored)

    def forecast(name: EstimatorName) -> Forecast:
        now, bias, needed = best(name, 0.0), best(name, math.inf).risk, None
        if target_risk is not None and target_risk > min(bias, now.risk):
            # The nuclear risk is slow to find and close to the spectral one, so start from that.
            guide = forecast("spectral").rows_needed if name == "nuclear" else None
            start = math.log(guide[0] / n_p) if guide and target_risk > bias else 0.0
            least = math.log(2 / min(n_p, n_q))
            growth = _log_growth(partial(best, name), target_risk, start, least)
            needed = _grown(n_p, growth), _grown(n_q, growth)
        exists = feasibility(signal, dim / n_p, dim / n_q)
        unregularized = exists.variational if name == "variational" else exists.spectral
        return Forecast(now.ridge, now.risk, bias, unregularized, needed)

    forecasts: dict[str, Forecast] = {}
    for name in tracked(_ESTIMATORS, "Optimising the penalties", len(_ESTIMATORS)):
        try:
            forecasts[name] = forecast(name)
        except ConvergenceError:
            if name != "nuclear":
                raise
            left_out = "The nuclear estimator is left out: its best penalty is too small to find."
            warnings.warn(left_out, DataWarning, stacklevel=2)
    return Advice(dim, n_p, n_q, signal, criterion, target_risk, forecasts)


def _log_growth(
    best: Callable[[float], OptimalRidge], target: float, start: float, least: float
) -> float:
    """The log of the least factor on both sample sizes that brings the risk down to the target."""

    def excess(x: float) -> float:
        return math.log(max(best(x).risk, 1e-300) / target)

    step = 0.1 if excess(start) > 0 else -0.1
    while (excess(end := max(start + step, least)) > 0) == (step > 0):
        if end == least:
            return least
        start, step = end, 2 * step
    return brentq(excess, start, end, xtol=_LOG_TOLERANCE) + _LOG_TOLERANCE


def _grown(rows: int, log_growth: float) -> int:
    return math.ceil(rows * math.exp(log_growth) - 1e-9)
