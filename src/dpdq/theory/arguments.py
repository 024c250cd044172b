"""Checking and broadcasting the arguments that all the theory functions share."""

from collections.abc import Callable, Iterable
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from dpdq.errors import InputError, unknown_name
from dpdq.numerics.arrays import Floats

#: A float when every argument is a number, and otherwise an array of their broadcast shape.
Values: TypeAlias = Any
Criterion: TypeAlias = Literal["J", "K", "L"]
EstimatorName: TypeAlias = Literal["variational", "spectral", "nuclear"]

# An infinite penalty is meaningful: it gives the potential 0.
_PENALTIES = ("ridge", "nuclear")


def broadcast(**arguments: ArrayLike) -> list[Floats]:
    """The arguments as non-negative arrays of one shape."""
    arrays = {name: _non_negative(name, value) for name, value in arguments.items()}
    try:
        return list(np.broadcast_arrays(*arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise InputError(
            f"These shapes do not broadcast: {shapes}. For a grid, index one with [:, None]."
        ) from None


def _non_negative(name: str, value: ArrayLike) -> Floats:
    array = np.asarray(value)
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name} must be a number or an array of numbers, not {value!r}.")
    may_be_infinite = name in _PENALTIES
    valid = (array >= 0) & (may_be_infinite | np.isfinite(array))
    if not valid.all():
        wanted = "0 or more" if may_be_infinite else "finite and 0 or more"
        raise InputError(f"{name} must be {wanted}, not {array[~valid].flat[0]}.")
    return array.astype(float)


def number(name: str, value: float) -> float:
    """One finite, non-negative number."""
    array = _non_negative(name, value)
    if array.ndim:
        raise InputError(f"{name} must be one number, not an array.")
    return float(array)


def count(name: str, value: int, least: int = 1) -> int:
    """One whole number."""
    if not number(name, value).is_integer() or value < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {value}.")
    return int(value)


def pointwise(function: Callable[..., Floats], **arguments: ArrayLike) -> list[Values]:
    """Apply a function from flat arrays to a (results, points) array, keeping the shape."""
    arrays = broadcast(**arguments)
    results = function(*(array.ravel() for array in arrays))
    return [plain(row.reshape(arrays[0].shape)) for row in results]


def plain(array: Any) -> Values:
    """A Python number in place of an array with no axes."""
    return array.item() if array.ndim == 0 else array


def check_choice(estimator: str, known: Iterable[str], criterion: str = "J") -> None:
    """Refuse an unknown estimator, or a criterion that does not apply to it."""
    if estimator not in known:
        raise unknown_name("estimator", estimator, known)
    if criterion not in ("J", "K", "L"):
        raise unknown_name("criterion", criterion, ("J", "K", "L"))
    if (estimator, criterion) == ("variational", "L"):
        raise InputError(
            "Criterion L scores a pair of potentials, and the variational estimator fits only "
            "one. Use 'J' or 'K'."
        )
