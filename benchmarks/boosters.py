"""LightGBM and CatBoost as a careful user would run them on the real tables.

Each is the mean of five folds' models, stopped early on the fold left out, with native categories.
"""

import time
from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd
from sklearn.model_selection import StratifiedKFold

from benchmarks import real_tables
from benchmarks.harness import CACHE

PATIENCE = 50
LIGHTGBM = {"objective": "binary", "learning_rate": 0.05, "num_threads": 1, "verbose": -1}


def lightgbm(x, y, held_x, held_y):
    import lightgbm as lgb

    model = lgb.train(
        LIGHTGBM,
        lgb.Dataset(x, y),
        num_boost_round=3000,
        valid_sets=[lgb.Dataset(held_x, held_y)],
        callbacks=[lgb.early_stopping(PATIENCE, verbose=False)],
    )
    return lambda rows: model.predict(rows, raw_score=True, num_threads=1)


def catboost(x, y, held_x, held_y):
    """CatBoost chooses its own learning rate for its default of 1,000 rounds."""
    from catboost import CatBoostClassifier

    model = CatBoostClassifier(
        cat_features=list(x.select_dtypes("category")),
        early_stopping_rounds=PATIENCE,
        thread_count=1,
        allow_writing_files=False,
        verbose=False,
    ).fit(x, y, eval_set=(held_x, held_y))
    return lambda rows: model.predict(rows, prediction_type="RawFormulaVal", thread_count=1)


BOOSTERS = {"LightGBM": lightgbm, "CatBoost": catboost}


@dataclass(frozen=True)
class LogRatios:
    """Of each part of `real_tables.Rows`. Those of the fitting rows are out of fold."""

    target: np.ndarray
    source: np.ndarray
    fresh_target: np.ndarray
    fresh_source: np.ndarray
    seconds: float  # of CPU time, to fit the five folds and score the rows that they left out

    @property
    def gain(self) -> float:
        return real_tables.gain(self.fresh_target, self.fresh_source)


def with_categories(table: pd.DataFrame) -> pd.DataFrame:
    texts = table.select_dtypes(exclude=["number", "bool"])
    return table.assign(**{k: texts[k].fillna("(missing)").astype("category") for k in texts})


def cross_fit(peer: str, rows: real_tables.Rows) -> LogRatios:
    parts = [rows.target, rows.source, rows.fresh_target, rows.fresh_source]
    table = with_categories(pd.concat(parts, ignore_index=True))
    x, fresh = table[: len(rows)], table[len(rows) :]
    y = np.repeat([1, 0], [len(rows.target), len(rows.source)])
    held, models, start = np.empty(len(x)), [], time.process_time()
    for train, test in StratifiedKFold(5, shuffle=True, random_state=0).split(x, y):
        models.append(BOOSTERS[peer](x.iloc[train], y[train], x.iloc[test], y[test]))
        held[test] = models[-1](x.iloc[test])
    seconds = time.process_time() - start
    logits = np.concatenate([held, np.mean([model(fresh) for model in models], axis=0)])
    ends = np.cumsum([len(rows.target), len(rows.source), len(rows.fresh_target)])
    return LogRatios(*np.split(logits - np.log(y.mean() / (1 - y.mean())), ends), seconds)


def log_ratios(peer: str, name: str) -> LogRatios:
    """A peer's log-ratios on a real table, kept in `benchmarks/.cache`."""
    path = CACHE / f"log-ratios {peer} {name}.npz"
    if not path.exists():
        np.savez(path, **asdict(cross_fit(peer, real_tables.load(name))))
    with np.load(path) as arrays:
        return LogRatios(**{key: array[()] for key, array in arrays.items()})
