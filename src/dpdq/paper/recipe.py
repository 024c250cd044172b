"""What every figure is made of: independent jobs that give rows of numbers, and a plot of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike, NDArray

#: A structured array, which is written out as the figure's CSV file.
Table: TypeAlias = NDArray[Any]
Job: TypeAlias = Callable[[], Table]

# Okabe and Ito's colours, which survive colour blindness.
COLOURS = {"J": "#0072b2", "K": "#d55e00", "L": "#009e73"}
ASPECT_LABELS = {"alpha_p": r"$\alpha_p = m/n_p$", "alpha_q": r"$\alpha_q = m/n_q$"}


@dataclass(frozen=True)
class Settings:
    quick: bool
    seed: int


@dataclass(frozen=True)
class Recipe:
    jobs: Callable[[Settings], Sequence[Job]]
    plot: Callable[[Table], Figure]


def table(**columns: ArrayLike) -> Table:
    """Columns broadcast against each other and flattened."""
    arrays = [array.ravel() for array in np.broadcast_arrays(*columns.values())]
    return np.rec.fromarrays(arrays, [(n, a.dtype) for n, a in zip(columns, arrays, strict=True)])


def select(rows: Table, **values: object) -> Table:
    return rows[np.logical_and.reduce([rows[name] == value for name, value in values.items()])]


def criteria(estimator: str) -> str:
    return "JK" if estimator == "variational" else "JKL"


def panels(
    title: str, rows: int, columns: int, size: tuple[float, float] = (4.4, 3.6)
) -> tuple[Figure, list[Axes]]:
    """A figure that pyplot does not know of, so that no global state is touched."""
    figure = Figure(figsize=(size[0] * columns, size[1] * rows + 0.3), layout="constrained")
    figure.suptitle(title)
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)
