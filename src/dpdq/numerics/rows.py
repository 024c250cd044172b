"""Work on dense, sparse or computed rows a block at a time, with no copy of the whole."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dpdq.numerics.arrays import Floats, Ints, Rows, Seed
from dpdq.numerics.threads import in_threads

_PILOT_ROWS = 65


class NonFiniteError(FloatingPointError):
    """A pass met a NaN or an infinity. Finding out this way saves a pass over clean data."""


@dataclass(frozen=True)
class ComputedRows:
    """Rows that exist only while a block of them is in use."""

    shape: tuple[int, int]
    compute: Callable[[slice | Ints], Rows]

    def __getitem__(self, which: slice | Ints) -> Rows:
        return self.compute(which)


def blocks(length: int, size: int) -> list[slice]:
    """Equal runs of at most `size` that cover range(length)."""
    count = max(1, -(-length // max(size, 1)))
    return [slice(k * length // count, (k + 1) * length // count) for k in range(count)]


def uniform_picks(length: int, most: int, rng: Seed = 0) -> Ints:
    """The positions, in order, of a uniform sample of at most so many rows."""
    if length <= most:
        return np.arange(length)
    return np.sort(np.random.default_rng(rng).choice(length, most, replace=False))


def by_blocks(work: Callable[[slice], Floats], length: int, size: int) -> Floats:
    return np.concatenate(in_threads(work, blocks(length, size)))


def dense(rows: Rows) -> Floats:
    return np.asarray(rows.toarray() if sparse.issparse(rows) else rows, dtype=float)


def stored(rows: Rows) -> Rows:
    """Rows that are cheap to pass over many times."""
    return rows[:] if isinstance(rows, ComputedRows) else rows


def stacked(*parts: Rows) -> Rows:
    if any(sparse.issparse(part) for part in parts):
        return sparse.vstack([sparse.csr_array(part) for part in parts], format="csr")
    return np.concatenate(parts)


def pilot_centre(rows: Rows, weights: Floats | None = None) -> Floats:
    """A point to subtract before squaring, so that large means do not cancel the spread.

    It is a median, hence exact for a constant column and zero for a sparse one. It is all
    zero where the columns are near enough to centred, which spares the subtraction.
    """
    places = (np.arange(_PILOT_ROWS) + 0.5) / _PILOT_ROWS
    if weights is None:
        picks = (places * rows.shape[0]).astype(int)
    else:
        picks = np.searchsorted(np.cumsum(weights), places * weights.sum())
    pilot = dense(rows[picks])
    if not np.isfinite(pilot).all():
        raise NonFiniteError
    low, centre, high = np.sort(pilot, axis=0)[[_PILOT_ROWS // 4, _PILOT_ROWS // 2, -16]]
    return np.zeros_like(centre) if np.all(np.abs(centre) <= 4 * (high - low)) else centre


def shifted(block: Rows, centre: Floats) -> Rows:
    """block − centre in double precision. A sparse block stays sparse where the centre is 0."""
    if not centre.any():
        return block.astype(float, copy=False)
    if sparse.issparse(block):
        ones = sparse.csr_array(np.ones((block.shape[0], 1)))
        return block - ones @ sparse.csr_array(centre[None])
    return block - centre


def scaled(block: Rows, by_row: Floats) -> Rows:
    if sparse.issparse(block):
        return sparse.diags_array(by_row) @ block
    return block * by_row[:, None]
