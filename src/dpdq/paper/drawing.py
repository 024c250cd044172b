"""Running the recipes on every core, and writing each figure as it is finished."""

import csv
import io
from collections.abc import Iterable
from numbers import Integral
from pathlib import Path

import numpy as np
from sklearn.utils.parallel import Parallel, delayed

from dpdq.errors import InputError
from dpdq.io.atomic import AnyPath, atomic_write
from dpdq.numerics.arrays import Seed
from dpdq.paper import comparisons, regimes, sweeps
from dpdq.paper.recipe import Recipe, Settings, Table
from dpdq.progress import tracked

RECIPES = {
    1: regimes.SMALL_ASPECT,
    2: regimes.WEAK_SIGNAL,
    3: regimes.FEASIBILITY,
    4: comparisons.UNREGULARIZED,
    5: comparisons.OPTIMIZED,
    6: sweeps.DIMENSION,
    7: sweeps.ALPHA_P,
    8: sweeps.ALPHA_Q,
    9: sweeps.NUCLEAR,
    10: comparisons.NUCLEAR,
}


def draw(
    figures: int | Iterable[int] | None,
    directory: AnyPath,
    *,
    quick: bool = False,
    rng: Seed = 0,
    n_jobs: int = -1,
) -> list[Path]:
    """Redraw figures of arXiv:2607.01895 from this package's theory and estimators.

    Parameters
    ----------
    figures : int, iterable of int, or None
        Numbers from 1 to 10, or None for all.
    directory : str or path
        Receives figure-N.png, figure-N.pdf and the numbers in figure-N.csv. Each figure is written
        as soon as it is finished.
    quick : bool
        Use coarser grids and smaller simulations than the paper's.
    rng : int or numpy.random.Generator
        The seed of the simulations. Neither `n_jobs` nor the other figures change the numbers.
    n_jobs : int
        The number of processes. -1 uses every core.

    Returns
    -------
    list of pathlib.Path
        The files written.

    Examples
    --------
    >>> import tempfile
    >>> from dpdq.paper import draw
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     [path.name for path in draw(3, folder)]
    ['figure-3.png', 'figure-3.pdf', 'figure-3.csv']
    """
    numbers = _chosen(figures)
    settings = Settings(quick, int(np.random.default_rng(rng).integers(2**63)))
    folder = Path(directory)
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a folder for the figures.")
    folder.mkdir(parents=True, exist_ok=True)
    written = []
    for number in numbers:
        jobs = RECIPES[number].jobs(settings)
        workers = Parallel(n_jobs if len(jobs) > 1 else 1, return_as="generator")
        done = workers(delayed(job)() for job in jobs)
        rows = np.concatenate(list(tracked(done, f"Figure {number}", len(jobs))))
        written += _write(RECIPES[number], rows, folder / f"figure-{number}")
    return written


def _chosen(figures: int | Iterable[int] | None) -> list[int]:
    if figures is None:
        return list(RECIPES)
    asked = list(figures) if isinstance(figures, Iterable) else [figures]
    for number in asked:
        if not isinstance(number, Integral) or number not in RECIPES:
            raise InputError(f"There is no figure {number!r}. Choose numbers from 1 to 10.")
    return list(dict.fromkeys(asked))


def _write(recipe: Recipe, rows: Table, stem: Path) -> list[Path]:
    png, pdf, numbers = paths = [stem.with_suffix(end) for end in (".png", ".pdf", ".csv")]
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([rows.dtype.names or (), *rows.tolist()])
    with atomic_write(numbers) as file:
        file.write(text.getvalue().encode())
    figure = recipe.plot(rows)
    with atomic_write(png) as file:
        figure.savefig(file, format="png", dpi=110)
    with atomic_write(pdf) as file:  # with no date, so that a second run gives the same bytes
        figure.savefig(file, format="pdf", metadata={"CreationDate": None})
    return paths
