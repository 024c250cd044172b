"""`dpdq weights`: importance weights that make one table stand for another."""

from pathlib import Path
from typing import Annotated

import typer

import dpdq
from dpdq.cli import options
from dpdq.cli.options import argument, option
from dpdq.cli.output import notices, progress_bar, say, say_json
from dpdq.io.options import ReadOptions

_COLUMNS_SHOWN = 12


@options.reads_tables
def weights(
    source: Annotated[Path, argument("SOURCE", "The table whose rows get a weight.")],
    target: Annotated[Path, argument("TARGET", "The table that they should stand for.")],
    *,
    output: Annotated[Path, option("-o", "--output", metavar="FILE", help="The table to write.")],
    balance: Annotated[
        bool, typer.Option("--balance", help="Match the target's column means exactly.")
    ] = False,
    cap: Annotated[
        float | None, option(metavar="WEIGHT", help="The largest weight. Their mean is 1.")
    ] = None,
    keep: options.Keep = None,
    ignore: options.Ignore = None,
    json: options.Json = False,
    max_rows: options.MaxRows = None,
    seed: options.Seed = 0,
    reading: ReadOptions,
) -> None:
    """Weight the source's rows so that it resembles the target.

    The weights are in the source's order, and their mean is 1. Kept columns are left out of the
    fit. --max-rows applies to the target alone.

    \b
    Example:
      dpdq weights train.csv new.csv -o weights.csv --keep id --ignore outcome
    """
    from dpdq.io.sampling import Budget
    from dpdq.io.tables import open_tables, require_same_columns
    from dpdq.io.writing import beside, check_table_output, write_table

    check_table_output(output, [source, target])
    budgets, unused = [Budget(), options.budget(max_rows)], [*(keep or ()), *(ignore or ())]
    with progress_bar("Weighting"):
        ours, theirs = open_tables(
            [source, target], reading, budgets=budgets, seed=seed, ignore=unused
        )
        require_same_columns(ours, theirs)
        kept = ours.conversion.copied(ours.scan.sample(), ours.stored(keep or ()))
        options.show_notes(ours, theirs, sampled=True)
        found = dpdq.importance_weights(
            source=ours.rows,
            target=theirs.rows,
            balance=balance,
            cap=cap,
            rng=seed,
        )
        write_table([beside(kept, {"weight": found.weights})], output)
    if json:
        say_json({**found.to_dict(), "output": str(output), "notes": notices()})
    else:
        say(f"{_summary(found)}\n\nSaved to {output}.")


def _summary(found: "dpdq.ImportanceWeights") -> str:
    worst = sorted(found.columns, key=lambda column: -max(abs(column.before), abs(column.after)))
    shown = worst[:_COLUMNS_SHOWN]
    return "\n".join(
        [
            f"The weights leave {found.effective_sample_size:,.0f} effective rows of "
            f"{len(found.weights):,}. The largest is {found.weights.max():.3g}.",
            "",
            f"Standardised difference from the target ({len(shown)} of {len(worst):,} columns)",
            "  before   after",
            *(f"{column.before:z8.3f}{column.after:z8.3f}  {column.name}" for column in shown),
        ]
    )
