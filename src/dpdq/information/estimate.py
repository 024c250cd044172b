"""Mutual information: the KL divergence of a joint law from the product of its marginals."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dpdq.errors import InputError
from dpdq.inference.divergence import STANDARD_ERRORS, Estimate
from dpdq.information.contrast import Judgement
from dpdq.information.crossfit import FEWEST_ROWS, cross_fit, training_rows
from dpdq.information.sides import Source
from dpdq.notices import notify, warns_once
from dpdq.numerics.arrays import Ints, Rows, Seed
from dpdq.numerics.rows import dense
from dpdq.tables.encoder import fit_encoder
from dpdq.tables.pair import prepare
from dpdq.tables.samples import Sample, as_sample
from dpdq.tables.screening import screen

_KIND = "mutual_information"
_MOST_LEVELS = 200  # of one category, that have a feature each
_MOST_CELLS = 2000  # distinct rows, of a side that counts as discrete

# When true partners are found this often, groups are too small for the dependence.
_SATURATED = 0.1


@warns_once
def mutual_information(x: Any, y: Any, *, rng: Seed = 0) -> Estimate:
    """How much x tells about y: I = E[log p(x, y) / (p(x) p(y))], in nats.

    This is the extension in the conclusion of arXiv:2607.01895: the density ratio of paired to
    re-paired rows. Several models of it are fitted on canonical variates, blended, and judged on
    held-out rows. The estimate is never negative and does not depend on units. It errs low, since
    dependence that no model finds is not counted.

    Parameters
    ----------
    x, y : arrays or tables with the same number of rows, paired by position. Either may have many
        columns, of any kinds. A class label may be text or numbers.
    rng : a seed or a NumPy generator.
    """
    x, y = _sample(x, "x"), _sample(y, "y")
    if len(x) != len(y):
        raise InputError(
            f"x has {len(x):,} rows and y has {len(y):,}. Rows are paired by position, so both "
            "need the same number."
        )
    n, generator = len(x), np.random.default_rng(rng)
    sides = [_Encoded.of(x), _Encoded.of(y)]
    if n < FEWEST_ROWS:
        notify(f"{n} rows are too few to show any dependence. At least {FEWEST_ROWS} are needed.")
    if n < FEWEST_ROWS or not all(side.width for side in sides):
        return Estimate(_KIND, 0.0, 1 / n, 0.0)
    simpler, richer = sorted(sides, key=_Encoded.complexity)
    pilot = generator.permutation(n)[: training_rows(richer.width, simpler.width)]
    sources = [Source.of(side.rows, side.cells, pilot) for side in (richer, simpler)]
    judgement, levels = cross_fit(sources[0], sources[1], generator), sources[1].levels
    if judgement.excess.mean() > 0.5 and not levels:
        notify(
            "x and y determine each other too closely for these rows to show how much they share. "
            "The true mutual information may be larger, or infinite."
        )
    return _estimate(judgement, levels)


def _sample(data: Any, role: str) -> Sample:
    sample = as_sample(data, role)
    if not sample.named:
        sample = sample.renamed(tuple(f"{role}{j}" for j in range(len(sample.names))))
    pair = prepare(sample, sample)
    notify(*pair.notices)
    return pair.p


@dataclass(frozen=True)
class _Encoded:
    """A side's features, and if it has few distinct rows, a number for each."""

    rows: Rows
    cells: Ints | None

    @classmethod
    def of(cls, sample: Sample) -> "_Encoded":
        # Evenly spaced numbers may be a dose, and a true row counter does no harm here.
        screening = screen(sample, sample, counters=False)
        encoder = fit_encoder(sample, sample, screening).limited(_MOST_LEVELS)
        encoder.announce()
        return cls(encoder.encode(sample), _cells(sample, np.unique(encoder.sources)))

    @property
    def width(self) -> int:
        return self.rows.shape[1]

    def complexity(self) -> tuple[float, int, list[int]]:
        """An order that puts a class label first, and does not depend on which side is x."""
        levels = np.inf if self.cells is None else int(self.cells.max())
        return levels, self.width, dense(self.rows[:64])[:, 0].argsort(kind="stable").tolist()


def _cells(sample: Sample, columns: Ints) -> Ints | None:
    cells = np.zeros(len(sample), int)
    for j in columns:
        values, codes = np.unique(sample.column(j).values, return_inverse=True)
        distinct, cells = np.unique(cells * len(values) + codes, return_inverse=True)
        if len(distinct) > min(_MOST_CELLS, len(sample) // 2):
            return None
    return cells


def _estimate(judgement: Judgement, levels: int) -> Estimate:
    """As in Wilson's interval, the bound allows for a few bad rows that the sample lacks."""
    n = len(judgement.terms)
    mean, variance = judgement.terms.mean(), judgement.influence.var() / n + 1 / n**2
    unseen = STANDARD_ERRORS * (mean - min(judgement.terms.min(), -1)) / n
    bound = max(0.0, mean - STANDARD_ERRORS * np.sqrt(variance + unseen**2))
    estimate, across = judgement.within_groups, judgement.across_groups
    if judgement.excess.mean() > _SATURATED and across.mean() > estimate:
        estimate = across.mean()
        variance = max(variance, across.var() / n + np.exp(across).mean() / judgement.re_pairings)
    if levels:
        estimate = min(estimate, np.log(levels))
    estimate = max(estimate, bound) if estimate > 1e-7 else 0.0  # a flat critic leaves rounding
    return Estimate(_KIND, float(estimate), float(np.sqrt(variance)), float(bound))
