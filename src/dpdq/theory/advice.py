"""What the theory recommends for a given dimension, sample sizes and signal."""

import math
from dataclasses import asdict, dataclass
from textwrap import fill
from typing import Any

from dpdq.errors import ConvergenceError, InputError
from dpdq.notices import notify, warns_once
from dpdq.progress import tracked
from dpdq.theory.arguments import Criterion, EstimatorName, check_choice, count, number
from dpdq.theory.existence import feasibility
from dpdq.theory.optimal import RISKS
from dpdq.theory.sample_size import RiskCurve

_ASSUMPTION = (
    "This assumes the Gaussian location model (two normal samples that differ only in their mean, "
    "whitened to identity covariance) and is exact as the dimension grows. The ridges are for "
    "standardize=False. Other data can rank the estimators differently."
)
_ESTIMATORS: tuple[EstimatorName, ...] = ("variational", "spectral", "nuclear")


@dataclass(frozen=True)
class Forecast:
    """The prediction for one estimator at its best penalty.

    Attributes
    ----------
    ridge : float
        The best penalty. For the nuclear estimator it is λ.
    risk : float
        The excess risk there, in nats.
    bias : float
        The risk with unlimited rows. With a strong signal, a finite sample can do a little better.
    unregularized_exists : bool
        Whether the fit exists at zero penalty.
    rows_needed : (int, int) or None
        The least (n_p, n_q), in the given proportion, that reaches the target risk. It is None when
        no target was set, or when no sample size reaches it.
    """

    ridge: float
    risk: float
    bias: float
    unregularized_exists: bool
    rows_needed: tuple[int, int] | None


@dataclass(frozen=True)
class Advice:
    """What `advise` predicts. Printing it gives a table.

    Attributes
    ----------
    dim, n_p, n_q, signal, criterion, target_risk
        The arguments of `advise`.
    estimators : dict
        For each estimator's name: its best penalty `ridge`, the `risk` there, its `bias` (the risk
        with unlimited rows), `unregularized_exists`, and `rows_needed`. That is the least
        (n_p, n_q) that reaches the target risk, or None if none does or no target was set.
    best : str
        The name of the estimator with the least risk.
    """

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
        """The fields as plain Python values."""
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
            rows.append(
                [
                    name,
                    f"{row.ridge:.3g}",
                    f"{row.risk:.4g}",
                    exists,
                    _needed(row, self.target_risk),
                ]
            )
        return aligned(rows)

    def _verdict(self) -> str:
        if self.signal == 0:
            return "With no signal p equals q, and every estimator is exact at an infinite ridge."
        first, second, *_ = sorted(self.estimators, key=lambda name: self.estimators[name].risk)
        saving = 1 - self.estimators[first].risk / self.estimators[second].risk
        margin = f"{saving:.1%}" if saving >= 0.001 else "under 0.1%"
        return f"The {first} estimator wins, with {margin} less risk than the {second} one."


def aligned(rows: list[list[str]]) -> str:
    """A text table with a column for each cell of the first row."""
    widths = [max(len(row[k]) for row in rows) for k in range(len(rows[0]))]
    return "\n".join("   ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _needed(forecast: Forecast, target: float | None) -> str:
    if forecast.rows_needed is None:
        return f"unlimited rows leave {forecast.bias:.3g}"
    rows = "{:,} + {:,}".format(*forecast.rows_needed)
    rises_again = target is not None and target < forecast.bias
    return rows + f" (unlimited rows leave {forecast.bias:.3g})" * rises_again


@warns_once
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
    dim, n_p, n_q : int
        The number of columns, and the numbers of rows from p and from q.
    signal : float
        The squared Mahalanobis distance between the means, which is twice the KL divergence.
    criterion : {"K", "J", "L"}
        "K" scores the ratio itself, "J" the ratio up to a constant factor, and "L" the lower bound
        on KL. The variational estimator has no companion, so its L is its K.
    target_risk : float, optional
        If given, also find the fewest rows with which each estimator reaches this risk.

    Returns
    -------
    Advice
        Print it for a table. With pilot samples at hand, `learning_curve` assumes less.

    Examples
    --------
    >>> from dpdq import theory
    >>> advice = theory.advise(dim=50, n_p=5000, n_q=5000, signal=1)
    >>> advice.best
    'variational'
    >>> round(advice.estimators["spectral"].bias, 2)
    0.04
    """
    dim, n_p, n_q = count("dim", dim), count("n_p", n_p, 2), count("n_q", n_q, 2)
    signal = number("signal", signal)
    check_choice("spectral", RISKS, criterion)
    if target_risk is not None and number("target_risk", target_risk) == 0:
        raise InputError("target_risk must be positive: no finite sample has zero risk.")

    def curve(name: EstimatorName) -> RiskCurve:
        scored = "K" if (name, criterion) == ("variational", "L") else criterion
        return RiskCurve(name, scored, signal, dim, n_p, n_q)

    def forecast(name: EstimatorName) -> Forecast:
        now, bias = curve(name).best(0.0), curve(name).risk(math.inf)
        needed = None if target_risk is None else curve(name).rows_needed(target_risk)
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
            notify("The nuclear estimator is left out: its best penalty is too small to find.")
    return Advice(dim, n_p, n_q, signal, criterion, target_risk, forecasts)
