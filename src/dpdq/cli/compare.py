"""`dpdq compare`: how two tables differ."""

import math
from pathlib import Path
from typing import Annotated

import typer

import dpdq
from dpdq.cli import options
from dpdq.cli.options import argument, option
from dpdq.cli.output import GATE_TRIPPED, notice, notices, progress_bar, say, say_json
from dpdq.errors import InputError
from dpdq.io.atomic import check_output
from dpdq.io.options import ReadOptions


@options.reads_tables
def compare(
    first: Annotated[Path, argument("REFERENCE", "The table to compare against, or to split.")],
    second: Annotated[Path | None, argument("CURRENT", "The table that may differ.")] = None,
    *,
    by: Annotated[
        str | None, option(metavar="COL", help="Split one table by this column's values.")
    ] = None,
    reference: Annotated[
        str | None, option(metavar="VALUE", help="With --by, the value of the reference rows.")
    ] = None,
    current: Annotated[
        str | None, option(metavar="VALUE", help="With --by, the value of the current rows.")
    ] = None,
    ignore: options.Ignore = None,
    json: options.Json = False,
    html: Annotated[Path | None, option(metavar="FILE", help="Also write a report.")] = None,
    fail_above: Annotated[
        float | None,
        option(metavar="NATS", help="Exit with 1 if the divergence's lower bound is above this."),
    ] = None,
    max_rows: options.MaxRows = None,
    seed: options.Seed = 0,
    reading: ReadOptions,
) -> None:
    """Tell how much two tables differ, and in which columns.

    The divergence is KL(current || reference), in nats, estimated on held-out rows.

    \b
    Examples:
      dpdq compare train.csv new.csv --html report.html
      dpdq compare penguins.csv --by sex
      dpdq compare penguins.csv --by species --reference Adelie --current Gentoo
    """
    _check_usage(second, by, (reference, current), fail_above)
    paths = [first] if second is None else [first, second]
    if html:
        check_output(html, paths)

    from dpdq.io.groups import split
    from dpdq.io.tables import open_tables

    budget = options.budget(max_rows)
    with progress_bar("Comparing"):
        tables = open_tables(
            paths, reading, budgets=[budget] * len(paths), seed=seed, ignore=ignore or ()
        )
        options.show_notes(*tables)
        if by is None:
            samples = [table.rows for table in tables]
            scope = [note for table in tables for note in table.sampling_notes()]
        else:
            groups = split(tables[0], tables[0].column(by), reference, current, budget, seed)
            samples, scope = [groups.reference, groups.current], groups.notes
        # JSON and HTML are read far from the terminal, so they repeat its notices.
        notes = scope + (notices() if json or html else [])
        comparison = dpdq.compare(reference=samples[0], current=samples[1], rng=seed, notes=notes)
        if html:
            comparison.to_html(html)
    if json:
        say_json(comparison.to_dict())
    else:
        say(str(comparison))
    if fail_above is not None and (bound := comparison.divergence.lower_bound) > fail_above:
        notice(f"The divergence is at least {bound:.3g} nats, above the limit of {fail_above:g}.")
        raise typer.Exit(GATE_TRIPPED)


def _check_usage(
    second: Path | None, by: str | None, values: tuple[str | None, ...], fail_above: float | None
) -> None:
    if (second is None) == (by is None):
        raise InputError("Give two tables, or one table and --by COL.")
    if by is None and values != (None, None):
        raise InputError("--reference and --current name values of a --by column.")
    if fail_above is not None and not 0 <= fail_above < math.inf:
        raise InputError(f"--fail-above takes a number of nats, 0 or more, not {fail_above}.")
