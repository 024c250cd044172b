"""What is usual, learnt once from the reference, and the evidence that a window is not.

Every signal has a p-value and a weight, and the weights add up to 1. A window's evidence is the
sum of the weights over the p-values, whose inverse is their weighted harmonic mean. That is close
to a p-value for all signals together, however they are correlated.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dpdq.drift.monitor.faults import FAULTS, Faults, Volume
from dpdq.drift.monitor.history import History
from dpdq.drift.monitor.links import Links
from dpdq.drift.monitor.signals import Signal, Signals
from dpdq.drift.monitor.standardising import Standardiser
from dpdq.drift.monitor.summaries import Summary
from dpdq.drift.monitor.variation import SPANS, Series, Variation
from dpdq.numerics.arrays import Floats, Ints
from dpdq.numerics.moments import Moments, merged
from dpdq.solvers.coordinates import Scaling
from dpdq.solvers.spectral import spectral_objective

# The parts of the false alarms: each span of the signals, the columns' faults, and the rows.
_OF_SPANS, _OF_FAULTS, _OF_ROWS = (0.6, 0.06, 0.08, 0.08, 0.08), 0.07, 0.03
_FOLDS = 5
_INCIDENT = 1e6  # held-out evidence from which a reference window is no example of the usual
_MOST_RAISED = 100.0  # times its nominal value, for the threshold
_SMALL_PVALUE = 0.002
_RIDGE = 0.02


@dataclass(frozen=True)
class Evidence:
    """Arrays have a column for each window, and a row for each of `Baseline.listed`.

    `spans` is the length of the running mean that speaks loudest, and `scores` are standardised
    deviations. Faults have the span 1 and the score 0.
    """

    values: Floats
    spans: Ints
    scores: Floats


@dataclass(frozen=True)
class Scale:
    """Puts windows on the scale of `Variation`."""

    signals: Signals
    standardiser: Standardiser
    #: The reference's effective number of groups, over that of its rows.
    groups_per_row: float

    def noise(self, window: Summary) -> float:
        """Groups that are larger than the reference's add noise, but smaller ones remove none."""
        return max(window.row_noise, window.group_noise * self.groups_per_row)

    def deviations(self, windows: Sequence[Summary]) -> Floats:
        means = [self.signals.of_window(w.sums / w.weight, w.joint, w.row_noise) for w in windows]
        return self.standardiser(np.reshape(means, (-1, len(self.signals.listed))).T)

    def series(self, history: History, windows: Ints) -> Series:
        summaries = history.filled(windows)
        values = self.deviations(summaries)
        noise = np.array(list(map(self.noise, summaries)))
        return Series(values, noise, history.numbers[windows], history.rhythms[:, windows])


@dataclass(frozen=True)
class Baseline:
    """What the reference's windows are like.

    Attributes
    ----------
    used : the reference's windows that define what is usual.
    held_out : for each of its judged windows, each signal's evidence against the other windows.
    discounts : the factor by which the evidence of each span is divided.
    """

    scale: Scale
    reference: History
    used: Ints
    held_out: Floats
    variation: Variation
    discounts: Floats
    faults: Faults
    volume: Volume | None

    @classmethod
    def fit(cls, scale: Scale, reference: History, counts_rows: bool) -> "Baseline":
        """A few windows that are far from all the others are left out, lest they hide the next."""
        used = reference.judged
        series = scale.series(reference, used)
        held_out = _held_out(series, scale.signals.priorities)
        evidence = held_out.sum(axis=0)
        worst = np.argsort(-evidence)[: (len(used) + 15) // 25]
        kept = np.setdiff1d(np.arange(len(used)), worst[evidence[worst] > _INCIDENT])
        volume = None
        if counts_rows:
            whole = reference.complete
            volume = Volume.fit(
                reference.rows[whole], reference.numbers[whole], reference.rhythms[:, whole]
            )
        faults = Faults.fit(scale.signals, reference.filled(used[kept]))
        series = series.take(kept)
        variation, discounts = Variation.fit(series), _discounts(series)
        return cls(scale, reference, used[kept], held_out, variation, discounts, faults, volume)

    @cached_property
    def listed(self) -> list[Signal]:
        columns = range(len(self.scale.signals.features.coders))
        faults = [Signal(j, fault) for fault in FAULTS for j in columns]
        return [*self.scale.signals.listed, *faults, Signal(-1, "rows")]

    @cached_property
    def links(self) -> Links:
        return Links(self.listed, len(self.scale.signals.features.coders))

    def threshold(self, false_alarms: float) -> float:
        """The nominal one, unless the reference's held-out windows pass it too often.

        A sum of n weights over uniform p-values is about log n + 1 plus a term whose tail is 1/x.
        That tail is carried on from a rank high enough not to be decided by one or two windows.
        """
        offset = np.log(len(self.listed)) + 1
        evidence = self.held_out.sum(axis=0)[np.isin(self.reference.judged, self.used)]
        rank = max(4, round(false_alarms * len(evidence)))
        excess = (np.sort(evidence)[-rank] - offset) * rank / (len(evidence) + 1)
        return float(offset + np.clip(excess, 1, _MOST_RAISED) / false_alarms)

    def evidence(self, history: History, threshold: float) -> Evidence:
        """A column that alarms in one window adds nothing there to the running means.

        Otherwise one incident would go on alarming as a slow drift.
        """
        n, judged = len(self.scale.signals.listed), history.judged
        shape = (len(self.listed), len(history))
        found = Evidence(np.zeros(shape), np.ones(shape, np.int8), np.zeros(shape, np.float32))
        for k, window in enumerate(history.summaries):
            if window:
                pvalues = self.faults.pvalues(window, self.scale.noise(window))
                found.values[n:-1, k] = _evidence(_OF_FAULTS / len(pvalues), pvalues)
        if self.volume:
            pvalues = self.volume.pvalues(history.rows, history.numbers, history.rhythms)
            found.values[-1] = _evidence(_OF_ROWS, pvalues) * history.complete
        series, priorities = self.scale.series(history, judged), self.scale.signals.priorities
        alone = self.variation.surprise(series, 1).pvalues[0]
        found.values[:n, judged] = priorities[:, None] * _evidence(_OF_SPANS[0], alone)
        told = self.links.involving(self.links.by_column(found.values[:, judged]) > threshold)
        surprise = self.variation.surprise(series, left_out=told[:n])
        by_span = list(map(_evidence, _OF_SPANS / self.discounts, surprise.pvalues))
        found.values[:n, judged] = priorities[:, None] * sum(by_span)
        found.spans[:n, judged] = np.take(SPANS, np.argmax(by_span, axis=0))
        found.scores[:n, judged] = surprise.scores
        return found

    @cached_property
    def _joint(self) -> Moments:
        return merged(window.joint for window in self.reference.filled(self.used))

    def divergence(self, window: Summary) -> float:
        """The spectral estimate of KL(window ‖ reference) on the joint signals, less its bias.

        A small window's covariance is shrunk to the reference's. Then, if the two are alike, twice
        the objective has the mean of a ridged χ² statistic. A wide table has more signals than are
        joint, so the bound that any single one gives counts too.
        """
        scaling = Scaling.between(self._joint, self._joint)
        p, q = scaling.moments(window.joint), scaling.moments(self._joint)
        noise = self.scale.noise(window)
        shrinkage = 1 - 1 / (1 + 2 * len(q.mean) * noise)
        p = replace(p, covariance=(1 - shrinkage) * p.covariance + shrinkage * q.covariance)
        bias = self._freedom * (noise + 1 / q.weight) / 2
        deviations = self.scale.deviations([window])
        single = np.max(deviations**2) / 2 - 2 * np.log(len(deviations)) * (noise + 1 / q.weight)
        return float(max(spectral_objective(p, q, _RIDGE) - bias, single, 0.0))

    @cached_property
    def _freedom(self) -> float:
        q = Scaling.between(self._joint, self._joint).moments(self._joint)
        variances = np.linalg.eigvalsh(q.covariance).clip(0)
        return float(np.sum(variances / (variances + _RIDGE)))

    def like(self, signal: int, history: History, windows: Sequence[int]) -> list[Summary]:
        """The reference's windows that are in the same phases of the signal's cycle."""
        cycle = self.variation.rhythm[signal] if signal < len(self.variation.rhythm) else 0
        same = np.isin(self.reference.rhythms[cycle, self.used], history.rhythms[cycle, windows])
        return self.reference.filled(self.used[same] if same.any() else self.used)


def _evidence(weight: float, pvalues: Floats) -> Floats:
    return weight / np.maximum(pvalues, 1e-99)


def _discounts(series: Series) -> Floats:
    """How much too often running means look unusual, in the reference's later half by its first.

    Some tables never stop drifting a little in many ways. There, one more such drift is no news.
    """
    early, late = np.array_split(np.arange(len(series.noise)), 2)
    excess = np.ones(len(SPANS))
    if len(late) >= 6:
        pvalues = Variation.fit(series.take(early)).surprise(series.take(late)).pvalues
        for k, span in enumerate(SPANS):
            if 1 < span <= len(late):
                excess[k] = np.mean(pvalues[k][:, span - 1 :] < _SMALL_PVALUE) / _SMALL_PVALUE
    return np.maximum.accumulate(excess)


def _held_out(series: Series, priorities: Floats) -> Floats:
    evidence = np.empty_like(series.values)
    fold = np.arange(len(series.noise)) % _FOLDS  # a length that no calendar cycle shares
    for k in range(_FOLDS):
        test, train = np.flatnonzero(fold == k), np.flatnonzero(fold != k)
        surprise = Variation.fit(series.take(train)).surprise(series.take(test), 1)
        evidence[:, test] = priorities[:, None] * _evidence(_OF_SPANS[0], surprise.pvalues[0])
    return evidence
