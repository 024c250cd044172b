"""A timeline as HTML. Charts are SVG with one unit of width for each window, and 100 of height."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from dpdq.drift.monitor.analysis import Monitoring, Verdict
from dpdq.report import timeline_words as words
from dpdq.report.formatting import counted, nats, number
from dpdq.report.page import render
from dpdq.report.text import by_reason

_MOST_STRIPS = 25  # that the map shows before it is unfolded
_MOST_TICKS = 4


@dataclass(frozen=True)
class Chart:
    """`shapes` are SVG paths by class, and `marks` are labels by height from the top."""

    title: str
    shapes: list[tuple[str, str]]
    marks: list[tuple[float, str]]


@dataclass(frozen=True)
class Strip:
    """One row of the map: SVG paths by class."""

    name: str
    shapes: list[tuple[str, str]]


def as_fragment(found: Monitoring, notes: Sequence[str]) -> str:
    # A long reference would crowd out the windows that are judged.
    reference = found.reference[-max(len(found.windows), 30) :]
    shown = [*reference, *found.windows]
    charts = [_scores(found, shown, len(reference)), *_sizes(found, shown, len(reference))]
    if found.metric and any(window.expected for window in found.windows):
        charts.insert(1, _metric(found, shown))
    strips, others = _strips(found)
    return render(
        "timeline.html",
        found=found,
        shown=shown,
        n_reference=len(reference),
        charts=charts,
        strips=strips[:_MOST_STRIPS],
        more_strips=strips[_MOST_STRIPS:],
        others=others,
        ticks=_ticks,
        left_out=by_reason(found.left_out),
        notes=notes,
        words=words,
        nats=nats,
    )


def _bars(heights: Iterable[tuple[int, float]], count: int) -> str:
    """Bars too narrow for a gap between them touch."""
    gap = 0.15 if count < 130 else 0
    return "".join(
        f"M{k + gap:g} 100v-{height:.1f}h{1 - 2 * gap:g}V100z" for k, height in heights if height
    )


def _band(count: int, low: float, high: float) -> str:
    return f"M0 {100 - low:.1f}V{100 - high:.1f}H{count}V{100 - low:.1f}z"


def _by_state(
    shown: list[Verdict], n_reference: int, heights: list[float]
) -> list[tuple[str, str]]:
    states = [
        "q" if k < n_reference else "alarm" if window.alarm else "p" if window.complete else "part"
        for k, window in enumerate(shown)
    ]
    return [
        (state, _bars(((k, h) for k, h in enumerate(heights) if states[k] == state), len(shown)))
        for state in dict.fromkeys(states)
    ]


def _scores(found: Monitoring, shown: list[Verdict], n_reference: int) -> Chart:
    """Above the threshold the scale is logarithmic, since scores run from 2 to nearly 100."""
    limit = words.score(found.threshold)
    scores = [words.score(window.evidence) * window.complete for window in shown]
    top = max(*scores, 2 * limit)

    def height(score: float) -> float:
        if score <= limit:
            return max(40 * score / limit, 1.5)
        return 40 + 60 * math.log(score / limit) / math.log(top / limit)

    shapes = [("band", _band(len(shown), 0, 40))]
    shapes += _by_state(shown, n_reference, list(map(height, scores)))
    title = "How unusual each window is. It alarms above the shaded band."
    return Chart(title, shapes, [(0, number(top, 2)), (60, number(limit, 2)), (100, "0")])


def _sizes(found: Monitoring, shown: list[Verdict], n_reference: int) -> list[Chart]:
    usual = found.usual_divergence
    divergences = [window.divergence or 0.0 for window in shown]
    top = max(*divergences, 1.5 * usual, 1e-3)
    heights = [100 * math.sqrt(value / top) for value in (usual, *divergences)]
    shapes = [
        ("band", _band(len(shown), 0, heights[0])),
        *_by_state(shown, n_reference, heights[1:]),
    ]
    marks = [
        (0.0, nats(top)),
        (100.0, "0"),
        *[(100 - heights[0], nats(usual))] * (22 < heights[0] < 78),
    ]
    title = "Divergence from the reference, in nats. The band holds 95% of its own windows."
    most = max(window.rows for window in shown)
    rows = _by_state(shown, n_reference, [100 * window.rows / most for window in shown])
    return [Chart(title, shapes, marks), Chart("Rows", rows, [(0, f"{most:,}"), (100, "0")])]


def _metric(found: Monitoring, shown: list[Verdict]) -> Chart:
    assert found.metric is not None
    expected = {k: window.expected for k, window in enumerate(shown) if window.expected}
    observed = {k: window.observed for k, window in enumerate(shown) if window.observed}
    before = found.metric.reference.estimate
    # The wide intervals of a few small windows must not flatten the rest.
    ends = np.quantile([(e.low, e.high) for e in expected.values()], [0.1, 0.9], axis=0).diagonal()
    levels = [before, *ends, *(e.estimate for e in (*expected.values(), *observed.values()))]
    low, high = min(levels), max(levels)

    def y(value: float) -> float:
        return round(float(np.clip(100 * (high - value) / (high - low or 1), 0, 100)), 1)

    shapes = [
        (
            "band",
            "".join(f"M{k} {y(e.low)}V{y(e.high)}h1V{y(e.low)}z" for k, e in expected.items()),
        ),
        ("level", f"M0 {y(before)}H{len(shown)}"),
        ("observed", "".join(f"M{k + 0.2} {y(o.estimate)}h0.6" for k, o in observed.items())),
    ]
    title = (
        f"The metric {found.metric.name}: observed (marks), expected from the inputs (band), and "
        "in the reference (dashes)."
    )
    return Chart(title, shapes, [(0, number(high)), (100, number(low))])


def _strips(found: Monitoring) -> tuple[list[Strip], Strip | None]:
    """The columns that were behind an alarm, those in most alarms first, and then the rest."""
    names = [*found.names, "number of rows"]
    evidence = np.array([window.by_column * window.complete for window in found.windows]).T
    alarmed = np.array([window.alarm for window in found.windows])
    levels = (evidence > found.threshold / 10).astype(int)
    levels += alarmed & (evidence > found.threshold / 10)
    levels += alarmed & (evidence > 100 * found.threshold)
    order = np.lexsort((-evidence.max(axis=1), -(levels > 1).sum(axis=1)))
    own = max(np.count_nonzero((levels > 1).any(axis=1)), 8)
    if len(order) <= _MOST_STRIPS:
        own = len(order)
    strips = [_strip(names[j], levels[j]) for j in order[:own]]
    rest = levels[order[own:]]
    return strips, _strip(counted(len(rest), "other"), rest.max(axis=0)) if len(rest) else None


def _strip(name: str, levels: Iterable[int]) -> Strip:
    paths, start = ["", "", "", ""], 0
    for level, run in groupby(levels):
        length = len(list(run))
        paths[level] += f"M{start} 0h{length}v100H{start}z"
        start += length
    return Strip(
        name, [(f"heat{level}", path) for level, path in enumerate(paths) if level and path]
    )


def _ticks(windows: list[Verdict]) -> list[tuple[float, str]]:
    """Labels by their place, in percent of the width, away from the edges."""
    count = min(_MOST_TICKS, len(windows))
    places = [int((k + 0.5) * len(windows) / count) for k in range(count)]
    return [(100 * (k + 0.5) / len(windows), words.when(windows[k].start)) for k in places]
