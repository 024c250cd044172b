"""Figures 6 to 9: simulated risks beside their limits, as the dimension or one ratio varies."""

from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from dpdq.paper.recipe import (
    ASPECT_LABELS,
    COLOURS,
    Job,
    Recipe,
    Settings,
    Table,
    criteria,
    panels,
    select,
    table,
)
from dpdq.paper.simulation import Experiment

_SYMBOLS = {"variational": r"\tau", "spectral": r"\zeta", "nuclear": r"\lambda"}
_NUCLEAR = 0.1  # the paper gives no λ
_HUGE = 1e300  # stands for an infinite risk while quantiles are interpolated


def _summarise(swept: str, experiment: Experiment, replications: int, seed: list[int]) -> Table:
    rng = np.random.default_rng(seed)
    risks = [experiment.simulate(rng) for _ in range(replications)]
    names, limit = list(criteria(experiment.estimator)), experiment.limit()
    draws = np.minimum([[getattr(risk, name) for name in names] for risk in risks], _HUGE)
    summary = np.array([draws.mean(axis=0), *np.quantile(draws, [0.25, 0.5, 0.75], axis=0)])
    mean, q25, median, q75 = np.where(summary < _HUGE / 1e3, summary, np.inf)
    return table(
        swept=swept,
        **asdict(experiment),
        replications=replications,
        criterion=names,
        limit=[getattr(limit, name) for name in names],
        mean=mean,
        q25=q25,
        median=median,
        q75=q75,
    )


def _dimension_jobs(settings: Settings) -> list[Job]:
    dims = 2 ** np.arange(3, 8 if settings.quick else 11)
    experiments = [
        Experiment(name, ridge, int(dim), 0.125, 0.125)
        for name, ridge in [("variational", 1e-3), ("spectral", 1e-4)]
        for dim in dims
    ]
    return [
        partial(_summarise, "dim", experiment, 8 if settings.quick else 32, [settings.seed, 6, k])
        for k, experiment in enumerate(experiments)
    ]


def _ratio_jobs(number: int, sweeps: list[tuple[str, str]], settings: Settings) -> list[Job]:
    points, replications = (7, 6) if settings.quick else (20, 16)
    experiments = [
        (swept, replace(_centre(name, settings.quick), **dict[str, Any]({swept: ratio})))
        for name, swept in sweeps
        for ratio in np.linspace(0, 1, points).tolist()
    ]
    return [
        partial(_summarise, swept, experiment, replications, [settings.seed, number, k])
        for k, (swept, experiment) in enumerate(experiments)
    ]


def _centre(name: str, quick: bool) -> Experiment:
    """The settings of section 7, with each ratio at the value it keeps while the other varies."""
    penalty = {"variational": 1e-2, "spectral": 1e-4, "nuclear": _NUCLEAR}[name]
    dim = 1000 if name == "variational" else 100
    return Experiment(name, penalty, min(dim // 2, 150) if quick else dim, 0.05, 0.1)


def _plot(title: str, average: str, rows: Table) -> Figure:
    key = f"Lines: limits. Dots: {average}s of {rows['replications'][0]} runs. Bands: quartiles."
    figure, axes = panels(f"{title}\n{key}", 1, 2, (4.8, 3.9))
    cases = dict.fromkeys(zip(rows["estimator"], rows["swept"], strict=True))
    for ax, (name, swept) in zip(axes, cases, strict=True):
        _panel(ax, select(rows, estimator=name, swept=swept), average)
    return figure


def _panel(ax: Axes, rows: Table, average: str) -> None:
    name, swept = rows["estimator"][0], rows["swept"][0]
    # K soon leaves any scale that shows J.
    bottom, top = rows["q25"].min() / 1.3, 1.5 * min(rows["q75"].max(), 4e3)
    for criterion in criteria(name):
        line, colour = select(rows, criterion=criterion), COLOURS[criterion]
        x = line[swept]
        limit, dots, low, high = (
            np.minimum(line[column], 1e30) for column in ("limit", average, "q25", "q75")
        )
        ax.plot(x, limit, "--" if criterion == "K" else "-", color=colour, label=criterion)
        ax.plot(x, dots, "o", color=colour, markersize=3.5)
        ax.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)
    ax.set(yscale="log", ylim=(bottom, top), ylabel="excess risk (nats)", title=_setting(rows))
    ax.set_xlabel(ASPECT_LABELS.get(swept, "dimension $m$"))
    if swept == "dim":
        ax.set_xscale("log")
    if top < 100 * bottom:
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5)))
        ax.yaxis.set_major_formatter("{x:g}")
        ax.yaxis.set_minor_formatter(NullFormatter())
    ax.legend(frameon=False)


def _setting(rows: Table) -> str:
    first = rows[0]
    symbols = {"dim": "m", "alpha_p": r"\alpha_p", "alpha_q": r"\alpha_q"}
    symbols |= {"penalty": _SYMBOLS[first["estimator"]]}
    fixed = [f"${symbols[name]} = {first[name]:g}$" for name in symbols if name != first["swept"]]
    return ", ".join([first["estimator"], *fixed])


DIMENSION = Recipe(
    _dimension_jobs, partial(_plot, "Figure 6. Varying the dimension ($s = 1$)", "median")
)
ALPHA_P = Recipe(
    partial(_ratio_jobs, 7, [("variational", "alpha_p"), ("spectral", "alpha_p")]),
    partial(_plot, r"Figure 7. Varying $\alpha_p$ ($s = 1$)", "mean"),
)
ALPHA_Q = Recipe(
    partial(_ratio_jobs, 8, [("variational", "alpha_q"), ("spectral", "alpha_q")]),
    partial(_plot, r"Figure 8. Varying $\alpha_q$ ($s = 1$)", "mean"),
)
NUCLEAR = Recipe(
    partial(_ratio_jobs, 9, [("nuclear", "alpha_p"), ("nuclear", "alpha_q")]),
    partial(_plot, "Figure 9. The nuclear penalty ($s = 1$)", "mean"),
)
