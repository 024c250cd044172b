"""The features of two table files, in as few passes as will do."""

from dataclasses import replace
from functools import partial

import numpy as np

from dpdq.estimators.design import Design, fit_design_to_sample
from dpdq.estimators.passes import FeatureBatch, Features
from dpdq.execution.cluster import Cluster
from dpdq.execution.files import partitioned_table
from dpdq.execution.partitions import Partition, PartitionedSample, joined
from dpdq.io.tables import Table
from dpdq.numerics.arrays import Ints
from dpdq.numerics.moments import FoldMoments, merged
from dpdq.numerics.rows import NonFiniteError, uniform_picks
from dpdq.tables.encoder import Encoder
from dpdq.tables.samples import Sample, as_sample


def table_features(
    p: Table, q: Table, n_folds: int, sample_size: int, seed: int, cluster: Cluster | None
) -> tuple[Design, Features, Features]:
    """A design from a uniform sample of each table, and the features of all their rows.

    Text files gave their sample while their types were settled. Other files give it in a pass of
    its own, which also takes the moments of plain numbers. Those stand unless the design then
    leaves a column out, or has to fill in or clip a cell.
    """
    plain = Design(Encoder(tuple(p.schema), True))
    is_numeric = all(dtype.is_numeric() for table in (p, q) for dtype in table.schema.values())
    samples = partitioned_table(p, "p", cluster), partitioned_table(q, "q", cluster)
    surveys = [
        (as_sample(table.rows, sample.role), None)
        if table.scan.has_passed
        else _survey(sample, plain if is_numeric else None, n_folds, sample_size, seed)
        for table, sample in zip((p, q), samples, strict=True)
    ]
    is_whole = max(p.height, q.height) <= sample_size
    design, width = fit_design_to_sample(surveys[0][0], surveys[1][0], None, is_whole)
    x, y = (
        replace(Features.of(sample, plain, width, n_folds), known_moments=moments)
        if moments
        and design.encoder.labels == plain.encoder.labels
        and _is_ordinary(moments, design)
        else Features.of(sample, design, width, n_folds)
        for sample, (_, moments) in zip(samples, surveys, strict=True)
    )
    return design, x, y


def _survey(
    sample: PartitionedSample, plain: Design | None, n_folds: int, size: int, seed: int
) -> tuple[Sample, FoldMoments | None]:
    """One pass: a uniform sample, and the moments of all rows if every cell is a finite number."""
    picks = uniform_picks(sample.n_rows, size, np.random.default_rng([seed, sample.role == "p"]))
    drawn, total = [], FoldMoments() if plain else None
    for rows, moments in sample.placed.map(partial(_surveyed, picks, plain, n_folds)):
        drawn.append(rows)
        total = total + moments if total and moments else None
    return joined(drawn, sample.role), total


def _surveyed(
    picks: Ints, plain: Design | None, n_folds: int, partition: Partition
) -> tuple[Partition, FoldMoments | None]:
    try:
        moments = (
            FeatureBatch.of_partition(plain, n_folds, partition).moments(n_folds) if plain else None
        )
    except NonFiniteError:
        moments = None
    return partition.picked(picks), moments


def _is_ordinary(moments: FoldMoments, design: Design) -> bool:
    """Whether values within the columns' ordinary ranges could have these variances."""
    assert design.ranges is not None
    return bool(
        np.all(np.sqrt(merged(moments.folds).variances) <= np.ptp(design.ranges, axis=1) / 2)
    )
