"""Fitting and scoring tables batch by batch, in memory that does not grow with their rows."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import polars as pl

from dpdq.errors import InputError, listing
from dpdq.estimators.base import RatioEstimator
from dpdq.estimators.streaming import MomentEstimator
from dpdq.execution.cluster import Cluster
from dpdq.io.atomic import AnyPath
from dpdq.io.conversion import Conversion
from dpdq.io.dtypes.spellings import MAYBE_MISSING, MISSING
from dpdq.io.options import ReadOptions
from dpdq.io.sampling import Budget, with_own_text
from dpdq.io.scanning import Batch
from dpdq.io.tables import Table, open_tables
from dpdq.io.writing import beside
from dpdq.tables.encoder import CategoryCode, Encoder
from dpdq.tables.samples import Sample

T = TypeVar("T")
E = TypeVar("E", bound=MomentEstimator)


def fit_stream(
    estimator: E, p: Table, q: Table, budget: Budget, seed: int, cluster: Cluster | None = None
) -> E:
    """A copy of the estimator, fitted to every row, with an encoding learnt on a uniform sample.

    The moments of plain numbers need no encoding, so for files that declare them the sample is
    drawn in the same pass. Only if it shows gaps, or a column to leave out, is there another.
    """
    size = budget.rows_of(len(p.schema))
    if cluster is None and max(p.height, q.height) <= size:
        return deepcopy(estimator).fit_samples(p.finite_rows(), q.finite_rows())
    stream = _Stream((p, q), seed, cluster)
    plain = all(dtype.is_numeric() for dtype in p.schema.values()) and estimator.features is None
    saves_a_pass = plain and all(t.scan.is_held or not t.scan.has_passed for t in (p, q))
    hopeful, samples = stream.run(deepcopy(estimator) if saves_a_pass else None, size)
    prepared = deepcopy(estimator).prepare(*samples)
    if hopeful is not None and prepared.encoder_.labels == hopeful.encoder_.labels:
        hopeful.design_ = prepared.design_  # The same features, with a fill for gaps to come.
        return hopeful
    stream.run(prepared, 0)
    return prepared


@dataclass(frozen=True)
class _Lesson:
    """The work on one batch: add it to an estimator, and draw each row with chance `rate`."""

    estimator: Any
    conversion: Conversion
    names: tuple[str, ...]
    in_p: bool
    rate: float
    seed: int

    def __call__(self, batch: Batch) -> tuple[Any, pl.DataFrame]:
        rows = self.conversion.finite(batch.load(), batch.start)
        rng = np.random.default_rng([self.seed, self.in_p, batch.start])
        count = rng.binomial(rows.height, min(self.rate, 1.0))
        drawn = with_own_text(rows[np.sort(rng.choice(rows.height, count, replace=False))])
        columns = [rows[name] for name in self.names]
        plain = all(c.dtype.is_numeric() and not c.has_nulls() for c in columns)
        if self.estimator is None or (self.rate and not plain):
            return None, drawn
        chunk: Any = pl.DataFrame(columns)
        if self.rate:  # Unprepared, it takes the numbers as they are, which spares two copies.
            chunk = Sample("X", self.names, True, chunk.to_numpy())
        if rows.height:
            self.estimator.partial_fit(chunk, np.full(rows.height, self.in_p))
        return self.estimator, drawn


@dataclass(frozen=True)
class _Stream:
    tables: tuple[Table, Table]
    seed: int
    cluster: Cluster | None

    def run(self, estimator: E | None, size: float) -> tuple[E | None, list[pl.DataFrame]]:
        """One pass, which adds every row to the estimator and draws about `size` from each table.

        While it draws, the estimator is unprepared, and is given up at the first gap.
        """
        # Here the estimator learns in place. Each task on a cluster starts from a blank copy.
        pupil = deepcopy(estimator) if self.cluster else estimator
        run = self.cluster.map if self.cluster else _map_here
        samples = []
        for table, in_p in zip(self.tables, (True, False), strict=True):
            if estimator is None and table.scan.has_passed:
                samples.append(table.finite_rows())
                continue
            names, rate = tuple(self.tables[0].schema), size / table.height
            lesson = _Lesson(pupil, table.conversion, names, in_p, rate, self.seed)
            drawn: list[pl.DataFrame] = []
            for learnt, rows in run(lesson, table.batches("Fitting")):
                drawn += [rows] if rows.height or not drawn else []
                if learnt is None:
                    estimator = pupil = None
                elif estimator is not None and self.cluster:
                    estimator.merge(learnt)
            samples.append(pl.concat(drawn))
        return estimator, samples


def _map_here(work: Callable[[Batch], T], batches: Iterable[Batch]) -> Iterator[T]:
    """Like `map`, with each batch loading while the one before it is worked on."""
    with ThreadPoolExecutor(1) as loader:
        loading = (loader.submit(batch.loaded) for batch in batches)
        current = next(loading, None)
        while current is not None:
            batch, current = current.result(), next(loading, None)
            yield work(batch)


def open_for_model(
    path: AnyPath, encoder: Encoder, options: ReadOptions, keep: Collection[str]
) -> Table:
    """The table with the model's columns, each read as it was when the model was fitted."""
    budgets = [Budget(cells=200_000)]  # A table this small is read only once.
    if not encoder.named:
        return open_tables([path], options, budgets=budgets, ignore=keep)[0]
    kinds, levels = _kinds(encoder), _levels(encoder)
    (table,) = open_tables([path], options, budgets=budgets, names=encoder.names, kinds=kinds)
    if absent := [name for name in kinds if name not in table.conversion.columns]:
        raise InputError(f"{path} lacks columns that the model needs: {listing(absent)}.")
    columns = dict(table.conversion.columns)
    for name in levels.keys() & columns.keys():
        # The model knows better than this file whether None or NA is one of a column's levels.
        stored, reading = columns[name]
        words = (MISSING | MAYBE_MISSING).difference(levels[name]).union(options.missing)
        columns[name] = stored, replace(reading, missing=tuple(sorted(words)))
    table.conversion = replace(table.conversion, columns=columns)
    return table


def _kinds(encoder: Encoder) -> dict[str, str]:
    if encoder.codes is None:
        return dict.fromkeys(encoder.names, "number")
    kinds: dict[str, str] = {}
    for code in encoder.codes:
        kind = "text" if isinstance(code, CategoryCode) else code.kind
        kinds[encoder.names[code.column]] = "number" if kind == "boolean" else kind
    return kinds


def _levels(encoder: Encoder) -> dict[str, tuple[str, ...]]:
    codes = (code for code in encoder.codes or () if isinstance(code, CategoryCode))
    return {encoder.names[code.column]: code.levels for code in codes}


@dataclass(frozen=True)
class _Scorer:
    estimator: RatioEstimator
    conversion: Conversion
    kept: Mapping[str, str]

    def __call__(self, batch: Batch) -> pl.DataFrame:
        stored = batch.load()
        rows = self.conversion.finite(stored, batch.start)
        log_ratio = self.estimator.log_ratio(rows) if rows.height else np.empty(0)
        with np.errstate(over="ignore"):
            scores = {"log_ratio": log_ratio, "ratio": np.exp(log_ratio)}
        return beside(self.conversion.copied(stored, self.kept), scores)


def scored(
    estimator: RatioEstimator, table: Table, keep: Collection[str], cluster: Cluster | None = None
) -> Iterator[pl.DataFrame]:
    """The kept columns, `log_ratio` and `ratio` of every row, in order."""
    scorer = _Scorer(estimator, table.conversion, table.stored(keep))
    return (cluster.map if cluster else _map_here)(scorer, table.batches("Scoring"))
