"""The findings of a comparison as a whole, in words that need no statistics."""

from bisect import bisect
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from dpdq.drift.findings import LEAST_PVALUE, Caveats, Findings
from dpdq.drift.relations import MOST_SCORES
from dpdq.report.changes import describe_periods
from dpdq.report.formatting import counted, joined, nats, percent, pvalue, quoted, quoted_list
from dpdq.resampling.summary import Sampling
from dpdq.tables.schema import SchemaChange

_GRADES = ("very slightly", "slightly", "moderately", "strongly", "very strongly")
_GRADE_LIMITS = (0.01, 0.1, 0.5, 2.0)  # nats


@dataclass(frozen=True)
class Verdict:
    """`grade` runs from 0, no difference found, to 6, no overlap."""

    grade: int
    headline: str
    cause: str
    meaning: str
    divergence: str
    chance: str
    weights: str


def verdict(findings: Findings, schema: Sequence[SchemaChange] = ()) -> Verdict:
    grade = _grade(findings)
    headline, cause = _headline(findings, grade), _cause(findings)
    changes = joined((f"{quoted(change.name)} {change.description}" for change in schema), 4)
    if schema and (findings.differ or not findings.conclusive):
        cause += f" The schema changed: {changes}."
    elif schema:
        headline = "The schema changed"
        cause = f"{changes}. " + ("No other difference was found." if findings.columns else cause)
    return Verdict(
        grade,
        headline,
        cause,
        _meaning(findings),
        _divergence(findings),
        _chance(findings),
        _weights(findings),
    )


def _grade(findings: Findings) -> int:
    if findings.apart:
        return len(_GRADES) + 1
    return findings.differ * (1 + bisect(_GRADE_LIMITS, findings.joint.divergence.estimate))


def _headline(findings: Findings, grade: int) -> str:
    if not findings.conclusive:
        return "No conclusion can be drawn"
    if findings.apart:
        wholly = any(column.separates and column.size == 1 for column in findings.columns)
        return f"The samples differ: they {'do not' if wholly else 'hardly'} overlap"
    if not findings.differ:
        return "No difference was found"
    if not findings.joint.divergence.lower_bound:
        if findings.joint.is_small:
            return "The samples differ, but the rows are too few to say how much"
        return "The samples differ, by too little to measure"
    hardly = ", and hardly overlap" * (findings.joint.overlap < 0.05)
    return f"The samples differ {_GRADES[grade - 1]}{hardly}"


def _cause(findings: Findings) -> str:
    if not findings.columns:
        return "Every column was left out, as a constant, an identifier or the like."
    if not findings.conclusive:
        return "The samples hold too little independent information to tell a shift from chance."
    if names := findings.separating:
        verb = "is" if len(names) == 1 else "are each"
        return f"{quoted_list(names)} {verb} enough to separate them."
    if findings.is_explained:
        return " ".join(_explanation(findings))
    if drivers := [column.name for column in findings.drivers]:
        if not findings.drivers[0].own.moved:
            pair = findings.drivers[0].relations[0].names
            return f"The largest change is in how {quoted_list(pair)} relate."
        count = f"{len(drivers):,} of {counted(len(findings.columns), 'column')} changed"
        lead = f"{count}, most of all" if len(drivers) > 3 else f"{count}:"
        return f"{lead} {quoted_list(drivers[:3])}."
    if not findings.differ:
        return "No column, and no relation between two columns, clearly changed."
    hint = f" Look first at {quoted_list(findings.suspects, 5)}." if findings.suspects else ""
    return f"No single column or pair is proven to be the cause.{hint}"


def _explanation(findings: Findings) -> Iterator[str]:
    found, (_, moving, others) = findings.explanation, findings.by_role()
    alone = len(found.columns) == 1
    share = "all or nearly all" if found.share >= 0.995 else percent(round(found.share, 2))
    yield f"{quoted_list(found.columns, 6)} account{'s' * alone} for {share} of the shift."
    for name, copies in list(found.near_copies.items())[:2]:
        stand_ins = " or ".join(map(quoted, copies))
        yield f"In place of {quoted(name)}, {stand_ins} would serve nearly as well."
    if moving:
        verb = "moves" if len(moving) == 1 else "move"
        yield f"{counted(len(moving), 'other column')} {verb} with {'it' if alone else 'them'}."
    if apart := [column.name for column in others if column.is_driver]:
        yield f"{quoted_list(apart)} changed too."


def _meaning(findings: Findings) -> str:
    joint = findings.joint
    if not (findings.conclusive and findings.columns):
        return ""
    if not findings.differ:
        if joint.divergence.lower_bound:
            return "The evidence is mixed, though: a fitted model sees a hint of one."
        return "That is no proof that there is none: more rows might show one."
    if not joint.divergence.lower_bound:
        return "With these rows, a fitted model cannot reliably tell which sample a row is from."
    return (
        f"Shown a row it has not seen, a model names its sample {percent(joint.accuracy)} of the "
        "time; a coin toss would get 50%."
    )


def _divergence(findings: Findings) -> str:
    found = findings.joint.divergence
    bound = f"at least {nats(found.lower_bound)}"
    if not findings.conclusive:
        return f"KL is about {nats(found.estimate)} nats between these rows, with no bound"
    if findings.apart:
        return f"KL is {bound} nats with 95% confidence; the true value may be infinite"
    error = nats(max(found.standard_error, 1e-4))
    return f"KL = {nats(found.estimate)} ± {error} nats; {bound} with 95% confidence"


def _chance(findings: Findings) -> str:
    value = findings.pvalue
    if not findings.conclusive:
        return "no test is possible"
    if value > 0.1:
        return f"{pvalue(value, LEAST_PVALUE)}: chance alone often gives as much difference"
    odds = f"{'at most' if value <= LEAST_PVALUE else 'about'} 1 time in {round(1 / value):,}"
    return f"{pvalue(value, LEAST_PVALUE)}: chance alone gives this much difference {odds}"


def _weights(findings: Findings) -> str:
    health, rows = findings.joint.reweighting, findings.rows[1]
    if not findings.weights_are_usable:
        return "unusable: most current rows resemble no reference row"
    worth = (
        f"reweighted to resemble the current rows, the {rows:,} reference rows are worth "
        f"{max(round(health.effective * rows), 1):,} ({percent(health.effective)})"
    )
    if health.unmatched > 0.1:
        return f"poor: {worth}, and {percent(health.unmatched)} of current rows resemble none"
    return f"{('poor', 'fair', 'good')[bisect((0.1, 0.5), health.effective)]}: {worth}"


def cautions(caveats: Caveats) -> Iterator[str]:
    """The notes that change how the verdict should be read."""
    yield from caveats.sampling.cautions
    yield from (sign.message for sign in caveats.signs)
    for date in caveats.set_aside:
        yield f"{describe_periods(date)} It was set aside, so the verdict is about other columns."


def limits(findings: Findings) -> Iterator[str]:
    """The notes on what was not looked at."""
    joint = (findings.rest or findings).joint
    if joint.fitted_rows < sum(findings.rows):
        used = f"a random {joint.rows[1]:,} reference and {joint.rows[0]:,} current rows"
        yield (
            f"To save time, the model was fitted to a random {joint.fitted_rows:,} rows. One "
            "fitted to more might prove a larger divergence. The divergence, the joint test and "
            f"the weights use {'every row' if joint.rows == findings.rows else used}. Each "
            "column's own evidence uses every row."
        )
    unmatched = findings.joint.reweighting.unmatched
    if unmatched > 0.1 and findings.joint.divergence.lower_bound and not findings.apart:
        yield (
            f"{percent(unmatched)} of the current rows resemble no reference row, so the true "
            "divergence may be far larger than its estimate, or infinite."
        )
    if min(findings.rows) < 30:
        yield f"With only {min(findings.rows)} rows in a sample, only a large difference can show."
    if len(findings.columns) > MOST_SCORES:
        yield f"Changed relations were looked for among the first {MOST_SCORES:,} columns only."


def assumptions(sampling: Sampling) -> str:
    units = {"groups": sampling.groups, "blocks of time": sampling.blocks}
    what = " and ".join(name for name, counts in units.items() if counts) or "rows"
    return (
        f"{what.capitalize()} are assumed to be independent. The divergence has a lower bound but "
        "no upper bound is possible: a difference too rare or too subtle for these rows goes "
        "unseen."
    )
