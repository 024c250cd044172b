"""A timeline's findings in plain sentences."""

import math

import numpy as np

from dpdq.drift.impact.estimates import Interval
from dpdq.drift.monitor.analysis import Monitoring, Verdict
from dpdq.drift.monitor.coding import Coder
from dpdq.drift.monitor.findings import Episode, Finding
from dpdq.drift.monitor.performance import Performance
from dpdq.report.formatting import counted, joined, number, percent, quoted, quoted_list, values

METHOD = (
    "Each window is judged by how much the reference's own windows vary, not by whether it differs "
    "at all. A score of 2 comes about once in 100 quiet windows, and one of 3 once in 1,000."
)


def score(evidence: float) -> float:
    return round(math.log10(max(evidence, 1.0)), 4)


def when(moment: str | float) -> str:
    if not isinstance(moment, str):
        return number(moment, 8)
    return moment.replace("T", " ").removesuffix(":00")


def window_size(found: Monitoring) -> str:
    return counted(found.every, "row") if isinstance(found.every, int) else found.every.text


def extent(windows: list[Verdict]) -> str:
    rows = counted(sum(window.rows for window in windows), "row")
    return f"{counted(len(windows), 'window')} from {when(windows[0].start)}, {rows}"


def headline(found: Monitoring) -> str:
    complete = [window for window in found.windows if window.complete]
    alarms = sum(window.alarm for window in complete)
    if not complete:
        return "No window is complete yet"
    if len(complete) == 1:
        return "The one complete window " + ("alarms" if alarms else "is as usual")
    if not alarms:
        return f"Nothing unusual in {len(complete):,} windows"
    return f"{alarms:,} of {len(complete):,} windows alarm{'s' * (alarms == 1)}"


def latest(found: Monitoring) -> str:
    """The state of the last complete window."""
    if (last := found.last_complete) is None:
        return "A window is judged once its rows reach from its start to its end."
    opening = f"The last complete window, from {when(last.start)},"
    if not last.alarm:
        return f"{opening} is as usual."
    return f"{opening} alarms: {stated(last.findings[0])}."


def rule(found: Monitoring) -> str:
    return (
        f"a score above {score(found.threshold):.1f}, which at most about "
        f"{number(100 * found.false_alarms)}% of quiet windows of {window_size(found)} reach"
    )


def reference_metric(metric: Performance) -> str:
    return f"{metric.name}, which was {figure(metric.reference)} in the reference"


def figure(interval: Interval | None) -> str:
    return "–" if interval is None else number(interval.estimate)


def runs(windows: list[Verdict]) -> list[list[Verdict]]:
    """The alarms, in runs that last while their first window's leading column is a driver."""
    found: list[list[Verdict]] = []
    leading: list[str | None] = []
    for window in windows:
        drivers = [finding.name for finding in window.findings[: window.n_drivers]]
        if not window.alarm:
            leading = []
        elif leading and leading[0] in drivers:
            found[-1].append(window)
        else:
            found.append([window])
            leading = drivers
    return found


def peak(run: list[Verdict]) -> Verdict:
    return max(reversed(run), key=lambda window: window.evidence)


def period(run: list[Verdict]) -> str:
    start = when(run[0].start)
    return f"{start} to {when(run[-1].start)} ({len(run):,} windows)" if run[1:] else start


def ranked(episodes: list[Episode]) -> list[Episode]:
    """The changes with the most alarms first."""
    return sorted(episodes, key=lambda episode: -len(episode.alarms))


def lasting(found: Monitoring, episode: Episode) -> str:
    start, last = found.windows[episode.start], found.windows[episode.alarms[-1]]
    first = when(found.windows[episode.alarms[0]].start)
    state = "still alarms" if last is found.last_complete else f"last alarmed on {when(last.start)}"
    noticed = f"first alarmed on {first}, and " * (episode.alarms[0] > episode.start)
    return (
        f"{subject(episode.strongest)} changed from {when(start.start)}. It {noticed}{state}. At "
        f"its strongest, it {describe(episode.strongest)}."
    )


def noticed(windows: list[Verdict]) -> list[str]:
    """The findings that raised no alarm, each where it first appears."""
    seen, sentences = set[tuple[object, ...]](), []
    for window in windows:
        for k, finding in enumerate(window.findings):
            keys = {(finding.name, finding.aspect, value) for value in finding.values or [None]}
            if k >= window.n_drivers and keys - seen:
                sentences.append(f"{when(window.start)}: {stated(finding)}.")
            seen |= keys
    return sentences


def name(finding: Finding) -> str:
    return "number of rows" if finding.name is None else finding.name


def subject(finding: Finding) -> str:
    return "the number of rows" if finding.name is None else quoted(finding.name)


def stated(finding: Finding) -> str:
    return f"{subject(finding)} {describe(finding)}"


def describe(finding: Finding) -> str:
    """The words that follow the column's name."""
    if finding.coder is None:
        return f"is {finding.observed:,.0f}, against about {finding.usual:,.0f} as a rule"
    lately = f", over the last {finding.span} windows" * (finding.span > 1)
    return _change(finding, finding.coder) + lately


def _change(finding: Finding, coder: Coder) -> str:
    now, usual = finding.observed, finding.usual
    named = [
        quoted(v) if isinstance(v, str) else values(coder.kind, [v])[0] for v in finding.values
    ]
    partners = quoted_list(finding.partners, 2)
    match finding.aspect:
        case "empty":
            return "is missing in every row"
        case "constant":
            return f"is {named[0]} in every row"
        case "unseen" if coder.has_levels:
            noun = ("level" if coder.kind == "category" else "value") + "s" * (len(named) > 1)
            return f"has the new {noun} {joined(named)} in {_percent(now)} of the rows"
        case "unseen":
            share = _percent(now)
            return f"is beyond the reference's range in {share} of the rows, such as at {named[0]}"
        case "missing":
            return f"is missing in {_shares(now, usual)}"
        case "share":
            return f"is {_bin(coder, finding.bin)} in {_shares(now, usual)}"
        case "location" if coder.kind == "boolean":
            return f"is true in {_shares(now, usual)}"
        case "location" if np.isfinite(now) and (now - usual) * finding.direction > 0:
            return "has the mean {}, against {} as a rule".format(*values(coder.kind, [now, usual]))
        case "location":
            return f"is {'higher' if finding.direction > 0 else 'lower'} than usual in most rows"
        case "spread":
            return f"varies {'more' if finding.direction > 0 else 'less'} than usual"
        case "residual" if coder.kind != "category":
            side = "higher" if finding.direction > 0 else "lower"
            return f"is {side} than usual for its values of {partners}"
        case "error" | "slope":
            closer = (finding.direction > 0) == (finding.aspect == "slope")
            return f"follows {partners} {'more' if closer else 'less'} closely than usual"
    return f"has an unusual relation to {partners}"


def _percent(share: float, decimals: int = 0) -> str:
    share = float(np.clip(round(share, 6), 0, 1))  # Sums were taken in single precision.
    return f"{number(100 * share, 2)}%" if share < 0.01 else percent(share, decimals)


def _shares(now: float, usual: float) -> str:
    decimals = int(abs(now - usual) < 0.03)
    return f"{_percent(now, decimals)} of the rows, against {_percent(usual, decimals)} as a rule"


def _bin(coder: Coder, k: int) -> str:
    if coder.kind == "category":
        return quoted(coder.levels[k]) if k < len(coder.edges) else "a rare or new level"
    if coder.known is not None:
        return values(coder.kind, [coder.known[k]], coder.known.tolist())[0]
    edges = values(coder.kind, coder.edges.tolist())
    if k in (0, len(edges)):
        return f"above {edges[-1]}" if k else f"below {edges[0]}"
    return f"between {edges[k - 1]} and {edges[k]}"
