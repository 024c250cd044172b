"""A comparison as HTML. The templates escape everything that they are given."""

from collections.abc import Sequence
from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined

from dpdq import __version__
from dpdq.drift.compare import Findings
from dpdq.drift.joint import Typical
from dpdq.report import changes, charts, figures, verdict
from dpdq.report.text import by_reason
from dpdq.tables.columns import Column
from dpdq.tables.screening import LeftOut

_TYPICAL_COLUMNS = 6


def as_fragment(
    findings: Findings, left_out: Sequence[LeftOut], cautions: Sequence[str], notes: Sequence[str]
) -> str:
    """One element, whose styles apply inside it only."""
    template = _templates().get_template("report.html")
    return template.render(
        findings=findings, left_out=by_reason(left_out), cautions=cautions, notes=notes
    )


def as_page(fragment: str, findings: Findings) -> str:
    template = _templates().get_template("page.html")
    return template.render(report=fragment, title=verdict.verdict(findings).headline)


@cache
def _templates() -> Environment:
    environment = Environment(
        loader=PackageLoader("dpdq.report"),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_printable,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(
        changes=changes,
        charts=charts,
        words=verdict,
        typical_table=_typical_table,
        version=__version__,
    )
    environment.filters.update(
        clipped=figures.clipped,
        counted=figures.counted,
        number=figures.number,
        percent=figures.percent,
    )
    return environment


def _printable(value: object) -> object:
    """Markup from a macro passes through. Any other text has its control characters spelt out."""
    return value if hasattr(value, "__html__") else figures.plain(str(value))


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
        return figures.clipped(column.levels[int(value)], 30)
    if column.kind == "number":
        return figures.number(value, 5)
    return figures.values(column.kind, [value])[0]
