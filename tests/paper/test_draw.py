import csv

import numpy as np
import pytest

from dpdq import InputError, paper, theory
from dpdq.paper import comparisons
from dpdq.paper.drawing import RECIPES
from dpdq.paper.recipe import Settings, select
from dpdq.progress import listening


def numbers(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_a_figure_comes_as_png_pdf_and_csv(tmp_path):
    png, pdf, table = paper.draw(3, tmp_path, n_jobs=1)
    assert png.read_bytes().startswith(b"\x89PNG")
    assert pdf.read_bytes().startswith(b"%PDF")
    boundary = [float(row["alpha_q"]) for row in numbers(table)]
    assert boundary[::100] == pytest.approx([0.27027, 0.15009, 0.08466], abs=1e-5)


def test_the_seed_alone_fixes_the_simulations(tmp_path):
    def files(folder, **options):
        return [
            path.read_bytes() for path in paper.draw(6, tmp_path / folder, quick=True, **options)
        ]

    first = files("first", n_jobs=1)
    assert files("again", n_jobs=2) == first
    one, other = (RECIPES[6].jobs(Settings(True, seed))[0]() for seed in (0, 1))
    assert np.all(one["median"] != other["median"])


def test_an_interrupted_run_keeps_the_finished_figures(tmp_path):
    def interrupt(what, done, total):
        if what == "Figure 1":
            raise KeyboardInterrupt

    with listening(interrupt), pytest.raises(KeyboardInterrupt):
        paper.draw([2, 1], tmp_path, n_jobs=1)
    assert {path.stem for path in tmp_path.iterdir()} == {"figure-2"}
    for row in numbers(tmp_path / "figure-2.csv")[::100]:
        Q = theory.separating_polynomials(float(row["beta_p"]), float(row["beta_q"]))
        assert getattr(Q, row["polynomial"]) == pytest.approx(0, abs=1e-9)


def quick_rows(number, every=1):
    return np.concatenate([job() for job in RECIPES[number].jobs(Settings(True, 0))[::every]])


def test_figure_1_shows_the_weaker_dependence_on_q():
    rows = quick_rows(1)
    spectral, variational = (
        select(rows, estimator=e, signal=4.0) for e in ("spectral", "variational")
    )
    assert spectral["alpha_q"].max() < 1 < variational["alpha_q"].min()
    assert len(RECIPES[1].plot(rows).axes) == 3


def test_figure_5_has_the_variational_fit_ahead_only_under_j():
    rows = quick_rows(5)
    assert select(rows, signal=1.0, criterion="J")["log_ratio"].min() > 0
    assert select(rows, signal=1.0, criterion="K", alpha_q=0.5)["log_ratio"].max() < 0
    assert RECIPES[5].plot(rows).axes[3].get_title() == "$s = 0.1$, criterion K"


def test_figure_10_compares_the_optimised_penalties():
    job = comparisons.NUCLEAR.jobs(Settings(True, 0))[1]
    rows = job.func(*job.args[:-1], np.array([0.1]))
    assert list(rows["criterion"]) == ["J", "K", "L"]
    assert rows["nuclear_risk"] == pytest.approx(rows["spectral_risk"], rel=0.02)


def test_figure_9_sweeps_both_ratios_from_exact_moments():
    rows = quick_rows(9, every=7)
    assert set(rows["swept"]) == {"alpha_p", "alpha_q"}
    assert np.all(rows["alpha_p"] * rows["alpha_q"] == 0)
    assert rows["mean"] == pytest.approx(rows["limit"], rel=0.25)


def test_bad_arguments(tmp_path):
    with pytest.raises(InputError, match="no figure '3'"):
        paper.draw("3", tmp_path)
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="is a file"):
        paper.draw(3, tmp_path / "file")
