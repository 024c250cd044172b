"""Importance weights that make a source sample stand in for a target."""

from dataclasses import asdict, dataclass
from numbers import Real
from typing import Any

import numpy as np
from scipy.optimize import brentq

from dpdq.errors import InputError, listing
from dpdq.estimators.base import RatioEstimator
from dpdq.inference.balance import ColumnBalance, Features, balanced
from dpdq.inference.divergence import LEAST_OVERLAP
from dpdq.inference.ratio import HeldOut, held_out
from dpdq.notices import notify, warns_once
from dpdq.numerics.arrays import Floats, Seed
from dpdq.numerics.logistic import effective_size
from dpdq.tables.pair import prepare

_FEW_EFFECTIVE = 0.1  # of the rows
_MUCH_UNREACHED = 0.1  # of the target


@dataclass(frozen=True)
class ImportanceWeights:
    """One weight for each source row, with mean 1, and what the weights achieve.

    `effective_sample_size` is (Σw)² / Σw². `columns` holds each column's standardised difference
    before and after weighting. `unmatched` names the columns that balancing could not match.
    """

    weights: Floats
    effective_sample_size: float
    columns: tuple[ColumnBalance, ...]
    unmatched: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """Everything but the weights themselves, ready for JSON."""
        return {
            "rows": len(self.weights),
            "effective_sample_size": self.effective_sample_size,
            "largest_weight": float(self.weights.max()),
            "columns": [asdict(column) for column in self.columns],
            "unmatched": list(self.unmatched),
        }


@warns_once
def importance_weights(
    *,
    source: Any,
    target: Any,
    balance: bool = False,
    cap: float | None = None,
    estimator: RatioEstimator | None = None,
    source_weight: Any = None,
    target_weight: Any = None,
    rng: Seed = 0,
) -> ImportanceWeights:
    """Weights in proportion to d(target)/d(source), from fits that did not see the row they weigh.

    balance : then tilt them, as `VariationalRatio` does at zero ridge, until the source has the
        target's mean in every number and its share of every level.
    cap : the largest weight allowed, above 1. It trades bias for variance.
    source_weight : weights that the rows already have. The result includes them.
    """
    if cap is not None and not (isinstance(cap, Real) and cap > 1):
        raise InputError(f"cap must be a number above 1, the mean weight, not {cap!r}.")
    pair = prepare(target, source, target_weight, source_weight, roles=("target", "source"))
    held = held_out(pair, estimator, rng)
    weights = _capped(weights_from(held), cap)
    features = Features.of(pair)
    unmatched: tuple[str, ...] = ()
    if balance:
        weights, unmatched = balanced(features, weights, cap)
    for message in (_overlap_notice(held, weights), _balance_notice(unmatched, cap)):
        if message:
            notify(message)
    return ImportanceWeights(weights, effective_size(weights), features.balance(weights), unmatched)


def weights_from(held: HeldOut) -> Floats:
    """The weights, with mean 1, that carry the rows of q to p."""
    logs = held.q - held.q[held.q_weight > 0].max()
    weights = held.q_weight * np.exp(np.clip(logs, -700, 0))
    return weights / weights.mean()


def _capped(weights: Floats, cap: float | None) -> Floats:
    """min(c · weights, cap), with the c that keeps the mean at 1."""
    if cap is None or weights.max() <= cap:
        return weights
    if cap * np.count_nonzero(weights) <= len(weights):
        raise InputError(f"Too few rows have weight for a mean of 1 under cap={cap:g}. Raise it.")
    logs = np.log(weights, out=np.full(len(weights), -np.inf), where=weights > 0)

    def raised(by: float) -> Floats:
        return np.minimum(np.exp(np.minimum(logs + by, 700)), cap)

    return raised(brentq(lambda by: raised(by).mean() - 1, -1, 1500, xtol=1e-14))


def _overlap_notice(held: HeldOut, weights: Floats) -> str | None:
    if held.overlap < LEAST_OVERLAP:
        return (
            "The source and the target do not overlap, or hardly, so these weights are unusable. "
            "Leave out the columns that separate them, or narrow the target."
        )
    share = effective_size(weights) / effective_size(held.q_weight)
    if share >= _FEW_EFFECTIVE and held.unreached <= _MUCH_UNREACHED:
        return None
    return (
        f"Overlap is poor: the weights leave {effective_size(weights):,.0f} effective rows of "
        f"{len(weights):,}, and about {held.unreached:.0%} of the target is out of reach. "
        "Set a cap on the weights to trade bias for variance, or narrow the target."
    )


def _balance_notice(unmatched: tuple[str, ...], cap: float | None) -> str | None:
    if not unmatched:
        return None
    limit = "no weights" if cap is None else f"no weights under cap={cap:g}"
    return (
        f"Balancing could not match {listing(unmatched)}: {limit} on the source rows give the "
        "target's means there along with the others. The other columns are matched."
    )
