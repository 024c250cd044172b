"""A timeline as plain text."""

from collections.abc import Iterator, Sequence

from dpdq.drift.monitor.analysis import Monitoring, Verdict
from dpdq.report import text
from dpdq.report import timeline_words as words
from dpdq.report.formatting import clipped, counted, nats

_MOST_WINDOWS, _MOST_ITEMS = 14, 10


def as_text(found: Monitoring, notes: Sequence[str]) -> str:
    facts = [
        ("Reference", words.extent(found.reference)),
        ("Current", words.extent(found.windows)),
        ("Alarm", words.rule(found)),
    ]
    if found.metric:
        facts.append(("Metric", words.reference_metric(found.metric)))
    changes = [words.lasting(found, episode) for episode in words.ranked(found.episodes)]
    alarms = [_alarm(run) for run in reversed(words.runs(found.windows))]
    shown = found.windows[-_MOST_WINDOWS:]
    title = "Windows" if len(shown) == len(found.windows) else f"The last {len(shown)} windows"
    return text.blocks(
        [
            text.wrapped(f"{words.headline(found)}. {words.latest(found)}"),
            text.facts(facts),
            text.bullets("Lasting changes", _shortened(changes)),
            text.bullets("Alarms, the latest first", _shortened(alarms)),
            text.bullets("Also noticed", _shortened(words.noticed(found.windows))),
            text.section(title, _table(shown, bool(found.metric))),
            text.left_out_section(found.left_out),
            text.bullets("Notes", notes),
        ]
    )


def _shortened(items: list[str]) -> list[str]:
    more = len(items) - _MOST_ITEMS
    rest = f"{more:,} more, listed in the report and the JSON."
    return [*items[:_MOST_ITEMS], rest] if more > 1 else items


def _alarm(run: list[Verdict]) -> str:
    drivers = (peak := words.peak(run)).findings[: peak.n_drivers]
    more = f"; and {counted(len(drivers) - 2, 'more column')}" * (len(drivers) > 2)
    return f"{words.period(run)}: {'; '.join(map(words.stated, drivers[:2]))}{more}."


def _table(windows: list[Verdict], has_metric: bool) -> Iterator[str]:
    rows = [["start", "rows", "divergence", "score", *["expected", "observed"] * has_metric, ""]]
    for window in windows:
        figures = [
            f"{window.rows:,}",
            "–" if window.divergence is None else nats(window.divergence),
            f"{words.score(window.evidence):.1f}" if window.complete else "–",
            *map(words.figure, [window.expected, window.observed] * has_metric),
        ]
        rows.append([words.when(window.start), *figures, _state(window)])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for start, *figures, state in rows:
        cells = (cell.rjust(width) for cell, width in zip(figures, widths[1:], strict=False))
        yield "  ".join(["", start.ljust(widths[0]), *cells, state]).rstrip()


def _state(window: Verdict) -> str:
    if window.alarm:
        return f"ALARM  {clipped(words.name(window.findings[0]), 30)}"
    return "" if window.complete else "partial"
