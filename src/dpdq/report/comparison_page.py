"""A comparison as HTML."""

from collections.abc import Sequence

from dpdq.drift.findings import Caveats, ColumnFindings, Findings
from dpdq.drift.joint import Typical
from dpdq.report import changes, charts, verdict
from dpdq.report.formatting import clipped, nats, number, values
from dpdq.report.page import render
from dpdq.report.text import by_reason
from dpdq.tables.columns import Column

_TYPICAL_COLUMNS = 6


def as_fragment(findings: Findings, caveats: Caveats, notes: Sequence[str]) -> str:
    return render(
        "comparison.html",
        findings=findings,
        caveats=caveats,
        left_out=by_reason(caveats.left_out),
        notes=list(notes),
        changes=changes,
        charts=charts,
        words=verdict,
        nats=nats,
        distances=_distances,
        typical_table=_typical_table,
    )


def _distances(column: ColumnFindings) -> str:
    found, own = column.distances, column.own
    parts = [f"PSI {number(round(found.psi, 4), 2)}"]
    if found.ks is not None and found.wasserstein is not None:
        scale = 86_400 if own.kind == "date" else 1
        is_duration = own.is_duration or own.kind == "date"
        (distance,) = values("number", [scale * found.wasserstein], is_duration=is_duration)
        parts += [f"KS {number(round(found.ks, 4), 2)}", f"Wasserstein {distance}"]
    return " · ".join(parts)


def _typical_table(findings: Findings, typical: Typical) -> tuple[list[str], list[list[str]]]:
    """The header and the rows, in the columns that tell most."""
    ranked = (column.name for role in findings.by_role() for column in role)
    names = [name for name in ranked if name in typical.rows.names][:_TYPICAL_COLUMNS]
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
        return clipped(column.levels[int(value)], 30)
    if column.kind == "number" and not column.is_duration:
        return number(value, 5)
    return values(column.kind, [value], is_duration=column.is_duration)[0]
