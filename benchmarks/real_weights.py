"""The imbalance that importance weights leave on real tables, against fresh target rows.

Imbalance is the root mean square gap, in standard deviations, between the weighted source and the
fresh target, over random rules and smooth functions of up to four columns. No method sees these
functions or the fresh rows, and the functions share no code with those that dpdq balances.
"""

import warnings

import numpy as np
import pandas as pd
from scipy.stats import gmean

import dpdq
from benchmarks import boosters, real_tables
from benchmarks.harness import Table, remembered

FUNCTIONS = 400
RAREST_RULE = 0.01


def condition(column, rng):
    """A comparison with a cell drawn at random, or a random set of levels."""
    cell = column.iloc[rng.integers(len(column))]
    if pd.isna(cell):
        return column.isna().to_numpy()
    if pd.api.types.is_numeric_dtype(column):
        return (column <= cell if rng.random() < 0.5 else column >= cell).to_numpy()
    levels = column.dropna().unique()
    return column.isin([cell, *levels[rng.random(len(levels)) < rng.random() / 2]]).to_numpy()


def score(column, rng):
    """A standardised number, or a random effect for each level."""
    if not pd.api.types.is_numeric_dtype(column):
        codes, levels = pd.factorize(column, use_na_sentinel=False)
        return rng.normal(size=len(levels))[codes]
    values = column.astype(float)
    return ((values - values.mean()) / values.std()).clip(-4, 4).fillna(0).to_numpy()


def functions(table, rng):
    """Rules and smooth functions in turn, each with a value for every row."""
    shapes = (np.tanh, np.sin, np.square, lambda z: np.logaddexp(0, 2 * z))
    made = 0
    while made < FUNCTIONS:
        names = rng.permutation(table.columns)[: rng.integers(1, 5)]
        if made % 2:
            z = sum(rng.normal() * score(table[name], rng) for name in names)
            values = shapes[rng.integers(len(shapes))](z / np.sqrt(len(names)) + rng.normal() / 2)
            usable = values.std() > 1e-9
        else:
            values = np.all([condition(table[name], rng) for name in names], axis=0)
            usable = RAREST_RULE < values.mean() < 1 - RAREST_RULE
        if usable:
            made += 1
            yield values


def imbalance_on(source, fresh_target):
    """weights -> the imbalance that they leave."""
    table = pd.concat([source, fresh_target], ignore_index=True)
    gaps = np.empty((FUNCTIONS, len(source)), np.float32)
    for k, values in enumerate(functions(table, np.random.default_rng(1))):
        gaps[k] = (values[: len(source)] - values[len(source) :].mean()) / values.std()
    return lambda weights: float(np.sqrt(np.mean((gaps @ (weights / weights.sum())) ** 2)))


def folding_reweighter(rows):
    """hep_ml takes finite numbers, so it gets a category's commonest levels as indicators."""
    from hep_ml.reweight import FoldingReweighter, GBReweighter

    table, parts = pd.concat([rows.source, rows.target], ignore_index=True), []
    for _, column in table.items():
        if pd.api.types.is_numeric_dtype(column):
            parts.append(column.astype(float).fillna(column.min() - 1))
        else:
            column = column.fillna("(missing)")
            parts += [column == level for level in column.value_counts().index[:20]]
    source, target = np.split(np.column_stack(parts).astype(float), [len(rows.source)])
    trees = GBReweighter(
        n_estimators=60,
        learning_rate=0.1,
        max_depth=4,
        min_samples_leaf=min(200, len(table) // 50),
        gb_args={"subsample": 0.5, "random_state": 0},
    )
    model = FoldingReweighter(trees, n_folds=3, random_state=0, verbose=False)
    return model.fit(source, target).predict_weights(source)


def peer_weights(name, rows):
    weights = {peer: np.exp(boosters.log_ratios(peer, name).source) for peer in boosters.BOOSTERS}
    folded = remembered(f"weights hep_ml {name}", lambda: folding_reweighter(rows).tolist())
    clipped = np.minimum(weights["LightGBM"], np.quantile(weights["LightGBM"], 0.99))
    return {**weights, "hep_ml": np.array(folded), "LightGBM, clipped": clipped}


def measure(name):
    rows = real_tables.load(name)
    imbalance = imbalance_on(rows.source, rows.fresh_target)
    with warnings.catch_warnings(action="ignore", category=dpdq.DataWarning):
        found = dpdq.importance_weights(source=rows.source, target=rows.target)
    ours, theirs = imbalance(found.weights), list(map(imbalance, peer_weights(name, rows).values()))
    effective = f"{found.effective_sample_size:,.0f} of {len(rows.source):,}"
    unweighted = imbalance(np.ones(len(rows.source)))
    return name, unweighted, *theirs, ours, effective, ours / min(theirs[:3]), ours / min(theirs)


def run():
    header = ["Table", "no weights", "LightGBM", "CatBoost", "hep_ml", "LightGBM, clipped", "dpdq"]
    header += ["dpdq's effective rows", "over the best of three", "over the best of four"]
    for title, names in (
        ("held back", real_tables.HELD_BACK),
        ("added to those", real_tables.FURTHER),
        ("used in development", real_tables.DEVELOPMENT),
    ):
        rows = list(map(measure, names))
        means = gmean([row[-2:] for row in rows]).tolist()
        rows.append(("**geometric mean**", *[""] * (len(header) - 3), *means))
        yield Table(f"Imbalance on the tables {title}", header, rows)
