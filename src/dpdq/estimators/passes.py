"""The passes that the paper's estimators make over partitioned rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import methodcaller
from typing import Any, TypeVar

import numpy as np

from dpdq.errors import InputError
from dpdq.estimators.design import MAP_ROWS, Design, fit_design
from dpdq.execution.partitions import Block, Partitions
from dpdq.numerics.arrays import Floats, Rows
from dpdq.numerics.moments import Tally
from dpdq.numerics.rows import NonFiniteError, stored
from dpdq.solvers.tilting import LocalRows, Request, Tilt, TiltedMoments, combined
from dpdq.tables.encoder import CategoryCode, Encoder
from dpdq.tables.matching import with_same_names
from dpdq.tables.pair import prepare
from dpdq.tables.samples import as_sample

T = TypeVar("T")


@dataclass(frozen=True)
class RemoteFeatures:
    """The features of a partitioned sample. `is_guess` marks a design made without any rows."""

    partitions: Partitions
    design: Design
    width: int
    is_guess: bool = False

    def tally(self, folds: int, diagonal: bool = False) -> Tally:
        work = partial(_tally, self.design, self.is_guess, folds, diagonal)
        tally = self.partitions.map(work, self._firsts(folds)).reduce(_added)
        if tally is None:
            raise NonFiniteError
        if tally.rows < 2:
            role = self.partitions.role
            raise InputError(f"{role} has {tally.rows} rows with weight. At least two are needed.")
        return tally

    def tiltable(self, folds: int) -> "RemoteRows":
        work = partial(_local_rows, self.design, folds)
        return RemoteRows(self.partitions.map(work, self._firsts(folds)).kept())

    def _firsts(self, folds: int) -> Sequence[int]:
        """Counting the rows may cost a pass, and one fold has no use for their positions."""
        return self.partitions.firsts if folds > 1 else [0] * len(self.partitions.parts)


@dataclass(frozen=True)
class RemoteRows:
    """A `Tiltable` whose every partition is a `LocalRows`."""

    partitions: Partitions

    def tilts(self, requests: Sequence[Request]) -> list[Tilt]:
        return self.partitions.map(methodcaller("tilts", requests)).reduce(combined)

    def tilted_moments(self, requests: Sequence[Request], diagonal: bool) -> list[TiltedMoments]:
        work = methodcaller("tilted_moments", requests, diagonal)
        return self.partitions.map(work).reduce(combined)


def fit_with_remote_design(
    p: Partitions, q: Partitions, features: Any, fit: Callable[[RemoteFeatures, RemoteFeatures], T]
) -> tuple[Design, T]:
    """As `fit_with_design`: plain arrays are tried as they are, which saves two passes."""
    if p.width and q.width and features is None:
        x, _ = with_same_names(*(as_sample(np.empty((0, s.width or 0)), s.role) for s in (p, q)))
        design = Design(Encoder(x.names, x.named))
        try:
            return design, fit(*(RemoteFeatures(s, design, p.width, True) for s in (p, q)))
        except NonFiniteError:
            pass
    design, width = sampled_design(p, q, features)
    return design, fit(RemoteFeatures(p, design, width), RemoteFeatures(q, design, width))


def sampled_design(p: Partitions, q: Partitions, features: Any) -> tuple[Design, int]:
    """The design from a uniform sample of the rows, and its number of features."""
    pair = prepare(p.sample(MAP_ROWS), q.sample(MAP_ROWS), plain_arrays=True)
    design = fit_design(pair, features)
    width = design.rows(pair.p.take(slice(1))).shape[1]
    codes = design.encoder.codes
    if codes is None or max(sum(p.lengths), sum(q.lengths)) <= MAP_ROWS:
        return design, width
    # A level that the sample lacks is rare, and not new.
    codes = tuple(replace(c, complete=False) if isinstance(c, CategoryCode) else c for c in codes)
    return replace(design, encoder=replace(design.encoder, codes=codes)), width


def _features(design: Design, block: Block) -> tuple[Rows, Floats | None]:
    sample = design.encoder.query(block.sample, "the fit", block.role)
    return (design.rows(sample) if len(sample) else np.empty((0, 0))), sample.weights


def _tally(
    design: Design, is_guess: bool, folds: int, diagonal: bool, first: int, block: Block
) -> Tally | None:
    """None says that the guess was wrong. An error would be logged by the worker as a failure."""
    rows, weights = _features(design, block)
    try:
        return Tally.of(rows, weights, folds, first, diagonal) if rows.shape[0] else Tally()
    except NonFiniteError:
        if is_guess:
            return None
        raise design.diagnosis(block.sample) from None


def _added(a: Tally | None, b: Tally | None) -> Tally | None:
    return None if a is None or b is None else a + b


def _local_rows(design: Design, folds: int, first: int, block: Block) -> LocalRows:
    rows, weights = _features(design, block)
    return LocalRows.of(stored(rows), weights, folds, first) if rows.shape[0] else LocalRows({})
