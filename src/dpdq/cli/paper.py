"""`dpdq paper`."""

from pathlib import Path
from typing import Annotated

import typer

from dpdq.cli.output import progress_bar, say


def paper(
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="DIR", help="The folder to write the figures in."),
    ],
    figures: Annotated[
        list[int] | None,
        typer.Argument(metavar="FIGURE", help="Numbers from 1 to 10. All, if none is given."),
    ] = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="Coarser grids and smaller simulations: about a minute.")
    ] = False,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="The seed of the simulations.")] = 0,
) -> None:
    """Redraw the figures of arXiv:2607.01895, as PNG and PDF with their numbers in CSV.

    It uses every core. Each figure is written as soon as it is finished, so an interrupted run
    keeps those.

    \b
    Example:
      dpdq paper 3 5 -o figures --quick
    """
    from dpdq.paper import draw

    with progress_bar("Drawing"):
        written = draw(figures or None, output, quick=quick, rng=seed)
    say("\n".join(map(str, written)))
