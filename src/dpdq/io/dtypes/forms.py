"""The forms that a cell can take: which kind of number, date or word it is."""

from collections.abc import Callable, Iterator, Sequence
from enum import StrEnum, auto
from functools import partial
from itertools import takewhile

import polars as pl

from dpdq.io.dtypes import spellings
from dpdq.io.dtypes.spellings import SYMBOL, WITH_COMMA, WITH_POINT


class Form(StrEnum):
    INTEGER = auto()  # 12, 1 234
    CODE = auto()  # 007
    LONG = auto()  # an integer past 64 bits
    POINT = auto()  # 1.5, 1,234.5, 1e3
    COMMA = auto()  # 1,5, 1.234,5
    ONE_POINT = auto()  # 1.234, which is near one or above a thousand
    ONE_COMMA = auto()  # 1,234
    POINTS = auto()  # 1.234.567
    COMMAS = auto()  # 1,234,567
    FLOAT = auto()  # a number that the file stores as one
    DURATION = auto()  # a duration that the file stores as one
    DATE = auto()
    YEARS = auto()  # 2001-02, which is February or a school year
    DAY_FIRST = auto()  # 31/01/2024
    MONTH_FIRST = auto()  # 01/31/2024
    EITHER_FIRST = auto()  # 01/02/2024
    BOOLEAN = auto()
    MISSING = auto()
    REGION = auto()  # EU, APAC: beside these, NA is North America or Namibia
    MEASURE = auto()  # 12 kg
    CLOCK = auto()  # 1:30:00
    TIME = auto()  # a time of day that the file stores as one
    TOTAL = auto()  # Subtotal
    CATEGORY = auto()  # a level that the file stores as one
    WORD = auto()


FILLED = frozenset(Form) - {Form.MISSING}
NUMBERS = frozenset(takewhile(lambda form: form != Form.DATE, Form))
DATES = frozenset({Form.DATE, Form.YEARS, Form.DAY_FIRST, Form.MONTH_FIRST, Form.EITHER_FIRST})

_CELL = pl.col("cell")
PLAIN = {
    Form.POINT: (
        r"^-?(?:(?:0|[1-9][0-9]{3,})\.[0-9]+|[1-9][0-9]{0,2}\.(?:[0-9]{1,2}|[0-9]{4,})"
        r"|[0-9](?:\.[0-9]+)?[eE][-+]?[0-9]+)$"
    ),
    Form.INTEGER: r"^\x00?-?(?:0|[1-9][0-9]{0,17})$",
    Form.ONE_POINT: r"^-?[1-9][0-9]{0,2}\.[0-9]{3}$",
    Form.FLOAT: r"^\x00-?[0-9]+[.eE][-+0-9eE]+$",
    Form.DURATION: r"^\x00-?[0-9]+:[0-9:.]+$",
}
# A cell that does not start like this is a `WORD`, which spares identifiers and prose the rest.
MAY_BE_MORE = "|".join(
    f"(?:{pattern})"
    for pattern in (
        r"^$|^[^A-Za-z0-9]|^[0-9][^A-DF-Za-df-z]*$|^[0-9][0-9.,]* |^[A-Z]{2,5}[^!-~]*$",
        r"^(?i-u:n[./]?a[nt.]?|null|none|nil|missing|true|false|inf|infinity)[^!-~]*$",
        r"^(?i-u:sub|grand|tota|summe|gesamt|insgesamt)",
        spellings.DATE_START,
    )
)
_FIRST_GROUP = "^[-+]?[1-9][0-9]{0,2}"
# Two-digit years are put in the fifth century, where no real date lies, to be told apart.
_NO_CENTURY = 499


def classified(cells: pl.DataFrame, missing: list[str]) -> Iterator[pl.DataFrame]:
    """The cells in groups, each with a `form` and with the details that go with it."""
    # Each classifier sees only the cells that pass a quick test.
    classifiers: list[tuple[pl.Expr, Callable[[pl.DataFrame], pl.DataFrame]]] = [
        (_CELL.str.len_bytes() <= max([9, *(4 * len(word) for word in missing)]),
         partial(_missing, extra=missing)),
        (_CELL.str.contains(r"^(?:[^:A-Za-z]|[eE])+$|^.?(?i:inf)"), _numbers),
        (_CELL.str.contains(spellings.DATE_START), _dates),
    ]  # fmt: skip
    for quick_test, classify in classifiers:
        if cells.is_empty():
            return
        likely = cells.select(quick_test).to_series()
        if likely.any():
            labelled = classify(cells.filter(likely))
            yield labelled.filter(pl.col("form").is_not_null())
            unlabelled = labelled.filter(pl.col("form").is_null()).select(cells.columns)
            cells = pl.concat([cells.filter(~likely), unlabelled])
    yield _words(cells)


def _first_true(conditions: Sequence[tuple[Form, pl.Expr]]) -> pl.Expr:
    return pl.coalesce(pl.when(holds).then(pl.lit(form.value)) for form, holds in conditions)


def _missing(cells: pl.DataFrame, extra: list[str]) -> pl.DataFrame:
    usual = _CELL.str.to_lowercase().is_in(sorted(spellings.MISSING_IN_ANY_CASE))
    holds = usual | _CELL.is_in(extra) if extra else usual
    return cells.with_columns(form=_first_true([(Form.MISSING, holds)]), missing_words=_CELL)


def _numbers(cells: pl.DataFrame) -> pl.DataFrame:
    bare = pl.col("bare")
    fits, digits = bare.str.contains, bare.str.contains("^[-+]?[0-9]+$")
    conditions = [
        (Form.CODE, _CELL.str.contains("^0[0-9]+$")),
        (Form.LONG, digits & bare.cast(pl.Int64, strict=False).is_null()),
        (Form.INTEGER, digits | fits(f"{_FIRST_GROUP}(?:[ '][0-9]{{3}}){{1,5}}$")),
        (Form.ONE_POINT, fits(rf"{_FIRST_GROUP}\.[0-9]{{3}}$")),
        (Form.ONE_COMMA, fits(f"{_FIRST_GROUP},[0-9]{{3}}$")),
        (Form.POINTS, fits(rf"{_FIRST_GROUP}(?:\.[0-9]{{3}}){{2,5}}$")),
        (Form.COMMAS, fits(f"{_FIRST_GROUP}(?:,[0-9]{{3}}){{2,5}}$")),
        (Form.POINT, fits(WITH_POINT)),
        (Form.COMMA, fits(WITH_COMMA)),
    ]
    return cells.with_columns(bare=spellings.bare_number(_CELL)).with_columns(
        form=_first_true(conditions),
        symbols=_CELL.str.extract(SYMBOL, 0),
        respelt=_CELL.cast(pl.Float64, strict=False).is_null(),
    )


def _dates(cells: pl.DataFrame) -> pl.DataFrame:
    by_day = spellings.parse_dates(cells["cell"], True, _NO_CENTURY)
    by_month = by_day
    if cells["cell"].str.contains("^[0-9]{1,2}[-/][0-9]").any():
        by_month = spellings.parse_dates(cells["cell"], False, _NO_CENTURY)
    day, month = pl.col("by_day"), pl.col("by_month")
    time = pl.coalesce(day, month)
    follows = (day.dt.year() + 1) % 100 == day.dt.month()
    conditions = [
        (Form.YEARS, _CELL.str.contains("^[0-9]{4}[-/][0-9]{2}$") & follows),
        (Form.DATE, day == month),
        (Form.EITHER_FIRST, day != month),
        (Form.DAY_FIRST, day.is_not_null()),
        (Form.MONTH_FIRST, month.is_not_null()),
    ]
    return cells.with_columns(by_day=by_day, by_month=by_month).with_columns(
        form=_first_true(conditions),
        has_times=time != time.dt.truncate("1d"),
        short_years=pl.when(time.dt.year().is_between(400, _NO_CENTURY)).then(time.dt.year() % 100),
    )


def _words(cells: pl.DataFrame) -> pl.DataFrame:
    conditions = [
        (Form.BOOLEAN, _CELL.str.contains("^(?i:true|false)$")),
        (Form.REGION, _CELL.str.contains("^(?:[A-Z]{2}|EMEA|APAC|LATAM)$")),
        (Form.MEASURE, _CELL.str.contains(r"^-?[0-9][0-9.,]* [\p{L}°/]{1,6}$")),
        (Form.CLOCK, _CELL.str.contains(spellings.CLOCK)),
        (Form.TOTAL, _CELL.str.contains(spellings.TOTAL) & (_CELL.str.count_matches(" ") < 3)),
        (Form.WORD, _CELL.is_not_null()),
    ]
    return cells.with_columns(form=_first_true(conditions))
