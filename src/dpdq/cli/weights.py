"""`dpdq weights`: importance weights that make one table stand for another."""

from pathlib import Path
from typing import Annotated

import typer

import dpdq
from dpdq.cli import options
from dpdq.cli.options import argument, option
from dpdq.cli.output import notices, progress_bar, say, say_json
from dpdq.errors import InputError
from dpdq.io.options import ReadOptions


@options.reads_tables
def weights(
    source: Annotated[Path, argument("SOURCE", "The table whose rows get a weight.")],
    target: Annotated[
        Path | None, argument("[TARGET]", "The table that they should stand for.")
    ] = None,
    *,
    output: Annotated[Path, option("-o", "--output", metavar="FILE", help="The table to write.")],
    margins: Annotated[
        Path | None,
        option(
            metavar="FILE",
            help="Rake to these totals, in place of TARGET: a JSON object, or a table with the "
            "columns column, level and value.",
        ),
    ] = None,
    balance: Annotated[
        bool, typer.Option("--balance", help="Match the target's column means exactly.")
    ] = False,
    cap: Annotated[
        float | None, option(metavar="WEIGHT", help="The largest weight. Their mean is 1.")
    ] = None,
    group: options.Group = None,
    time: options.Time = None,
    weight: options.Weight = None,
    keep: options.Keep = None,
    ignore: options.Ignore = None,
    json: options.Json = False,
    max_rows: options.MaxRows = None,
    seed: options.Seed = 0,
    reading: ReadOptions,
) -> None:
    """Weight the source's rows so that it resembles the target, or meets given margins.

    The weights are in the source's order, and their mean is 1. Kept columns are left out of the
    fit, unless a margin names them. --weight may be in either table or both: design weights in
    the source, or population counts in the target. --max-rows applies to the target alone.

    \b
    Examples:
      dpdq weights train.csv new.csv -o weights.csv --keep id --ignore outcome
      dpdq weights survey.csv --margins census.json -o weights.csv --cap 5
    """
    from dpdq.cli.margins import read_margins
    from dpdq.io.sampling import Budget
    from dpdq.io.tables import open_tables, require_same_columns
    from dpdq.io.writing import beside, check_table_output, write_table
    from dpdq.tables.names import normalised

    if (target is None) == (margins is None):
        raise InputError("Give either a TARGET table or --margins FILE.")
    paths = [source, target] if target else [source]
    check_table_output(output, [*paths, margins] if margins else paths)
    totals = read_margins(margins, reading) if margins else None
    roles = [name for name in (group, time, weight) if name]
    spared = set(map(normalised, roles))
    unused = [name for name in (*(keep or ()), *(ignore or ())) if normalised(name) not in spared]
    with progress_bar("Weighting"):
        ours, *theirs = open_tables(
            paths,
            reading,
            budgets=[Budget(), options.budget(max_rows)][: len(paths)],
            seed=seed,
            ignore=unused if target else ignore or (),
            only=[*totals, *roles] if totals else None,
        )
        if theirs and not weight:  # which one table may lack
            require_same_columns(ours, theirs[0])
        kept = ours.conversion.copied(ours.scan.sample(), ours.stored(keep or ()))
        options.show_notes(ours, *theirs, sampled=True)
        found = dpdq.importance_weights(
            source=ours.rows,
            target=theirs[0].rows if theirs else None,
            margins=totals,
            balance=balance,
            cap=cap,
            group=group,
            time=time,
            weight=weight,
            rng=seed,
        )
        write_table(ours.with_empty_rows([beside(kept, {"weight": found.weights})]), output)
    if json:
        say_json({**found.to_dict(), "output": str(output), "notes": notices()})
    else:
        say(f"{found}\n\nSaved to {output}.")
