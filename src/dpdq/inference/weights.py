"""Importance weights that make a source sample stand in for a target."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from html import escape
from numbers import Real
from typing import Any

import numpy as np

from dpdq.errors import InputError, listing
from dpdq.estimators.base import RatioEstimator
from dpdq.inference.balance import ColumnBalance, Features, balanced
from dpdq.inference.counts import cells_if_counts, weights_for_counts
from dpdq.inference.divergence import LEAST_OVERLAP
from dpdq.inference.overlap import described, out_of_reach
from dpdq.inference.raking import rake
from dpdq.inference.ratio import held_out
from dpdq.inference.stabilising import stabilised_weights
from dpdq.notices import notify, warns_once
from dpdq.numerics.arrays import Floats, Ints, Seed
from dpdq.numerics.logistic import effective_size
from dpdq.tables.pair import PreparedPair, prepare

_FEW_EFFECTIVE = 0.1  # of the rows
_MUCH_UNREACHED = 0.05  # of the target
_COLUMNS_SHOWN = 12


@dataclass(frozen=True)
class ImportanceWeights:
    """A weight for each source row, and what the weights achieve. Print it for a summary.

    Attributes
    ----------
    weights : ndarray of shape (n_rows,)
        In the source's order, with mean 1. They include any weights that the rows came with.
    effective_sample_size : float
        (Σw)² / Σw²: the number of independent, unweighted rows that would be as precise.
    columns : tuple
        For each column, its `name`, and its standardised difference from the target `before` and
        `after` weighting. A category reports the level that differs most.
    unmatched : tuple of str
        The columns that exact balancing could not match.
    out_of_reach : float
        The share of the target that the source has too few rows to stand for.
    out_of_reach_where : str or None
        A rule that describes that part, if there is a simple one.
    sampling : str
        The counts of groups or of blocks of time, in words. It is empty for independent rows.
    """

    weights: Floats
    effective_sample_size: float
    columns: tuple[ColumnBalance, ...]
    unmatched: tuple[str, ...] = ()
    out_of_reach: float = 0.0
    out_of_reach_where: str | None = None
    sampling: str = ""

    def to_dict(self) -> dict[str, Any]:
        """Everything but the weights themselves, ready for JSON."""
        return {
            "rows": len(self.weights),
            "effective_sample_size": self.effective_sample_size,
            "largest_weight": float(self.weights.max()),
            "columns": [asdict(column) for column in self.columns],
            "unmatched": list(self.unmatched),
            "out_of_reach": self.out_of_reach,
            "out_of_reach_where": self.out_of_reach_where,
            "sampling": self.sampling or None,
        }

    def __str__(self) -> str:
        title, shown = self._table()
        rows = (f"{column.before:z8.3f}{column.after:z8.3f}  {column.name}" for column in shown)
        return "\n".join([*self._sentences(), "", title, "  before   after", *rows])

    def _repr_html_(self) -> str:
        title, shown = self._table()
        rows = "".join(
            f"<tr><th>{escape(c.name)}</th><td>{c.before:z.3f}</td><td>{c.after:z.3f}</td></tr>"
            for c in shown
        )
        return (  # The classes keep a notebook from reading $...$ in a name as a formula.
            f'<div class="tex2jax_ignore mathjax_ignore"><p>{escape(" ".join(self._sentences()))}'
            f"</p><p>{title}</p><table><thead><tr><th></th><th>before</th><th>after</th></tr>"
            f"</thead><tbody>{rows}</tbody></table></div>"
        )

    def _sentences(self) -> list[str]:
        size = (
            f"The weights leave {self.effective_sample_size:,.0f} effective rows of "
            f"{len(self.weights):,}. The largest is {self.weights.max():,.3g}."
        )
        unmatched = f"Not matched: {listing(self.unmatched)}." * bool(self.unmatched)
        return [s for s in (size, self._unreached(), unmatched, self.sampling) if s]

    def _unreached(self) -> str:
        if self.out_of_reach < 0.005:
            return ""
        where = self.out_of_reach_where and f", above all where {self.out_of_reach_where}"
        return f"About {self.out_of_reach:.0%} of the target is out of reach{where or ''}."

    def _table(self) -> tuple[str, list[ColumnBalance]]:
        worst = sorted(self.columns, key=lambda c: -max(abs(c.before), abs(c.after)))
        cut = f" ({_COLUMNS_SHOWN} of {len(worst):,} columns)" * (len(worst) > _COLUMNS_SHOWN)
        return f"Standardised difference from the target{cut}", worst[:_COLUMNS_SHOWN]


@warns_once
def importance_weights(
    *,
    source: Any,
    target: Any = None,
    margins: Mapping[Any, Any] | None = None,
    balance: bool = False,
    cap: float | None = None,
    estimator: RatioEstimator | None = None,
    source_weight: Any = None,
    target_weight: Any = None,
    group: Any = None,
    time: Any = None,
    weight: str | None = None,
    rng: Seed = 0,
) -> ImportanceWeights:
    """Weight the source's rows so that averages over them estimate averages over the target.

    Given target rows, the weights start from the ratio d(target)/d(source), estimated for each row
    by a fit that did not see it. They are then stabilised: truncated, and adjusted to balance
    hundreds of simple functions of the columns. Given margins, the source is raked to them.

    Parameters
    ----------
    source : table or array
        The rows that get a weight. Leave out the outcome, unless `margins` is given.
    target : table or array, optional
        Rows with the same columns. With `target_weight` it may be a table of population counts,
        which has a row for each combination of values.
    margins : mapping, optional
        In place of `target`: for some columns, the mean, or the share or count of each level, as in
        ``{"age": 47.2, "sex": {"f": 51, "m": 49}}``.
    balance : bool
        Whether to match the target's mean in every number, and its share of every level, exactly.
    cap : float, optional
        The largest weight allowed, above 1. It trades bias for variance.
    estimator : dpdq estimator, optional
        Of the ratio. The default is `AutoRatio`.
    source_weight, target_weight : array, optional
        Weights that the rows already have, such as design weights or counts.
    group, time : str or pair of arrays, optional
        The column that marks rows which are not independent, or an array for the source and one
        for the target. Such rows are held out together.
    weight : str, optional
        The column that holds `source_weight`, `target_weight` or both.
    rng : int or Generator
        The seed of the folds and of the random functions.

    Returns
    -------
    ImportanceWeights
        The `weights`, their `effective_sample_size`, and each column's balance.

    Warns
    -----
    DataWarning
        If part of the target is out of the source's reach, or few effective rows are left.

    Examples
    --------
    >>> import numpy as np, dpdq
    >>> rng = np.random.default_rng(0)
    >>> source, target = rng.normal(0, 1, 2000), rng.normal(0.5, 1, 2000)
    >>> found = dpdq.importance_weights(source=source, target=target)
    >>> print(f"{np.average(source, weights=found.weights):.1f}")
    0.5

    Rake a survey with too few women to published shares:

    >>> survey = {"sex": ["f", "m", "m", "m"]}
    >>> dpdq.importance_weights(source=survey, margins={"sex": {"f": 60, "m": 40}}).weights.round(2)
    array([2.4 , 0.53, 0.53, 0.53])
    """
    if cap is not None and not (isinstance(cap, Real) and cap > 1):
        raise InputError(f"cap must be a number above 1, the mean weight, not {cap!r}.")
    if (target is None) == (margins is None):
        raise InputError("Give either the target's rows, as target, or its totals, as margins.")
    if weight is not None and not (source_weight is None and target_weight is None):
        raise InputError("Give either weight, or source_weight and target_weight.")
    if margins is not None:
        unused = {"estimator": estimator, "target_weight": target_weight, "group": group}
        if given := [
            name for name, value in (unused | {"time": time}).items() if value is not None
        ]:
            notify(f"Raking to margins makes no use of {' or '.join(given)}.")
        weights, features = rake(source, margins, cap, source_weight, weight)
        found = ImportanceWeights(weights, effective_size(weights), features.balance(weights))
        _notify_of_limits(found, features.base, cap)
        return found
    pair = prepare(
        *(target, source, target_weight, source_weight),
        roles=("target", "source"),
        group=group,
        time=time,
        weight=weight,
        q_first=True,
    )
    if (cells := cells_if_counts(pair)) is not None:
        return _to_counts(pair, cells, balance, cap, np.random.default_rng(rng))
    return _to_sample(pair, estimator, balance, cap, rng)


def _to_sample(
    pair: PreparedPair, estimator: RatioEstimator | None, exact: bool, cap: float | None, rng: Seed
) -> ImportanceWeights:
    held, generator = held_out(pair, estimator, rng), np.random.default_rng(rng)
    notify(*pair.units.sampling.cautions, *(sign.message for sign in pair.signs))
    share, unreached = out_of_reach(held)
    found = replace(
        _result(pair, stabilised_weights(pair, held, generator, cap), exact, cap),
        out_of_reach=share,
        out_of_reach_where=described(pair, unreached, generator) if share >= 0.005 else None,
        sampling=pair.units.sampling.description
        * ("group" in pair.reserved or "time" in pair.reserved),
    )
    _notify_of_limits(found, held.q_weight, cap, apart=held.overlap < LEAST_OVERLAP)
    return found


def _to_counts(
    pair: PreparedPair, cells: Ints, exact: bool, cap: float | None, rng: np.random.Generator
) -> ImportanceWeights:
    """Post-stratify. Where the source cannot fill every cell, it still matches every margin."""
    pair.announce()
    weights, lacking = weights_for_counts(pair, cells, cap, rng)
    found = _result(pair, weights, exact or lacking is None or bool(lacking.any()), cap)
    if lacking is not None:
        share = float(np.average(lacking, weights=pair.p.weights))
        found = replace(found, out_of_reach=share, out_of_reach_where=described(pair, lacking, rng))
    _notify_of_limits(found, pair.q.row_weights, cap)
    return found


def _result(
    pair: PreparedPair, weights: Floats, exact: bool, cap: float | None
) -> ImportanceWeights:
    features = Features.of(pair)
    weights, unmatched = balanced(features, weights, cap) if exact else (weights, ())
    return ImportanceWeights(weights, effective_size(weights), features.balance(weights), unmatched)


def _notify_of_limits(
    found: ImportanceWeights, base: Floats, cap: float | None, apart: bool = False
) -> None:
    few = found.effective_sample_size < _FEW_EFFECTIVE * effective_size(base)
    if apart:
        notify(
            "The source and the target do not overlap, or hardly, so these weights are unusable. "
            f"{found._unreached()} Leave out the columns that separate them, or narrow the target."
        )
    elif few or found.out_of_reach > _MUCH_UNREACHED:
        size = (
            f"The weights leave {found.effective_sample_size:,.0f} effective rows of {len(base):,}."
        )
        advice = "Narrow the target, or use fewer or coarser columns."
        trade = f"A{' lower' * bool(cap)} cap on the weights would trade bias for variance." * few
        sentences = "Overlap is poor.", size, found._unreached(), advice, trade
        notify(" ".join(filter(None, sentences)))
    if found.unmatched:
        limit = "no weights" if cap is None else f"no weights under cap={cap:g}"
        notify(
            f"Balancing could not match {listing(found.unmatched)}: {limit} on the source rows "
            "give the target's means there along with the others. The other columns are matched."
        )
