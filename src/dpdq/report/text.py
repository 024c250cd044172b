"""A comparison as plain text, for a terminal or a log."""

import textwrap
from collections.abc import Iterator, Sequence

from dpdq.drift.compare import Findings, Ranked
from dpdq.report.changes import describe, describe_relation
from dpdq.report.figures import clipped, counted, joined, percent, plain, quoted
from dpdq.report.verdict import ASSUMPTIONS, verdict
from dpdq.tables.screening import LeftOut

_WIDTH = 100
_MOST_COLUMNS, _MOST_RELATIONS = 12, 5


def as_text(findings: Findings, left_out: Sequence[LeftOut], notes: Sequence[str]) -> str:
    current, reference = findings.rows
    rows = f"{reference:,} reference and {current:,} current"
    blocks = [*_analysis(findings, "", [("Rows", rows)])]
    if findings.rest:
        without = f"Without {joined(map(quoted, findings.separating))}: "
        blocks += _analysis(findings.rest, without, [])
    blocks.append(_section("Left out", [_wrapped(line, "  - ") for line in _reasons(left_out)]))
    blocks.append(_section("Notes", [_wrapped(note, "  - ") for note in (*notes, ASSUMPTIONS)]))
    return "\n\n".join(filter(None, blocks))


def _analysis(findings: Findings, lead: str, facts: list[tuple[str, str]]) -> Iterator[str]:
    said = verdict(findings)
    headline = lead + said.headline[0].lower() + said.headline[1:] if lead else said.headline
    yield "\n".join(map(_wrapped, (f"{headline}. {said.cause}", said.meaning)))
    facts = [*facts, ("Divergence", said.divergence)]
    facts += [("Test", said.chance), *[("Weights", said.weights)] * findings.differ]
    yield "\n".join(_wrapped(text, f"  {label:<12}") for label, text in facts)
    drivers = [c for c in findings.drivers if c.separates or not findings.rest]
    title = "Columns that changed, strongest first (% of rows that would have to change to undo it)"
    yield _section(title, list(_columns(drivers)))
    if not findings.rest:
        yield _section("Relations that changed", list(_relations(findings)))
        yield _section("Also worth a look", list(_new_levels(findings)))


def _columns(drivers: Sequence[Ranked]) -> Iterator[str]:
    shown = drivers[:_MOST_COLUMNS]
    names = [clipped(column.own.name, 28) for column in shown]
    width = max(map(len, names), default=0)
    for name, column in zip(names, shown, strict=True):
        size = percent(column.size) if column.size >= 0.001 else "<0.1%"
        yield _wrapped(describe(column), f"  {name:<{width}} {size:>5}  ")
    if more := len(drivers) - len(shown):
        yield f"  … and {more:,} more, listed in the report and the JSON."


def _relations(findings: Findings) -> Iterator[str]:
    for relation in findings.relations[:_MOST_RELATIONS]:
        names = joined(map(quoted, relation.names))
        yield _wrapped(f"{names}. {describe_relation(relation)}", "  - ")
    if len(findings.relations) > _MOST_RELATIONS:
        yield f"  … and at least {counted(len(findings.relations) - _MOST_RELATIONS, 'other')}."


def _new_levels(findings: Findings) -> Iterator[str]:
    steady = (c for c in findings.columns if c.own.kind == "category" and not c.is_driver)
    for column in [c for c in steady if not c.own.cells.q.all()][:_MOST_RELATIONS]:
        yield _wrapped(f"{quoted(column.own.name)}. {describe(column)}", "  - ")


def by_reason(left_out: Sequence[LeftOut]) -> dict[str, list[str]]:
    names: dict[str, list[str]] = {}
    for column in left_out:
        names.setdefault(column.reason, []).append(column.name)
    return names


def _reasons(left_out: Sequence[LeftOut]) -> Iterator[str]:
    groups = list(by_reason(left_out).items())
    for reason, names in groups[:_MOST_COLUMNS]:
        yield f"{'Each of ' * (len(names) > 1)}{joined(map(quoted, names), 6)}: {reason}."
    if more := sum(len(names) for _, names in groups[_MOST_COLUMNS:]):
        yield f"{more:,} more, listed in the report and the JSON."


def _section(title: str, lines: Sequence[str]) -> str:
    return "\n".join([title, *lines]) if lines else ""


def _wrapped(text: str, lead: str = "") -> str:
    return textwrap.fill(
        plain(text),
        _WIDTH,
        initial_indent=lead,
        subsequent_indent=" " * len(lead),
        break_on_hyphens=False,
        break_long_words=False,
    )
