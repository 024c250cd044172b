"""A comparison as plain text, for a terminal or a log."""

from collections.abc import Iterator, Sequence

from dpdq.drift.compare import Findings, Ranked
from dpdq.report.changes import describe, describe_relation
from dpdq.report.formatting import clipped, counted, joined, percent, quoted
from dpdq.report.text import left_out_section, section, wrapped
from dpdq.report.verdict import ASSUMPTIONS, verdict
from dpdq.tables.screening import LeftOut

_MOST_COLUMNS, _MOST_RELATIONS = 12, 5


def as_text(findings: Findings, left_out: Sequence[LeftOut], notes: Sequence[str]) -> str:
    current, reference = findings.rows
    rows = f"{reference:,} reference and {current:,} current"
    blocks = [*_analysis(findings, "", [("Rows", rows)])]
    if findings.rest:
        without = f"Without {joined(map(quoted, findings.separating))}: "
        blocks += _analysis(findings.rest, without, [])
    blocks.append(left_out_section(left_out))
    blocks.append(section("Notes", [wrapped(note, "  - ") for note in (*notes, ASSUMPTIONS)]))
    return "\n\n".join(filter(None, blocks))


def _analysis(findings: Findings, lead: str, facts: list[tuple[str, str]]) -> Iterator[str]:
    said = verdict(findings)
    headline = lead + said.headline[0].lower() + said.headline[1:] if lead else said.headline
    yield "\n".join(map(wrapped, (f"{headline}. {said.cause}", said.meaning)))
    facts = [*facts, ("Divergence", said.divergence)]
    facts += [("Test", said.chance), *[("Weights", said.weights)] * findings.differ]
    yield "\n".join(wrapped(text, f"  {label:<12}") for label, text in facts)
    drivers = [c for c in findings.drivers if c.separates or not findings.rest]
    title = "Columns that changed, strongest first (% of rows that would have to change to undo it)"
    yield section(title, list(_columns(drivers)))
    if not findings.rest:
        yield section("Relations that changed", list(_relations(findings)))
        yield section("Also worth a look", list(_new_levels(findings)))


def _columns(drivers: Sequence[Ranked]) -> Iterator[str]:
    shown = drivers[:_MOST_COLUMNS]
    names = [clipped(column.own.name, 28) for column in shown]
    width = max(map(len, names), default=0)
    for name, column in zip(names, shown, strict=True):
        size = percent(column.size) if column.size >= 0.001 else "<0.1%"
        yield wrapped(describe(column), f"  {name:<{width}} {size:>5}  ")
    if more := len(drivers) - len(shown):
        yield f"  … and {more:,} more, listed in the report and the JSON."


def _relations(findings: Findings) -> Iterator[str]:
    for relation in findings.relations[:_MOST_RELATIONS]:
        names = joined(map(quoted, relation.names))
        yield wrapped(f"{names}. {describe_relation(relation)}", "  - ")
    if len(findings.relations) > _MOST_RELATIONS:
        yield f"  … and at least {counted(len(findings.relations) - _MOST_RELATIONS, 'other')}."


def _new_levels(findings: Findings) -> Iterator[str]:
    steady = (c for c in findings.columns if c.own.kind == "category" and not c.is_driver)
    for column in [c for c in steady if not c.own.cells.q.all()][:_MOST_RELATIONS]:
        yield wrapped(f"{quoted(column.own.name)}. {describe(column)}", "  - ")
