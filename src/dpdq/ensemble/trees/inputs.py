"""What trees split on: the columns, and target statistics for their values and pairs of values.

A target statistic is the shrunk mean response of the rows that share a value. It lets one split
gather many levels of a category, or the many single values that matter in a column of prices or
codes. As in CatBoost (Prokhorenkova and others, 2018), a training row gets the statistic of the
rows before it in a random order, so that its own response cannot leak into it.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from dpdq.ensemble.trees.boosting import Loss
from dpdq.ensemble.trees.codes import MISSING, Codes
from dpdq.ensemble.trees.forest import Cells
from dpdq.numerics.arrays import Bools, Floats, Ints
from dpdq.resampling.units import Units

_MOST_COLUMNS = 100
_MOST_PAIRED = 8  # columns, among which pairs are sought
_MOST_PAIRS = 4
_FEW_VALUES = 8  # trees can tell so few apart by themselves
_LEAST_EVIDENCE = 10.0  # a log Bayes factor, for a statistic of a number or of a pair
_VARIANCES = np.geomspace(1e-2, 10, 10)[:, None]  # of the effects of values
_STAGES = 30  # of the random order. Rows of one stage do not see each other.
_STEPS_A_DEVIATION = 2  # Finer statistics would let the trees recognise single rows.


@dataclass(frozen=True)
class TargetStatistic:
    """A value for each known combination of codes in one or two columns, and 0 for any other."""

    columns: Ints
    keys: Ints
    values: Cells

    def __call__(self, codes: Codes) -> Cells:
        keys = _keys(codes[self.columns])
        places = np.searchsorted(self.keys, keys).clip(max=len(self.keys) - 1)
        return np.where(self.keys[places] == keys, self.values[places], 0)


@dataclass(frozen=True)
class Inputs:
    columns: Ints
    statistics: tuple[TargetStatistic, ...]

    def __call__(self, codes: Codes) -> Cells:
        return _cells(codes[self.columns], [statistic(codes) for statistic in self.statistics])


def fit_inputs(
    codes: Codes,
    is_category: Bools,
    loss: Loss,
    baseline: Floats,
    units: Units,
    rng: np.random.Generator,
) -> tuple[Inputs, Cells]:
    """The inputs, and their cells at these training rows.

    A number or a pair gets a statistic only if that explains what the fit `baseline` does not.
    """
    marginal, left = loss.derivatives(np.zeros(len(baseline))), loss.derivatives(baseline)
    columns = np.arange(len(codes))
    if len(columns) > _MOST_COLUMNS:
        coarse = (_Values.of(codes, j).coarse(bool(is_category[j])) for j in columns.tolist())
        columns = np.sort(_by_evidence(list(coarse), *marginal)[:_MOST_COLUMNS])
    chosen, discrete = [], []
    for j in columns.tolist():
        values = _Values.of(codes, j)
        if len(values) <= (2 if is_category[j] else _FEW_VALUES):
            discrete.append(values)
        elif is_category[j] or values.adds_to([values.coarse()], *left) > _LEAST_EVIDENCE:
            discrete.append(values)
            chosen.append(values)
    paired = [discrete[k] for k in _by_evidence(discrete, *marginal)[:_MOST_PAIRED]]
    chosen += _best_pairs(paired, *left)
    stages = units.folds(_STAGES, rng).fold
    fits = [values.statistic(stages, *marginal) for values in chosen]
    inputs = Inputs(columns, tuple(statistic for statistic, _ in fits))
    return inputs, _cells(codes[columns], [ordered for _, ordered in fits])


@dataclass(frozen=True)
class _Values:
    """The distinct `keys` of one or two columns, and the place among them of each row's."""

    columns: tuple[int, ...]
    keys: Ints
    places: Ints

    @classmethod
    def of(cls, codes: Codes, column: int) -> "_Values":
        return cls((column,), *_distinct(codes[column].astype(int)))

    def __len__(self) -> int:
        return len(self.keys)

    def paired_with(self, other: "_Values") -> "_Values":
        seen, places = _distinct(self.places * len(other) + other.places)
        keys = _keys(np.array([self.keys[seen // len(other)], other.keys[seen % len(other)]]))
        return _Values(self.columns + other.columns, keys, places)

    def coarse(self, is_category: bool = False) -> "_Values":
        """The values of a number in a few runs of neighbours."""
        if is_category or len(self) <= _FEW_VALUES:
            return self
        count = min(_FEW_VALUES, len(self) // 4)
        return _Values(self.columns, np.arange(count), self.places * count // len(self))

    def totals(self, residual: Floats, curvature: Floats) -> tuple[Floats, Floats]:
        score, precision = (np.bincount(self.places, w, len(self)) for w in (residual, curvature))
        return score.astype(float), precision.astype(float)

    def adds_to(self, simpler: list["_Values"], residual: Floats, curvature: Floats) -> float:
        """The evidence for an effect of each value, beyond the effects of simpler ones."""
        for values in simpler:
            score, precision = values.totals(residual, curvature)
            residual = residual - curvature * (score / (precision + 1))[values.places]
        return float(_evidence(*self.totals(residual, curvature)).max())

    def statistic(
        self, stages: Ints, residual: Floats, curvature: Floats
    ) -> tuple[TargetStatistic, Cells]:
        """The statistic of all the rows, and for each row that of the earlier stages."""
        cells = self.places * _STAGES + stages
        score, precision = (
            np.bincount(cells, w, len(self) * _STAGES).reshape(-1, _STAGES).cumsum(axis=1)
            for w in (residual, curvature)
        )
        variance = _VARIANCES[_evidence(score[:, -1], precision[:, -1]).argmax(), 0]
        means = score / (precision + min(1 / variance, 10))
        ordered = np.where(stages > 0, means.take(cells - 1), 0)
        step = ordered.std() / _STEPS_A_DEVIATION + 1e-9
        order = np.argsort(self.keys)
        values = np.round(means[order, -1] / step).astype(np.float32)
        statistic = TargetStatistic(np.array(self.columns), self.keys[order], values)
        return statistic, np.round(ordered / step).astype(np.float32)


def _best_pairs(singles: list[_Values], residual: Floats, curvature: Floats) -> list[_Values]:
    found = []
    for a, b in combinations(singles, 2):
        pair = a.paired_with(b)
        evidence = pair.adds_to([a, b], residual, curvature) if len(pair) > _FEW_VALUES else 0
        if evidence > _LEAST_EVIDENCE:
            found.append((evidence, pair))
    return [pair for _, pair in sorted(found, key=lambda item: -item[0])[:_MOST_PAIRS]]


def _by_evidence(candidates: list[_Values], residual: Floats, curvature: Floats) -> Ints:
    evidence = np.array([values.adds_to([], residual, curvature) for values in candidates])
    return np.argsort(-evidence.round(6), kind="stable")


def _evidence(score: Floats, precision: Floats) -> Floats:
    """The log Bayes factor of normal effects against none, for each of their variances."""
    signal = _VARIANCES * precision
    return np.sum(score**2 * _VARIANCES / (1 + signal) - np.log1p(signal), axis=1) / 2


def _distinct(numbers: Ints) -> tuple[Ints, Ints]:
    """As `np.unique` with its inverse, but by counting where that is quicker than sorting."""
    if numbers.max() > 10 * len(numbers):
        return np.unique(numbers, return_inverse=True)
    seen = np.bincount(numbers) > 0
    return np.flatnonzero(seen), (np.cumsum(seen) - 1)[numbers]


def _keys(codes: Codes | Ints) -> Ints:
    """One number for the codes of each row, in one or two columns."""
    keys = codes[0].astype(np.int64)
    return keys if len(codes) == 1 else keys << 16 | codes[1]


def _cells(codes: Codes, statistics: list[Cells]) -> Cells:
    return np.vstack([np.where(codes == MISSING, np.float32(np.nan), codes), *statistics])
