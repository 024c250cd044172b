"""Compare two tables, and show the result as text, as JSON or as a page."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from typing import Any

from dpdq.drift.compare import Caveats, Findings, Ranked, analyse
from dpdq.drift.relations import Relation
from dpdq.inference.divergence import Estimate
from dpdq.numerics.arrays import Seed
from dpdq.report.base import Report
from dpdq.report.changes import describe, describe_relation
from dpdq.report.comparison_page import as_fragment
from dpdq.report.comparison_text import as_text
from dpdq.report.formatting import counted, nats
from dpdq.report.verdict import ASSUMPTIONS, cautions, limits, verdict, weights_are_usable
from dpdq.tables.columns import Kind
from dpdq.tables.screening import LeftOut


def compare(
    *,
    reference: Any,
    current: Any,
    ignore: str | Iterable[str] = (),
    rng: Seed = 0,
    notes: str | Iterable[str] = (),
) -> "Comparison":
    """Tell whether two samples differ, by how much, and in which columns.

    The divergence is KL(current ‖ reference), in nats, from out-of-fold log-ratios. Each column is
    also tested on its own, and each pair for a change in its relation. Identifiers, constants and
    columns that only one table has are left out. Rows are assumed to be independent.

    Parameters
    ----------
    reference, current : arrays or tables. Tables are matched by column name.
    ignore : names of columns to leave out. An array's columns are "x0", "x1", …
    rng : a seed or a NumPy generator.
    notes : notices of your own, such as where the rows came from, to show with the result.
    """
    given = [notes] if isinstance(notes, str) else list(map(str, notes))
    findings, caveats = analyse(current, reference, ignore, rng)
    return Comparison(findings, replace(caveats, notes=(*given, *caveats.notes)))


@dataclass(frozen=True)
class ColumnChange:
    """One column of a `Comparison`.

    A `driver` changed, on its own or in its relation to another column, by more than chance.
    `size` is the share of rows that would have to change to undo that. `pvalue` allows for the
    number of columns and pairs.
    """

    name: str
    kind: Kind
    driver: bool
    separates: bool
    size: float
    pvalue: float
    description: str


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Report):
    """The result of `compare`. Print it, show it in a notebook, or save it with `to_html`."""

    _findings: Findings
    _caveats: Caveats

    @property
    def divergence(self) -> Estimate:
        """KL(current ‖ reference), in nats."""
        return self._findings.joint.divergence

    @property
    def pvalue(self) -> float:
        """For the hypothesis that both samples have one distribution. It is at least 0.001."""
        return self._findings.pvalue

    @property
    def columns(self) -> tuple[ColumnChange, ...]:
        """Every column that was compared, the strongest driver first."""
        return tuple(map(_change, self._findings.columns))

    @property
    def left_out(self) -> tuple[LeftOut, ...]:
        """The `name` of each column that was not compared, and the `reason`."""
        return self._caveats.left_out

    @property
    def notes(self) -> tuple[str, ...]:
        """What limits the result, or was assumed on the way to it."""
        overlap = [_APART] * self._findings.apart
        return (*overlap, *self._cautions, *self._remarks, ASSUMPTIONS)

    @property
    def _cautions(self) -> list[str]:
        return list(cautions(self._caveats))

    @property
    def _remarks(self) -> list[str]:
        return [*self._caveats.notes, *limits(self._findings)]

    def to_dict(self) -> dict[str, Any]:
        """The result in plain values that make strict JSON."""
        current, reference = self._findings.rows
        rest = self._findings.rest
        return {
            "rows": {"reference": reference, "current": current},
            **_as_dict(self._findings),
            "without_separating": rest and _as_dict(rest),
            "left_out": list(map(asdict, self.left_out)),
            "notes": list(self.notes),
        }

    def _title(self) -> str:
        return verdict(self._findings).headline

    def _repr_html_(self) -> str:
        return as_fragment(self._findings, self.left_out, self._cautions, self._remarks)

    def __str__(self) -> str:
        return as_text(self._findings, self.left_out, [*self._cautions, *self._remarks])

    def __repr__(self) -> str:
        found, kl = self._findings, self.divergence
        size = f"≥ {nats(kl.lower_bound)}" if found.apart else nats(kl.estimate)
        changed = f"{len(found.drivers)} of {counted(len(found.columns), 'column')} changed"
        return f"<Comparison: KL {size} nats, p-value {self.pvalue:.2g}, {changed}>"


_APART = (
    "The samples do not overlap, or hardly: the true divergence may be infinite, so rely on the "
    "lower bound only. Weights are unusable."
)


def _change(column: Ranked) -> ColumnChange:
    own, flags = column.own, (column.is_driver, column.separates)
    return ColumnChange(own.name, own.kind, *flags, column.size, column.pvalue, describe(column))


def _as_dict(findings: Findings) -> dict[str, Any]:
    said, joint = verdict(findings), findings.joint
    effective = joint.reweighting.effective * findings.rows[1]
    return {
        "verdict": f"{said.headline}. {said.cause}",
        "divergence": {k: v for k, v in asdict(joint.divergence).items() if k != "sampling"},
        "pvalue": findings.pvalue,
        "accuracy": joint.accuracy,
        "effective_sample_size": effective if weights_are_usable(findings) else None,
        "columns": [asdict(_change(column)) for column in findings.columns],
        "relations": list(map(_relation_as_dict, findings.relations)),
    }


def _relation_as_dict(relation: Relation) -> dict[str, Any]:
    return {
        "columns": list(relation.names),
        "size": relation.size,
        "pvalue": relation.pvalue,
        "description": describe_relation(relation),
    }
