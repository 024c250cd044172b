"""The choices that settle what a file leaves ambiguous."""

import codecs
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from dpdq.errors import InputError, unknown_name

KINDS = ("number", "date", "boolean", "text")
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


@dataclass(frozen=True)
class ReadOptions:
    """The keyword arguments of `read_table`, which describes them."""

    separator: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    header: int | None = None
    day_first: bool | None = None
    sheet: str | int | None = None
    types: Mapping[str, str] = field(default_factory=dict)
    missing: Sequence[str] = ()

    def __post_init__(self) -> None:
        mark = self.delimiter
        if mark is not None and (len(mark) != 1 or not mark.isascii() or mark in '"\r\n'):
            raise InputError(f"The separator must be one character, or 'tab', not {mark!r}.")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"The decimal mark must be '.' or ',', not {self.decimal!r}.")
        if self.header is not None and self.header < 0:
            raise InputError("The header is a row number counted from 1, or 0 if there is none.")
        for kind in self.types.values():
            if kind not in KINDS:
                raise unknown_name("column type", kind, KINDS)
        try:
            "a".encode(codecs.lookup(self.encoding or "utf-8").name)
        except LookupError:
            raise InputError(
                f"There is no encoding {self.encoding!r}. Try 'cp1252', 'cp1251' or 'shift_jis'."
            ) from None

    @property
    def delimiter(self) -> str | None:
        return self.separator and _SEPARATOR_NAMES.get(self.separator, self.separator)
