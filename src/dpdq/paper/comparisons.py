"""Figures 4, 5 and 10: maps of the log-ratio of two estimators' limiting risks."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dpdq import theory
from dpdq.numerics.arrays import Floats
from dpdq.paper.recipe import ASPECT_LABELS, Job, Recipe, Settings, Table, panels, select, table
from dpdq.theory.arguments import Criterion, EstimatorName

_TINY_RIDGE = 1e-8
_SIGNALS = (1.0, 0.1)


def _unregularized(signal: float, grid: Floats) -> Table:
    alpha_p, alpha_q = grid[:, None], grid
    spectral = theory.spectral_risk(signal, alpha_p, alpha_q, _TINY_RIDGE).J
    variational = theory.variational_risk(signal, alpha_p, alpha_q, _TINY_RIDGE).J
    return table(
        signal=signal,
        criterion="J",
        alpha_p=alpha_p,
        alpha_q=alpha_q,
        spectral_risk=spectral,
        variational_risk=variational,
        log_ratio=np.log(spectral / variational),
    )


def _optimized(
    pair: tuple[EstimatorName, EstimatorName],
    scored: tuple[Criterion, ...],
    signal: float,
    alpha_p: Floats,
    alpha_q: Floats,
) -> Table:
    parts = []
    for criterion in scored:
        best = [theory.optimal_ridge(name, signal, alpha_p, alpha_q, criterion) for name in pair]
        columns = {f"{name}_ridge": b.ridge for name, b in zip(pair, best, strict=True)}
        columns |= {f"{name}_risk": b.risk for name, b in zip(pair, best, strict=True)}
        with np.errstate(divide="ignore"):  # the variational risk is 0 at the origin
            columns["log_ratio"] = np.log(best[0].risk / best[1].risk)
        point = {"signal": signal, "criterion": criterion, "alpha_p": alpha_p, "alpha_q": alpha_q}
        parts.append(table(**point, **columns))
    return np.concatenate(parts)


def _unregularized_jobs(settings: Settings) -> list[Job]:
    grid = np.linspace(0, 1 / 4, 26 if settings.quick else 101)
    return [partial(_unregularized, signal, signal * grid) for signal in _SIGNALS]


def _optimized_jobs(settings: Settings) -> list[Job]:
    # Squares crowd the grid towards the origin, where the zero lines bend.
    grid = np.linspace(0, 1, 13 if settings.quick else 41) ** 2 / 2
    return [
        partial(_optimized, ("spectral", "variational"), ("J", "K"), signal, rows[:, None], grid)
        for signal in _SIGNALS
        for rows in np.array_split(grid, len(grid) // 6)
    ]


def _nuclear_jobs(settings: Settings) -> list[Job]:
    grid = np.linspace(0, 1, 4 if settings.quick else 13) ** 2
    job = partial(_optimized, ("nuclear", "spectral"), ("J", "K", "L"), 1.0)
    return [partial(job, np.array([alpha_p]), grid) for alpha_p in grid]


def _plot_maps(pair: tuple[str, str], title: str, shape: tuple[int, int], rows: Table) -> Figure:
    key = f"Blue: {pair[0]} has less risk. Red: {pair[1]} has less risk."
    figure, axes = panels(f"{title}\n{key}", *shape, (4.6, 3.9))
    cases = dict.fromkeys(zip(rows["signal"], rows["criterion"], strict=True))
    for ax, (signal, criterion) in zip(axes, cases, strict=True):
        part = select(rows, signal=signal, criterion=criterion)
        _map(ax, part, f"log({pair[0]} risk / {pair[1]} risk)")
        ax.set_title(f"$s = {signal:g}$, criterion {criterion}")
    return figure


def _map(ax: Axes, rows: Table, label: str) -> None:
    alpha_p, alpha_q = np.unique(rows["alpha_p"]), np.unique(rows["alpha_q"])
    values = rows["log_ratio"].reshape(len(alpha_p), len(alpha_q)).T
    # The ratio explodes at the origin and beyond the hull, which must not set the colour scale.
    reach = min(float(np.quantile(np.abs(values), 0.9, method="lower")), 3)
    levels = MaxNLocator(20, symmetric=True).tick_values(-reach, reach)
    values = np.clip(values, -100, 100)
    filled = ax.contourf(alpha_p, alpha_q, values, levels, cmap="RdBu_r", extend="both")
    if values.min() < 0 < values.max():
        ax.contour(alpha_p, alpha_q, values, [0], colors="black")
    ax.figure.colorbar(filled, ax=ax, label=label)
    ax.set(xlabel=ASPECT_LABELS["alpha_p"], ylabel=ASPECT_LABELS["alpha_q"])


_against_variational = partial(_plot_maps, ("spectral", "variational"))
UNREGULARIZED = Recipe(
    _unregularized_jobs, partial(_against_variational, "Figure 4. At ridge $10^{-8}$", (1, 2))
)
OPTIMIZED = Recipe(
    _optimized_jobs, partial(_against_variational, "Figure 5. At the best ridges", (2, 2))
)
NUCLEAR = Recipe(
    _nuclear_jobs,
    partial(_plot_maps, ("nuclear", "spectral"), "Figure 10. At the best penalties", (1, 3)),
)
