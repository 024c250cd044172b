"""A comparison as plain text, for a terminal or a log."""

from collections.abc import Iterator, Sequence

from dpdq.drift.findings import Caveats, ColumnFindings, Findings
from dpdq.report import text
from dpdq.report.changes import describe, describe_relation, describe_segment
from dpdq.report.formatting import clipped, counted, percent, quoted, quoted_list
from dpdq.report.verdict import cautions, verdict

_MOST_COLUMNS, _MOST_FOLLOWERS, _MOST_RELATIONS = 12, 6, 5
_SIZE = "(% of rows that would have to change to undo it)"


def as_text(findings: Findings, caveats: Caveats, notes: Sequence[str]) -> str:
    said, (current, reference) = verdict(findings, caveats.schema_changes), findings.rows
    rows = f"{reference:,} reference and {current:,} current"
    if counts := caveats.sampling.description:
        rows += f". {counts}"
    schema = [f"{quoted(change.name)} {change.description}." for change in caveats.schema_changes]
    parts = [
        _paragraphs(f"{said.headline}. {said.cause}", said.meaning),
        "\n".join(text.wrapped(caution, "Caution: ") for caution in cautions(caveats)),
        text.facts([("Rows", rows), *_facts(findings)]),
        text.bullets("Changes of schema", _cut_short(schema, _MOST_COLUMNS) * (len(schema) > 4)),
    ]
    if rest := findings.rest:
        said = verdict(rest)
        headline = said.headline[0].lower() + said.headline[1:]
        lead = f"Without {quoted_list(findings.separating)}: {headline}. {said.cause}"
        separating = [column for column in findings.columns if column.separates]
        parts.append(text.section("What separates the samples", _columns(separating)))
        parts += [_paragraphs(lead, said.meaning), text.facts(_facts(rest))]
    parts += [*_details(rest or findings), text.left_out_section(caveats.left_out)]
    return text.blocks([*parts, text.bullets("Notes", notes)])


def _paragraphs(*paragraphs: str) -> str:
    return "\n".join(map(text.wrapped, filter(None, paragraphs)))


def _facts(findings: Findings) -> list[tuple[str, str]]:
    said = verdict(findings)
    weights = [("Weights", said.weights)] * findings.differ
    return [("Divergence", said.divergence), ("Test", said.chance), *weights]


def _details(findings: Findings) -> Iterator[str]:
    explaining, moving, others = findings.by_role()
    drivers = [column for column in others if column.is_driver]
    yield text.section(f"Columns that account for the shift {_SIZE}", _columns(explaining))
    segments = (f"Where {s.rule}: {describe_segment(s)}." for s in findings.segments)
    yield text.bullets("Segments that changed most", segments)
    yield text.section("Columns that move with them", _columns(moving, _MOST_FOLLOWERS))
    title = f"Columns that changed, strongest first {_SIZE}"
    yield text.section("Other columns that changed" if explaining else title, _columns(drivers))
    relations = [f"{quoted_list(r.names)}. {describe_relation(r)}" for r in findings.relations]
    yield text.bullets("Relations that changed", _cut_short(relations, _MOST_RELATIONS))
    notable = [c for c in others if c.movements and not c.is_driver][:_MOST_RELATIONS]
    yield text.bullets("Also worth a look", (f"{quoted(c.name)}. {describe(c)}" for c in notable))


def _columns(columns: Sequence[ColumnFindings], most: int = _MOST_COLUMNS) -> Iterator[str]:
    names = [clipped(column.name, 28) for column in columns[:most]]
    width = max(map(len, names), default=0)
    for name, column in zip(names, columns, strict=False):
        size = percent(column.size) if column.size >= 0.001 else "<0.1%"
        yield text.wrapped(describe(column), f"  {name:<{width}} {size:>5}  ")
    if more := len(columns) - len(names):
        yield f"  … and {more:,} more, listed in the report and the JSON."


def _cut_short(items: list[str], most: int) -> list[str]:
    more = [f"And {counted(len(items) - most, 'other')}, listed in the report and the JSON."]
    return items[:most] + more * (len(items) > most)
