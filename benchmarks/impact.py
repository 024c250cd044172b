"""The error of `impact`'s expected metric on real tables, beside NannyML's CBPE and DLE."""

import json
import os
import subprocess
import zlib
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri
from sklearn import metrics
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import dpdq
from benchmarks import real_tables
from benchmarks.harness import CACHE, Table, environment

MOST_ROWS = 12_000
SCORERS = {
    "accuracy": lambda y, guess: np.mean(y == (guess >= 0.5)),
    "auc": metrics.roc_auc_score,
    "f1": lambda y, guess: 2 * np.sum(y * (guess >= 0.5)) / (y.sum() + np.sum(guess >= 0.5)),
    "mae": lambda y, guess: np.mean(np.abs(y - guess)),
    "rmse": lambda y, guess: np.sqrt(np.mean((y - guess) ** 2)),
}


@dataclass(frozen=True)
class Case:
    """A table is split by one or two of its inputs, and a model is trained on a third of it.

    By the seed, that model is boosted trees on rows of both kinds, boosted trees on rows like the
    reference, or a linear model on rows like the reference.
    """

    table: str
    classifies: bool
    seed: int

    @property
    def metrics(self) -> tuple[str, ...]:
        return ("accuracy", "auc", "f1") if self.classifies else ("mae", "rmse")

    @property
    def folder(self) -> Path:
        return CACHE / "impact" / f"{self.table} {self.metrics[0]} {self.seed}"

    def tables(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        rng = np.random.default_rng(zlib.crc32(self.folder.name.encode()))
        x, y = _inputs_and_outcome(self.table, self.classifies, rng)
        trained = np.arange(len(x)) < len(x) // 3
        coded = x.apply(lambda c: c if c.dtype.kind in "fiub" else c.astype("category").cat.codes)
        in_current = rng.random(len(x)) < expit(_selection(x, rng))
        learnt = trained & ~in_current if self.seed % 3 else trained
        coded = coded.loc[:, coded[learnt].nunique() > 1]
        model = _model(self.classifies, linear=self.seed % 3 == 2).fit(coded[learnt], y[learnt])
        guess = model.predict_proba(coded)[:, 1] if self.classifies else model.predict(coded)
        rows = x.assign(prediction=guess, outcome=y)
        return tuple(rows[~trained & s].reset_index(drop=True) for s in (~in_current, in_current))


def _model(classifies, linear):
    if linear:
        last = LogisticRegression(max_iter=300) if classifies else Ridge()
        return make_pipeline(SimpleImputer(), StandardScaler(), last)
    kind = HistGradientBoostingClassifier if classifies else HistGradientBoostingRegressor
    return kind(max_iter=60, random_state=0)


def _inputs_and_outcome(name, classifies, rng):
    """The class is the column that splits the table. A number to predict is drawn at random."""
    rows = real_tables.load(name)
    parts = rows.target, rows.fresh_target, rows.source, rows.fresh_source
    x = pd.concat(parts, ignore_index=True)
    x["outcome"] = (np.arange(len(x)) < len(parts[0]) + len(parts[1])).astype(int)
    if not classifies:
        numbers = x.select_dtypes("number")
        x["outcome"] = x.pop(rng.choice(numbers.columns[numbers.nunique() > 5])).astype(float)
    x = x.dropna(subset="outcome").sample(frac=1, random_state=rng).head(MOST_ROWS)
    return x.drop(columns="outcome"), x["outcome"]


def _selection(x, rng):
    """Log-odds of being current: normal scores of a number, or a random effect of each level."""
    usable = [c for c in x if x[c].notna().mean() > 0.8 and x[c].nunique() > 1]
    total = np.zeros(len(x))
    for name in rng.choice(usable, rng.integers(1, 3), replace=False):
        if x[name].dtype.kind in "fiu":
            score = np.nan_to_num(ndtri(x[name].rank().to_numpy() / (x[name].count() + 1)))
        else:
            codes = x[name].astype("category").cat.codes.to_numpy()
            score = rng.normal(size=codes.max() + 2)[codes]
        total += rng.choice([-1, 1]) * (score - score.mean()) / score.std()
    return 1.25 * total / total.std()


def nannyml(cases: list[Case]) -> list[dict[str, float]]:
    if due := [case for case in cases if not (case.folder / "nannyml.json").exists()]:
        for case in due:
            case.folder.mkdir(parents=True, exist_ok=True)
            reference, current = map(_for_nannyml, tables(case), [case] * 2)
            reference.to_parquet(case.folder / "reference.parquet")
            current.drop(columns="outcome").to_parquet(case.folder / "current.parquet")
        script = Path(__file__).with_name("impact_nannyml.py")
        command = [
            environment("nannyml", "nannyml", "statsmodels", "pandas<2.4"),
            "-P",
            script,
            *(c.folder for c in due),
        ]
        quiet = os.environ | {"NML_DISABLE_USAGE_LOGGING": "1"}
        subprocess.run(command, check=True, env=quiet, stdout=subprocess.DEVNULL)
    return [json.loads((case.folder / "nannyml.json").read_text()) for case in cases]


def _for_nannyml(rows, case):
    """CBPE also needs the predicted label, and LightGBM needs plain names."""
    if case.classifies:
        return rows[["prediction", "outcome"]].assign(label=(rows.prediction >= 0.5).astype(int))
    rows = rows.apply(lambda c: c.astype(float if c.dtype.kind in "fiub" else object))
    return rows.rename(columns={c: f"x{j}" for j, c in enumerate(rows.columns[:-2])})


tables = cache(Case.tables)


def truth(current: pd.DataFrame, metric: str) -> tuple[float, float]:
    """The metric of the current rows, and the standard deviation for one row, by the bootstrap."""
    y, guess, score = current.outcome.to_numpy(), current.prediction.to_numpy(), SCORERS[metric]
    draws = np.random.default_rng(0).integers(len(y), size=(50, len(y)))
    return score(y, guess), np.std([score(y[at], guess[at]) for at in draws]) * np.sqrt(len(y))


def cases_of(names) -> list[Case]:
    return [Case(name, kind, k) for name in names for kind in (True, False) for k in range(3)]


def errors(cases: list[Case]) -> pd.DataFrame:
    found = []
    for case, peer in zip(cases, nannyml(cases), strict=True):
        reference, current = tables(case)
        for metric in case.metrics:
            ours = dpdq.impact(
                reference=reference,
                current=current.drop(columns="outcome"),
                outcome="outcome",
                prediction="prediction",
                metric=metric,
            )
            true, unit = truth(current, metric)
            guesses = np.array([ours.expected.estimate, peer[metric], ours.reference.estimate])
            covered = ours.expected.low <= true <= ours.expected.high
            found.append([metric, *np.abs(guesses - true) / unit, covered])
    return pd.DataFrame(found, columns=["metric", "dpdq", "NannyML", "none", "covered"])


def run():
    header = ["Metric", "Cases", "dpdq", "NannyML", "No adjustment", "dpdq ÷ NannyML", "Coverage"]
    found, rows = errors(cases_of(real_tables.HELD_BACK)), []
    for metric, part in (*found.groupby("metric"), ("**all**", found)):
        ours, peer, none, covered = part.drop(columns="metric").mean().tolist()
        rows.append([metric, len(part), ours, peer, none, ours / peer, covered])
    yield Table("Mean error of the expected metric, on the held-back tables", header, rows)
    yield Table("The interval of the unexplained part", *unexplained())


def unexplained(draws=100, n=1000):
    """The inputs shift, and a share of the current labels may also be flipped."""
    rng, rows = np.random.default_rng(0), []

    def sample(shift, flipped):
        age, x = rng.normal(shift, 1, n), rng.normal(size=n)
        chance = expit(3 * x * expit(-2 * age))
        y = (rng.random(n) < chance) ^ (rng.random(n) < flipped)
        right = np.mean(np.where(x >= 0, chance, 1 - chance))
        return {"age": age, "x": x, "score": expit(2 * x), "y": y}, flipped * (1 - 2 * right)

    for flipped in (0.0, 0.4):
        found = []
        for _ in range(draws):
            (reference, _), (current, true) = sample(0, 0), sample(0.5, flipped)
            gap = dpdq.impact(
                reference=reference,
                current=current,
                outcome="y",
                prediction="score",
                metric="accuracy",
            ).unexplained
            found.append(
                [true, gap.estimate, gap.low <= true <= gap.high, gap.high < 0 or gap.low > 0]
            )
        rows.append([f"{flipped:.0%}", *np.mean(found, axis=0).tolist()])
    return ["Labels flipped", "True change", "Mean estimate", "Coverage", "Excludes 0"], rows
