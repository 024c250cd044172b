"""The result of `learning_curve`, as data, as a table and as a plot."""

from dataclasses import asdict, dataclass
from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np

from dpdq.theory.advice import aligned

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LINES = {
    "p": ("p alone", "#0072b2", "o"),
    "q": ("q alone", "#d55e00", "s"),
    "both": ("both", "#009e73", "^"),
}


@dataclass(frozen=True)
class CurvePoint:
    """The prediction at one pair of sample sizes.

    Attributes
    ----------
    grown : {"p", "q", "both"}
        The samples whose size is multiplied.
    factor : float
        The multiple of the pilot's size.
    n_p, n_q : int
        The numbers of rows.
    ridge : float
        The ridge that the prediction assumes.
    gain : float or None
        The change in the score from the pilot's, in nats. None means that the pilot cannot tell.
    standard_error : float or None
        How much the gain would vary from pilot to pilot at these ridges, by the jackknife. It
        leaves out the choice of the ridge, and any error of the theory.
    """

    grown: str
    factor: float
    n_p: int
    n_q: int
    ridge: float
    gain: float | None
    standard_error: float | None


@dataclass(frozen=True)
class LearningCurve:
    """How the spectral fit would change with the numbers of rows. Printing it gives a table.

    Attributes
    ----------
    n_p, n_q : int
        The numbers of rows in the pilot.
    n_features : int
        The number of features, after encoding and the feature map.
    ridge : float
        The ridge of the fit to the pilot, for standardised features.
    score : float
        That fit's lower bound on KL(p ‖ q), in nats, by cross-validation. It is much noisier than
        the gains.
    leverage : float
        How uneven the rows' influence on the fit is, from 0 to 1. Above 0.03 the predictions may be
        far off.
    points : tuple of CurvePoint
        One for each factor, with p alone, q alone and both multiplied by it. Each has the fields
        `grown`, `factor`, `n_p`, `n_q`, `ridge`, `gain` and `standard_error`.
    notes : tuple of str
        The warnings that were given.
    """

    n_p: int
    n_q: int
    n_features: int
    ridge: float
    score: float
    leverage: float
    points: tuple[CurvePoint, ...]
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain Python values, ready for JSON."""
        return {**asdict(self), "points": [*map(asdict, self.points)], "notes": [*self.notes]}

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the gain against the factor, with bands of two standard errors.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, pyplot makes a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.subplots(layout="constrained")[1]
        for grown, (label, colour, marker) in _LINES.items():
            line = {at.factor: (at.gain, at.standard_error) for at in self._line(grown)}
            factors, values = zip(*sorted((line | {1.0: (0.0, 0.0)}).items()), strict=True)
            gains, errors = np.array(values, dtype=float).T
            ax.plot(factors, gains, color=colour, marker=marker, label=label)
            low, high = gains - 2 * errors, gains + 2 * errors
            ax.fill_between(factors, low, high, color=colour, alpha=0.15, linewidth=0)
        unknown = {point.factor for point in self.points if point.gain is None} - {1.0}
        ax.axhline(0, color="grey", linewidth=0.8)
        ax.set_xscale("log")
        ax.set_xticks(factors, [f"× {x:g}" + "\nunknown" * (x in unknown) for x in factors])
        ax.set_xticks([], minor=True)
        ax.set_xlabel(f"multiple of the pilot ({self.n_p:,} rows of p, {self.n_q:,} of q)")
        ax.set_ylabel(f"gain over the pilot's score of {self.score:z.3g} (nats)")
        ax.legend(title="Rows of", frameon=False, loc="upper left")
        return ax

    def __str__(self) -> str:
        pilot = (
            f"The pilot has {self.n_p:,} rows of p, {self.n_q:,} rows of q and "
            f"{self.n_features:,} feature{'s' * (self.n_features != 1)}. At ridge "
            f"{self.ridge:.3g}, the spectral fit scores {self.score:z.3f} nats on held-out rows. "
            "The score is a lower bound on KL(p ‖ q), and higher is better."
        )
        rows = [["rows", *(label for label, *_ in _LINES.values())]]
        for points in zip(*map(self._line, _LINES), strict=True):
            rows.append([f"× {points[0].factor:g}", *map(self._cell, points)])
        table = f"Predicted change in the score, ± its standard error\n{aligned(rows)}"
        return "\n\n".join(filter(None, [fill(pilot, 90), table, fill(self._verdict(), 90)]))

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _line(self, grown: str) -> list[CurvePoint]:
        return [point for point in self.points if point.grown == grown]

    def _cell(self, point: CurvePoint) -> str:
        if point.gain is None:
            return "unknown"
        largest = max(abs(other.gain or 0) for other in self.points)
        decimals = int(np.clip(2 - np.floor(np.log10(largest or 1)), 3, 7))
        return f"{point.gain:+z.{decimals}f} ± {point.standard_error:.{decimals}f}"

    def _verdict(self) -> str:
        """Which sample repays one more row, judged at the smallest growth that is known."""
        for p, q in zip(self._line("p"), self._line("q"), strict=True):
            if p.factor > 1 and p.gain is not None and q.gain is not None:
                if max(p.gain, q.gain) <= 0:
                    return "More rows of one sample alone would not improve the fit."
                per_row = {"p": p.gain / self.n_p, "q": q.gain / self.n_q}
                less, more = sorted(per_row, key=per_row.__getitem__)
                if per_row[more] < 1.5 * per_row[less]:
                    return "A new row of p and a new row of q are worth about the same."
                return f"A new row of {more} is worth more than a new row of {less}."
        return ""
