"""Figures 1 to 3: the two expansions, and where the unregularised fits exist."""

from dataclasses import asdict

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize.elementwise import find_root

from dpdq import theory
from dpdq.numerics.arrays import Floats
from dpdq.paper.recipe import ASPECT_LABELS, COLOURS, Recipe, Table, panels, select, table

_TERMS = {
    "constant": "risk with unlimited rows",
    "alpha_p": r"coefficient of $\alpha_p$",
    "alpha_q": r"coefficient of $\alpha_q$",
}
_CURVES = {
    "unregularized": ("no ridge, J and K", "black"),
    "J": ("best ridge, J", COLOURS["J"]),
    "K": ("best ridge, K", COLOURS["K"]),
}


def _coefficients() -> Table:
    signal = np.linspace(0, 4, 81)
    cases = [("variational", "J"), ("variational", "K"), *(("spectral", c) for c in "JKL")]
    parts = []
    for name, criterion in cases:
        terms = theory.small_aspect_expansion(name, signal, criterion)  # type: ignore[arg-type]
        parts.append(table(estimator=name, criterion=criterion, signal=signal, **asdict(terms)))
    return np.concatenate(parts)


def _plot_coefficients(rows: Table) -> Figure:
    figure, axes = panels("Figure 1. Unregularised risk for small aspect ratios", 1, 3, (3.7, 3.3))
    for ax, (term, title) in zip(axes, _TERMS.items(), strict=True):
        for criterion, colour in COLOURS.items():
            line = select(rows, estimator="spectral", criterion=criterion)
            ax.plot(line["signal"], line[term], color=colour, label=f"spectral, {criterion}")
        line = select(rows, estimator="variational", criterion="J")
        ax.plot(line["signal"], line[term], "k--", label="variational, J and K")
        ax.set(title=title, xlabel="signal $s$")
    axes[2].set_yscale("log")
    axes[0].legend(frameon=False)
    return figure


def _zero_curve(name: str) -> Table:
    def polynomial(beta_q: Floats, beta_p: Floats) -> Floats:
        return getattr(theory.separating_polynomials(beta_p, beta_q), name)

    beta_p = np.linspace(0, 4, 801)
    beta_p = beta_p[polynomial(0 * beta_p, beta_p) >= 0]
    beta_q = find_root(polynomial, (0.0, 10.0), args=(beta_p,)).x
    return table(polynomial=name, beta_p=beta_p, beta_q=beta_q)


def _plot_zero_curves(rows: Table) -> Figure:
    figure, axes = panels("Figure 2. Weak signal: the spectral fit wins above each curve", 1, 2)
    for ax, (width, height) in zip(axes, [(0.5, 0.3), (4, 1.5)], strict=True):
        for name, (label, colour) in _CURVES.items():
            curve = select(rows, polynomial=name)
            branches = np.split(curve, np.flatnonzero(np.diff(curve["beta_p"]) > 0.1) + 1)
            for branch in branches:
                (line,) = ax.plot(branch["beta_p"], branch["beta_q"], color=colour)
            line.set_label(label)
        ax.set(xlim=(0, width), xlabel=r"$\beta_p = \alpha_p/s$")
        ax.set(ylim=(0, height), ylabel=r"$\beta_q = \alpha_q/s$")
    axes[0].set_title("near the origin")
    axes[1].set_title("a wider view")
    axes[1].legend(frameon=False)
    return figure


def _hull_boundary() -> Table:
    alpha_p = np.linspace(0, 2, 201)
    found = find_root(
        lambda q, p: theory.hull_radius_squared(q) - 1 - p, (0.01, 0.5), args=(alpha_p,)
    )
    return table(signal=1.0, alpha_p=alpha_p, alpha_q=found.x)


def _plot_feasibility(rows: Table) -> Figure:
    figure, (ax,) = panels("Figure 3. Which unregularised fits exist ($s = 1$)", 1, 1, (5.4, 5))
    p, q = rows["alpha_p"], rows["alpha_q"]
    ax.set_facecolor("#d9d9d9")
    ax.fill_between([0, 1], 1, color="#8fb9e8")
    ax.fill_between(p, q, where=p <= 1, color="#88c999")
    ax.fill_between(p, q, where=p >= 1, color="#f3c178")
    ax.plot([0, 1, 1], [1, 1, 0], "k")
    ax.axhline(0.5, color="k", linestyle="--", linewidth=1, label=r"$\alpha_q = 1/2$")
    ax.plot(p, q, color="#9d1b1e", label=r"$s + \alpha_p = R^2_{\rm hull}(\alpha_q)$")
    places = {"both": (0.45, 0.09), "spectral only": (0.5, 0.72), "neither": (1.4, 1.3)}
    for label, (x, y) in {**places, "variational only": (1.36, 0.05)}.items():
        ax.text(x, y, label, ha="center", va="center")
    ax.set(xlim=(0, 2), xlabel=ASPECT_LABELS["alpha_p"])
    ax.set(ylim=(0, 2), ylabel=ASPECT_LABELS["alpha_q"])
    ax.legend(loc="upper right")
    return figure


def _zero_curves() -> Table:
    return np.concatenate([_zero_curve(name) for name in _CURVES])


SMALL_ASPECT = Recipe(lambda _: [_coefficients], _plot_coefficients)
WEAK_SIGNAL = Recipe(lambda _: [_zero_curves], _plot_zero_curves)
FEASIBILITY = Recipe(lambda _: [_hull_boundary], _plot_feasibility)
