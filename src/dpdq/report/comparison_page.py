"""A comparison as HTML."""

from collections.abc import Sequence

from dpdq.drift.compare import Findings
from dpdq.drift.joint import Typical
from dpdq.report import changes, charts, formatting, verdict
from dpdq.report.page import render
from dpdq.report.text import by_reason
from dpdq.tables.columns import Column
from dpdq.tables.screening import LeftOut

_TYPICAL_COLUMNS = 6


def as_fragment(
    findings: Findings, left_out: Sequence[LeftOut], cautions: Sequence[str], notes: Sequence[str]
) -> str:
    """One element, whose styles apply inside it only."""
    return render(
        "comparison.html",
        findings=findings,
        left_out=by_reason(left_out),
        cautions=cautions,
        notes=notes,
        changes=changes,
        charts=charts,
        words=verdict,
        typical_table=_typical_table,
    )


def _typical_table(findings: Findings, typical: Typical) -> tuple[list[str], list[list[str]]]:
    """The header and the rows, in the columns that changed most."""
    names = [column.own.name for column in findings.columns[:_TYPICAL_COLUMNS]]
    columns = map(_cells, typical.rows.select(names).columns)
    positions = (f"{position + 1:,}" for position in typical.positions)
    return names, list(map(list, zip(positions, *columns, strict=True)))


def _cells(column: Column) -> list[str]:
    return [
        "–" if missing else _cell(column, value)
        for value, missing in zip(column.values, column.missing, strict=True)
    ]


def _cell(column: Column, value: float) -> str:
    if column.kind == "category":
        return formatting.clipped(column.levels[int(value)], 30)
    if column.kind == "number":
        return formatting.number(value, 5)
    return formatting.values(column.kind, [value])[0]
