"""Mutual information of a real table and a class label, beside what boosting proves of it.

A classifier's held-out log-likelihood, less that of the classes' shares, is at most the mutual
information on average. The peers stop early on the rows that score them, which flatters them.
"""

import warnings

import numpy as np
import pandas as pd
from sklearn.model_selection import StratifiedKFold

import dpdq
from benchmarks import boosters, real_tables
from benchmarks.harness import Table, remembered

MOST_ROWS = 20_000
#: A table, and the label with more than two classes that is taken from its source rows.
MANY_CLASSES = {"diamonds": "cut", "hotels": "customer_type", "rodents": "month", "voters": "ideo"}
ROWS_OF_MANY_CLASSES = 5000


def proven_by(peer: str, name: str) -> float:
    """For the label that says which sample a row is in."""
    found = boosters.log_ratios(peer, name)
    sizes = np.array([len(found.target), len(found.source)])
    odds, shares = np.log(sizes[0] / sizes[1]), sizes / sizes.sum()
    losses = np.logaddexp(0, np.concatenate([-found.target - odds, found.source + odds]))
    return float(-shares @ np.log(shares) - losses.mean())


def proven_by_softmax_boosting(x: pd.DataFrame, y: np.ndarray) -> float:
    import lightgbm as lgb

    x, shares, logs = boosters.with_categories(x), np.bincount(y) / len(y), np.empty(len(y))
    settings = boosters.LIGHTGBM | {"objective": "multiclass", "num_class": len(shares)}
    for train, test in StratifiedKFold(5, shuffle=True, random_state=0).split(x, y):
        model = lgb.train(
            settings,
            lgb.Dataset(x.iloc[train], y[train]),
            num_boost_round=3000,
            valid_sets=[lgb.Dataset(x.iloc[test], y[test])],
            callbacks=[lgb.early_stopping(boosters.PATIENCE, verbose=False)],
        )
        logs[test] = np.log(model.predict(x.iloc[test])[np.arange(len(test)), y[test]])
    return float(logs.mean() - shares @ np.log(shares))


def row(name: str, label: str, x: pd.DataFrame, y: np.ndarray, proven: float) -> list:
    with warnings.catch_warnings(action="ignore", category=dpdq.DataWarning):
        found = dpdq.mutual_information(x, y)
    held_back = "yes" * real_tables.SPLITS[name].held_back
    figures = [found.estimate, found.lower_bound, proven, found.estimate / proven]
    return [name, held_back, label, *figures]


def two_classes(name: str) -> list:
    rows = real_tables.load(name)
    x, y = pd.concat([rows.target, rows.source]), np.arange(len(rows)) < len(rows.target)
    return row(name, "the sample", x, y, max(proven_by(peer, name) for peer in boosters.BOOSTERS))


def many_classes(name: str, column: str) -> list:
    x = real_tables.load(name).source.head(ROWS_OF_MANY_CLASSES)
    y = pd.factorize(x.pop(column), use_na_sentinel=False)[0]
    proven = remembered(f"information LightGBM {name}", lambda: proven_by_softmax_boosting(x, y))
    return row(name, f"`{column}`, {y.max() + 1} classes", x, y, proven)


def run() -> list[Table]:
    names = [name for name in real_tables.SPLITS if len(real_tables.load(name)) <= MOST_ROWS]
    rows = [*map(two_classes, names), *(many_classes(*case) for case in MANY_CLASSES.items())]
    mean = float(np.exp(np.mean([np.log(found[-1]) for found in rows])))
    rows.append(["**geometric mean**", "", "", "", "", "", mean])
    header = ["Table", "Held back", "Label", "dpdq", "Its lower bound", "Boosting", "Ratio"]
    return [Table("Mutual information with a class label, in nats", header, rows)]
