"""Whether two tables differ, by how much, and in which columns."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dpdq.drift.independence import Dependence, dependence
from dpdq.drift.joint import Joint, joint, reliance
from dpdq.drift.marginals import FALSE_ALARMS, Marginal, marginals
from dpdq.drift.relations import Relation, changed_relations
from dpdq.errors import InputError
from dpdq.numerics.arrays import Seed
from dpdq.tables.pair import PreparedPair, prepare
from dpdq.tables.samples import Sample
from dpdq.tables.screening import LeftOut

#: The samples are said to differ at a p-value of this or less.
LEVEL = 0.05
LEAST_PVALUE = 0.001

# The level is shared among the columns, the pairs, the fit and the permutation test (Bonferroni's
# rule), so that whatever names a driver also says that the samples differ.
_DETAIL_SHARE, _FIT_SHARE = FALSE_ALARMS / LEVEL, 0.01
_TEST_SHARE = 1 - 2 * _DETAIL_SHARE - _FIT_SHARE
_RESAMPLES = int(1 / (LEAST_PVALUE * _TEST_SHARE))
_MOST_SUSPECTS = 5


@dataclass(frozen=True)
class Ranked:
    """A column, and the changed relations that it is part of, the strongest first."""

    own: Marginal
    relations: tuple[Relation, ...]
    separates: bool

    @property
    def is_driver(self) -> bool:
        return self.own.moved or bool(self.relations)

    @property
    def pvalue(self) -> float:
        return min([self.own.pvalue, *(relation.pvalue for relation in self.relations)])

    @property
    def size(self) -> float:
        if not self.is_driver:
            return self.own.size
        return max([self.own.size * self.own.moved, *(r.size for r in self.relations)])


@dataclass(frozen=True)
class Findings:
    """The analysis of some columns. `rows` counts those of p and of q.

    `suspects` are the likeliest columns when the samples differ and yet no driver is proven.
    `rest` is the analysis without the columns that separate the samples, if some do and some don't.
    """

    rows: tuple[int, int]
    joint: Joint
    pvalue: float
    columns: tuple[Ranked, ...]
    relations: tuple[Relation, ...]
    suspects: tuple[str, ...] = ()
    rest: "Findings | None" = None

    @property
    def differ(self) -> bool:
        return self.pvalue <= LEVEL

    @property
    def drivers(self) -> list[Ranked]:
        return [column for column in self.columns if column.is_driver]

    @property
    def separating(self) -> list[str]:
        return [column.own.name for column in self.columns if column.separates]

    @property
    def apart(self) -> bool:
        return bool(self.separating) or (self.differ and self.joint.apart)


@dataclass(frozen=True)
class Caveats:
    """What limits the findings. `set_aside` are dates that separate the samples."""

    left_out: tuple[LeftOut, ...]
    set_aside: tuple[Marginal, ...]
    dependence: tuple[Dependence, ...]
    notes: tuple[str, ...]


def analyse(
    current: Any, reference: Any, ignore: str | Iterable[object] = (), rng: Seed = 0
) -> tuple[Findings, Caveats]:
    """Compare p, the current sample, with q, the reference."""
    roles, generator = ("current", "reference"), np.random.default_rng(rng)
    tables = prepare(current, reference, roles=roles, ignore=ignore, q_first=True, strict=False)
    if not tables.kept:
        reasons = "; ".join(f"{c.name!r}: {c.reason}" for c in tables.left_out[:8])
        raise InputError(f"No column is left to compare ({reasons}). Add columns that vary.")
    pair, separating = tables.select(tables.kept), tables.screening.separating
    columns = [_if_separating(column, separating) for column in marginals(pair)]
    others = [column for column in columns if column.name not in separating]
    names = [column.name for column in others]
    relations = changed_relations(pair.select(names), others, generator)
    ranked = _ranked(columns, relations, separating)
    findings = _findings(pair, ranked, relations, generator)
    if 0 < len(others) < len(columns):
        rest = [column for column in ranked if not column.separates]
        without = _findings(pair.select(names), rest, relations, generator)
        findings = replace(findings, rest=without)
    return findings, _caveats(tables, generator)


def _if_separating(column: Marginal, separating: Sequence[str]) -> Marginal:
    """Screening has ruled out chance, and only missing cells can be alike."""
    if column.name not in separating:
        return column
    alike = min(side.missing / side.rows for side in (column.p, column.q))
    return replace(column, pvalue=min(column.pvalue, LEAST_PVALUE * _DETAIL_SHARE), size=1 - alike)


def _ranked(
    columns: Sequence[Marginal], relations: Sequence[Relation], separating: Sequence[str]
) -> list[Ranked]:
    """Drivers by size, then by how many relations they changed; the others by their evidence."""
    part_of: dict[str, list[Relation]] = {column.name: [] for column in columns}
    for relation in relations:
        for name in relation.names:
            part_of[name].append(relation)

    def strength(c: Ranked) -> tuple[float, ...]:
        unproven = min(c.own.evidence.values()) * len(c.own.evidence)
        return c.separates, c.is_driver, c.size * c.is_driver, len(c.relations), -unproven

    found = (Ranked(c, tuple(part_of[c.name]), c.name in separating) for c in columns)
    return sorted(found, key=strength, reverse=True)


def _findings(
    pair: PreparedPair,
    columns: Sequence[Ranked],
    relations: Sequence[Relation],
    rng: np.random.Generator,
) -> Findings:
    separating = [column for column in columns if column.separates]
    if any(column.size == 1 for column in separating):  # the others can add nothing to the fit
        pair = pair.select([column.own.name for column in separating])
    p, q, whole = pair.p, pair.q, joint(pair, _RESAMPLES, rng)
    detail = min(column.pvalue for column in columns)
    pvalue = min(
        whole.pvalue / _TEST_SHARE, whole.fit_pvalue / _FIT_SHARE, detail / _DETAIL_SHARE, 1
    )
    pvalue = max(round(float(pvalue), 6), LEAST_PVALUE)
    found = Findings((len(p), len(q)), whole, pvalue, tuple(columns), tuple(relations))
    if found.drivers or not found.differ:
        return found
    suspects = _suspects(found, p, rng)
    place = {name: k for k, name in enumerate(suspects)}
    reordered = sorted(columns, key=lambda column: place.get(column.own.name, len(place)))
    return replace(found, columns=tuple(reordered), suspects=suspects)


def _suspects(found: Findings, p: Sample, rng: np.random.Generator) -> tuple[str, ...]:
    """The columns that the fit leans on, if it has learnt anything; else those nearly proven."""
    if found.joint.divergence.lower_bound <= 0:
        return tuple(c.own.name for c in found.columns[:_MOST_SUSPECTS] if c.pvalue <= 2 * LEVEL)
    leaning = reliance(found.joint.fit, p, rng)
    most = np.argsort(-leaning, kind="stable")[:_MOST_SUSPECTS]
    return tuple(p.names[j] for j in most if leaning[j] > leaning.max() / 4)


def _caveats(tables: PreparedPair, rng: np.random.Generator) -> Caveats:
    aside = [name for name in tables.screening.separating if name not in tables.kept]
    dates = marginals(tables.select(aside)) if aside else []
    signs = (dependence(sample.select(tables.kept), rng) for sample in (tables.q, tables.p))
    return Caveats(tables.left_out, tuple(dates), tuple(signs), tables.notices)
