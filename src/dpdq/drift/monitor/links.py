"""Which columns each signal is about."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from dpdq.drift.monitor.signals import Signal
from dpdq.numerics.arrays import Bools, Floats, Ints


class Links:
    """Values have a row for each signal. The last column, −1, stands for the number of rows.

    A signal counts for its own column, and a pair for both. It also involves any other partner.
    """

    def __init__(self, listed: Sequence[Signal], n_columns: int) -> None:
        self.column = np.array([signal.column for signal in listed])
        self.is_own = np.array([not signal.partners for signal in listed])
        self._is_pair = np.array([signal.aspect == "pair" for signal in listed])
        involved = [(signal.column, *signal.partners) for signal in listed]
        counted = [c if pair else c[:1] for c, pair in zip(involved, self._is_pair, strict=True)]
        self._counted = _incidence(counted, n_columns + 1)
        self._involved = _incidence(involved, n_columns + 1)

    def about(self, column: int) -> Ints:
        return self._counted[[column]].indices

    def by_column(self, values: Floats) -> Floats:
        return self._counted @ values

    def involving(self, columns: Bools) -> Bools:
        """The signals that involve any of these columns."""
        return self._involved.T @ columns > 0

    def explained(self, evidence: Floats, notable: float) -> Floats:
        """A relation that involves a column which changed by itself is put down to that column."""
        changed = self.by_column(evidence * self.is_own) >= notable
        others = self.involving(changed) & (self._is_pair | ~changed[self.column])
        return np.where(others, 0, evidence)


def _incidence(columns: Sequence[tuple[int, ...]], size: int) -> sparse.csr_array:
    places = np.transpose([(j % size, k) for k, own in enumerate(columns) for j in own])
    return sparse.csr_array((np.ones(places.shape[1]), tuple(places)), (size, len(columns)))
