"""A quick look at single cells, by which a table's layout is judged."""

import re
import unicodedata

from dpdq.io.dtypes.spellings import MISSING_IN_ANY_CASE, MONTH, SPACES

_VALUE = re.compile(
    rf"(?i)[-+(−$€£¥.,]*\d(?:[-+\d.,:/'’\s%$€£¥)]|e[-+]?\d|t\d|z$|utc$|[ap]m$|{MONTH})*"
    rf"|{MONTH}[-\s.]+\d[\d\s,:apm]*|true|false|[-+]?inf(?:inity)?"
)


def tidy(text: str) -> str:
    text = text.strip(SPACES)
    return text if text.isascii() else unicodedata.normalize("NFC", text)


def is_word(cell: str) -> bool:
    return bool(cell) and cell.casefold() not in MISSING_IN_ANY_CASE and not is_value(cell)


def is_value(cell: str) -> bool:
    return len(cell) < 50 and _VALUE.fullmatch(cell) is not None


def as_number(cell: str) -> float | None:
    """The cell's number, near enough to judge a layout by. Its decimal mark is guessed."""
    digits = re.sub(r"[\s'$€£¥%]|,(?=\d{3}(?!\d))|\.(?=\d{3}[.,])", "", cell)
    try:
        return float(digits.replace(",", ".")) if is_value(cell) else None
    except ValueError:
        return None
