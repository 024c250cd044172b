"""What dpdq raises and warns. Each message names the cause and the fix."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """The data or an argument cannot give an answer."""


class ConvergenceError(RuntimeError):
    """A solver stopped before it reached its answer."""


class DataWarning(UserWarning):
    """The answer stands, but something about the data limits what it means."""


def unknown_name(what: str, name: object, known: Iterable[object]) -> InputError:
    """The error for a name that is not among the known ones, with the nearest of them."""
    by_folded = {str(option).casefold(): str(option) for option in known}
    nearest = get_close_matches(str(name).casefold(), by_folded, n=1, cutoff=0.5)
    if nearest:
        return InputError(f"There is no {what} {name!r}. Did you mean {by_folded[nearest[0]]!r}?")
    return InputError(f"There is no {what} {name!r}. Choose from {listing(by_folded.values())}.")


def listing(names: Iterable[object], most: int = 8) -> str:
    """Quoted names for a message, cut short when there are many."""
    shown = [repr(name) for name in names]
    rest = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest
