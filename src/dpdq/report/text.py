"""The layout of a result as plain text, for a terminal or a log."""

import textwrap
from collections.abc import Iterable, Sequence

from dpdq.report.formatting import plain, quoted_list
from dpdq.tables.screening import LeftOut

_WIDTH = 100
_MOST_REASONS = 12


def wrapped(text: str, lead: str = "") -> str:
    """A paragraph that hangs from its lead, with control characters spelt out."""
    return textwrap.fill(
        plain(text),
        _WIDTH,
        initial_indent=lead,
        subsequent_indent=" " * len(lead),
        break_on_hyphens=False,
        break_long_words=False,
    )


def facts(pairs: Iterable[tuple[str, str]], width: int = 12) -> str:
    """Labels down the left, each with its text."""
    return "\n".join(wrapped(text, f"  {label:<{width}}") for label, text in pairs)


def section(title: str, lines: Iterable[str]) -> str:
    """A title over lines that are already laid out, or nothing if there are none."""
    body = "\n".join(lines)
    return body and f"{title}\n{body}"


def bullets(title: str, items: Iterable[str]) -> str:
    return section(title, (wrapped(item, "  - ") for item in items))


def blocks(parts: Iterable[str]) -> str:
    """The parts that are not empty, with a blank line between them."""
    return "\n\n".join(filter(None, parts))


def by_reason(left_out: Sequence[LeftOut]) -> dict[str, list[str]]:
    names: dict[str, list[str]] = {}
    for column in left_out:
        names.setdefault(column.reason, []).append(column.name)
    return names


def left_out_section(left_out: Sequence[LeftOut]) -> str:
    groups = list(by_reason(left_out).items())
    items = [
        f"{'Each of ' * (len(names) > 1)}{quoted_list(names, 6)}: {reason}."
        for reason, names in groups[:_MOST_REASONS]
    ]
    if more := sum(len(names) for _, names in groups[_MOST_REASONS:]):
        items.append(f"{more:,} more, listed in the report and the JSON.")
    return bullets("Left out", items)
