"""Changes in which columns a table has, and in what they can hold."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from dpdq.tables.columns import Column, Kind


@dataclass(frozen=True)
class SchemaChange:
    """A column that vanished, appeared, changed type, went empty or was filled.

    Attributes
    ----------
    name : str
        The column.
    change : str
        One of "removed", "added", "type", "emptied" and "filled".
    description : str
        The change in words, which follow the column's name.
    """

    name: str
    change: Literal["removed", "added", "type", "emptied", "filled"]
    description: str

    @classmethod
    def of_type(cls, name: str, before: Kind, after: Kind) -> "SchemaChange":
        return cls(name, "type", f"was a {before} and is now a {after}")


def emptied_or_filled(after: Column, before: Column, *, is_key: bool) -> Iterator[SchemaChange]:
    """A change from some values to none, or back, that chance does not explain.

    Nothing else looks at a key such as an identifier, so there any clear change in the share of
    missing cells counts.
    """
    n_new, n_old = len(after.values), len(before.values)
    new, old = after.missing.mean(), before.missing.mean()
    pooled = (n_new * new + n_old * old) / (n_new + n_old)
    variance = pooled * (1 - pooled) * (1 / n_new + 1 / n_old)
    if new == old:
        return
    if new == 1 and (old == 0 or pooled**n_new < 1e-4):
        yield SchemaChange(after.name, "emptied", "is now empty")
    elif old == 1 and (new == 0 or pooled**n_old < 1e-4):
        yield SchemaChange(after.name, "filled", "was empty and now has values")
    elif is_key and abs(new - old) > max(0.02, 5 * variance**0.5):
        text = f"went from {old:.0%} to {new:.0%} missing"
        yield SchemaChange(after.name, "emptied" if new > old else "filled", text)
