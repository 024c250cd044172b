"""How each column is read, learnt from the reference alone.

A cell is coded by itself, whatever else its column holds, so that no row can change what another
row counts as.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from dpdq.drift.monitor.rows import TimedRows
from dpdq.drift.monitor.windows import calendar_fields
from dpdq.errors import InputError
from dpdq.numerics.arrays import Bools, Floats, Ints
from dpdq.tables.columns import Column, Kind, as_category
from dpdq.tables.pair import prepare
from dpdq.tables.screening import LeftOut
from dpdq.tables.storage import as_kind

_MOST_BINS = 20  # levels or distinct values that have a share of their own
_LEAST_ROWS, _LEAST_SHARE = 10, 0.005  # of such a level
_BIN_QUANTILES = [0.05, 0.25, 0.5, 0.75, 0.95]
_KNOTS = np.array([0.0, 0.002, 0.01, *np.linspace(0.03, 0.97, 19), 0.99, 0.998, 1.0])
_CALM_SHARE = 0.2  # of a column's variance that lies between windows, at most
_ONLY_MISSING = "{}, so only its missing cells are watched"
_CLOCK = "it follows the time"
_TURNOVER = "its levels keep changing within the reference"


@dataclass(frozen=True)
class Coder:
    """Turns a column into values, normal scores and bins.

    A category's value is the place of its level in `levels`, which has the commonest first. The
    `edges` cut values into bins, and missing cells have one more bin. A number's score is
    interpolated between `knots`. A value is unseen if it is not among `known`, or outside `bounds`.
    """

    name: str
    kind: Kind
    edges: Floats
    levels: tuple[str, ...] = ()
    knots: Floats | None = None
    known: Floats | None = None
    bounds: tuple[float, float] = (-np.inf, np.inf)
    #: The share of unseen values to be expected, and the share of the commonest value.
    unseen_share: float = 1.0
    top_share: float = 1.0
    only_missing: bool = False

    @property
    def n_bins(self) -> int:
        return len(self.edges) + 1

    @property
    def has_levels(self) -> bool:
        return self.kind == "category" or self.known is not None

    def values(self, column: Column) -> Floats:
        """NaN where a cell is missing, or cannot be read as this kind."""
        if self.only_missing:
            return np.where(column.missing, np.nan, 0.0)
        if self.kind == "category":
            places = self.spelt(column).with_levels(self.levels).values
            return np.where(places < 0, np.nan, places)
        if column.kind == "category" and self.kind != "date":
            return np.array([*map(_number, column.levels), np.nan])[column.values]
        with suppress(InputError):
            return as_kind(column, self.kind, "current", "reference").values
        return np.full(len(column.values), np.nan)

    def spelt(self, column: Column) -> Column:
        return column if column.kind == "category" else as_category(column)

    def bins(self, values: Floats) -> Ints:
        bins = np.zeros(len(values), np.uint8)
        for edge in self.edges:  # quicker than a binary search among so few
            bins += values > edge
        bins[np.isnan(values)] = self.n_bins
        return bins

    def scores(self, values: Floats) -> Floats:
        assert self.knots is not None
        return np.where(np.isnan(values), 0.0, np.interp(values, *self.knots))

    def unseen(self, values: Floats) -> Bools:
        if self.known is None:
            return (values < self.bounds[0]) | (values > self.bounds[1])
        nearest = self.known[np.searchsorted((self.known[1:] + self.known[:-1]) / 2, values)]
        return np.abs(values - nearest) > 1e-6 * np.abs(nearest) + 1e-12 * np.ptp(self.known)


def _number(text: str) -> float:
    with suppress(ValueError):
        return float({"true": "1", "false": "0"}.get(text.casefold(), text))
    return np.nan


def fit_coders(
    rows: TimedRows, window: Ints, names: list[str], dated: bool
) -> tuple[list[Coder], list[LeftOut]]:
    """`rows` are in the order of time, each in its `window`. Their halves show what moves."""
    table, half = rows.table.select(names), len(rows) // 2
    pair = prepare(table.take(slice(half, None)), table.take(slice(half)), strict=False)
    screened = {column.name: column.reason for column in pair.screening.left_out}
    calendar = calendar_fields(rows.time) if dated else []
    coders, left_out = [], []
    for late, early in zip(pair.p.columns, pair.q.columns, strict=True):
        column = replace(early, values=np.concatenate([early.values, late.values]))
        coder = _coder(column)
        if len(early.present) and len(late.present):
            first = _coder(early)
            surprises = first.unseen(first.values(late)).sum()
            coder = replace(coder, unseen_share=(surprises + 1) / (len(late.values) + 1))
        if coder.knots is not None and coder.known is None:
            coder = _with_close_bounds(coder, column.values, window)
        if reason := _reason(column, coder, screened.get(column.name, ""), rows.time, calendar):
            coder = Coder(column.name, column.kind, np.empty(0), only_missing=True)
            left_out.append(LeftOut(column.name, _ONLY_MISSING.format(reason)))
        coders.append(coder)
    return coders, left_out


def _with_close_bounds(coder: Coder, values: Floats, window: Ints) -> Coder:
    """Where windows differ far less than rows do, their extremes show how far a row can go.

    Each bound is then twice the mean excess of the most extreme windows beyond the record.
    """
    values, window = values[present := ~np.isnan(values)], window[present]
    _, starts, counts = np.unique(window, return_index=True, return_counts=True)
    scores = coder.scores(values)
    means = np.add.reduceat(scores - scores.mean(), starts) / counts
    top = min(len(starts) // 2, 10)
    if top < 3 or np.average(means**2, weights=counts) > _CALM_SHARE * scores.var():
        return coder
    bounds = []
    for sign, far in zip((-1, 1), coder.bounds, strict=True):
        extremes = np.sort(np.maximum.reduceat(sign * values, starts))[-top - 1 :]
        margin = max(2 * (extremes[1:] - extremes[0]).mean(), np.ptp(values) / 50)
        bounds.append(sign * min(extremes[-1] + margin, sign * far))
    return replace(coder, bounds=(bounds[0], bounds[1]))


def _reason(column: Column, coder: Coder, screened: str, time: Floats, calendar: list[Ints]) -> str:
    """Why a column's values are not watched. Those of a constant or a copy are: they may break."""
    if "identifier" in screened:
        return screened
    if column.kind == "category":
        return _TURNOVER if 0.25 < coder.unseen_share < 1 and len(coder.levels) > 4 else ""
    values, time = column.present, time[~column.missing]
    if len(values) < 2 or not np.ptp(time):
        return ""
    varies = np.ptp(values) > 0
    fields = calendar if varies else calendar[:1]
    is_field = any(np.mean(values == field[~column.missing]) > 0.75 for field in fields)
    rises = varies and np.corrcoef(values, time)[0, 1] > (0.8 if column.kind == "date" else 0.99)
    return _CLOCK if rises or is_field or "dates" in screened else ""


def _coder(column: Column) -> Coder:
    name, kind = column.name, column.kind
    distinct, counts = np.unique(column.present, return_counts=True)
    if not len(distinct):
        return Coder(name, kind, np.empty(0), only_missing=True)
    shares = counts / counts.sum()
    if kind == "category":
        order = np.argsort(-counts, kind="stable")
        levels = tuple(column.levels[k] for k in distinct[order])
        own = np.clip(np.sum((counts >= _LEAST_ROWS) & (shares >= _LEAST_SHARE)), 1, _MOST_BINS)
        bounds = (0, len(levels) - 1)
        return Coder(name, kind, np.arange(own) + 0.5, levels, None, None, bounds, 1, shares.max())
    below = shares.cumsum()
    few = len(distinct) <= _MOST_BINS
    at = np.arange(len(distinct))
    if not few:
        at = np.unique(np.searchsorted(below, _KNOTS).clip(max=len(distinct) - 1))
    knots = np.array([distinct[at], ndtri((below - shares / 2)[at]).clip(-3, 3)])
    # Edges lie between values, so that rounding moves no value to another bin. A value that many
    # rows share has a bin of its own.
    cuts = at if few else np.searchsorted(below, _BIN_QUANTILES)
    cuts = np.union1d(cuts, np.flatnonzero(shares[1:] > 0.1))
    cuts = cuts[cuts < len(distinct) - 1]
    edges = distinct[cuts] / 2 + distinct[cuts + 1] / 2
    margin = np.ptp(distinct) / 2
    known = distinct if few and counts.sum() >= 10 * len(distinct) else None
    bounds = (distinct[0] - margin, distinct[-1] + margin)
    return Coder(
        name, kind, edges, (), knots if len(at) > 1 else None, known, bounds, 1, shares.max()
    )
