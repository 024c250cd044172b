"""Affine and concave quadratic functions of a row, kept in factored form."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dpdq.numerics.arrays import Floats, Rows
from dpdq.numerics.rows import by_blocks, shifted


@dataclass(frozen=True)
class Potential:
    """f(x) = t₀ − t₁² − … − t_r², where t = (x − centre) @ directions + offsets.

    A row costs O(m r). With r = 0 the potential is affine.
    """

    centre: Floats
    directions: Floats
    offsets: Floats

    @classmethod
    def affine(cls, centre: Floats, slope: Floats, level: float) -> "Potential":
        return cls(centre, slope[:, None], np.array([level]))

    def __call__(self, rows: Rows) -> Floats:
        return self._of_terms(rows, lambda t: t[:, 0] - np.einsum("ij,ij->i", t[:, 1:], t[:, 1:]))

    def terms(self, rows: Rows) -> Floats:
        """t, for each row."""
        return self._of_terms(rows, lambda t: t)

    def _of_terms(self, rows: Rows, function: Callable[[Floats], Floats]) -> Floats:
        # Subtracting the centre from every row is only worth its cost when it saves digits.
        harmless = np.all(np.abs(self.centre) @ np.abs(self.directions) < 1e3)
        f = self.about(np.zeros_like(self.centre)) if harmless else self

        @np.errstate(invalid="ignore", over="ignore")  # the caller checks the result
        def of(block: slice) -> Floats:
            return function(shifted(rows[block], f.centre) @ f.directions + f.offsets)

        n, m = rows.shape
        return by_blocks(of, n, max(500_000 // max(m, 1), 256))

    def about(self, centre: Floats) -> "Potential":
        """The same function, written about another centre."""
        offsets = self.offsets + (centre - self.centre) @ self.directions
        return Potential(centre, self.directions, offsets)

    def coefficients(self) -> tuple[Floats, Floats, float]:
        """A, ℓ and c in f(x) = xᵀA x + ℓᵀx + c."""
        f = self.about(np.zeros_like(self.centre))
        factor, shift = f.directions[:, 1:], f.offsets[1:]
        linear = f.directions[:, 0] - 2 * factor @ shift
        return -factor @ factor.T, linear, float(f.offsets[0] - shift @ shift)
