"""Evidence for each column's type, gathered from every cell, one batch at a time.

Each filled cell has one form. A batch's columns are stacked and sifted together, the commonest
forms first, so that the cost depends on the number of cells and not on the table's shape.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from enum import StrEnum, auto
from functools import partial

import numpy as np
import polars as pl

from dpdq.io.dtypes import spellings
from dpdq.io.dtypes.spellings import SPACES, SYMBOL, WITH_COMMA, WITH_POINT
from dpdq.numerics.arrays import Bools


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
    DATE = auto()
    DAY_FIRST = auto()  # 31/01/2024
    MONTH_FIRST = auto()  # 01/31/2024
    EITHER_FIRST = auto()  # 01/02/2024
    BOOLEAN = auto()
    MISSING = auto()
    REGION = auto()  # EU, APAC: beside these, NA is North America or Namibia
    MEASURE = auto()  # 12 kg
    WORD = auto()


NUMBERS = frozenset(list(Form)[:9])
DATES = frozenset({Form.DATE, Form.DAY_FIRST, Form.MONTH_FIRST, Form.EITHER_FIRST})
#: The stored types that settle nothing: strings, and integers that may not fit in 64 bits.
SURVEYED = frozenset({pl.String, pl.UInt64, pl.Int128})

_CELL = pl.col("cell")
_PLAIN = {
    Form.POINT: (
        r"^-?(?:(?:0|[1-9][0-9]{3,})\.[0-9]+|[1-9][0-9]{0,2}\.(?:[0-9]{1,2}|[0-9]{4,})"
        r"|[0-9](?:\.[0-9]+)?[eE][-+]?[0-9]+)$"
    ),
    Form.INTEGER: r"^-?(?:0|[1-9][0-9]{0,17})$",
    Form.ONE_POINT: r"^-?[1-9][0-9]{0,2}\.[0-9]{3}$",
}
_FIRST_GROUP = "^[-+]?[1-9][0-9]{0,2}"
# Two-digit years are put in the fifth century, where no real date lies, to be told apart.
_NO_CENTURY = 499


@dataclass
class Evidence:
    """What one column of one table holds."""

    counts: Counter[Form] = field(default_factory=Counter)
    #: The first cell of each form, with its row counted from 1.
    examples: dict[Form, tuple[int, str]] = field(default_factory=dict)
    missing_words: set[str] = field(default_factory=set)
    symbols: set[str] = field(default_factory=set)
    short_years: set[int] = field(default_factory=set)
    has_times: bool = False
    #: Whether some number is written in a way that a plain cast would not read.
    respelt: bool = False
    #: Whether the file itself calls the column text.
    declared_text: bool = False

    def count(self, forms: frozenset[Form]) -> int:
        return sum(count for form, count in self.counts.items() if form in forms)

    def first(self, forms: frozenset[Form]) -> tuple[int, str]:
        return min(example for form, example in self.examples.items() if form in forms)


class Survey:
    def __init__(self, missing: Sequence[str]) -> None:
        self.columns: defaultdict[str, Evidence] = defaultdict(Evidence)
        self.missing = list(missing)

    def declare(self, name: str, dtype: pl.DataType, rows: int) -> None:
        """Take a column's type from the file, unless its cells must be surveyed."""
        evidence = self.columns[name]
        if type(dtype) not in SURVEYED and dtype != pl.Null:
            evidence.counts[_declared_form(dtype)] += max(rows, 1)
            evidence.has_times |= dtype == pl.Datetime

    def add(self, batch: pl.DataFrame, first_row: int) -> None:
        texts = [column for column in batch if type(column.dtype) in SURVEYED]
        texts = [t if isinstance(t.dtype, pl.String) else t.cast(pl.String) for t in texts]
        evidence = [self.columns[column.name] for column in texts]
        if not texts or batch.is_empty():
            return
        cells = pl.DataFrame(
            {
                "column": np.repeat(np.arange(len(texts), dtype=np.uint32), batch.height),
                "row": np.tile(np.arange(batch.height, dtype=np.uint32), len(texts)),
                "cell": pl.concat(texts, rechunk=True),
            }
        ).drop_nulls()
        for form, pattern in _PLAIN.items():
            fits = cells["cell"].str.contains(pattern)
            _tally_plain(evidence, texts, form, cells, fits.to_numpy(), first_row)
            cells = cells.filter(~fits)
        if cells.is_empty():
            return
        distinct = (
            cells.group_by("column", _CELL.str.strip_chars(SPACES))
            .agg(pl.col("row").min().cast(pl.Int64) + first_row, count=pl.len())
            .filter(_CELL != "")
        )
        for found in _sifted(distinct, self.missing):
            _tally(evidence, found)


def _declared_form(dtype: pl.DataType) -> Form:
    if dtype.is_integer():
        return Form.INTEGER
    if dtype.is_numeric() or dtype == pl.Duration:
        return Form.POINT
    if dtype in (pl.Date, pl.Datetime):
        return Form.DATE
    return Form.BOOLEAN if dtype == pl.Boolean else Form.WORD


def _tally_plain(
    evidence: list[Evidence],
    texts: list[pl.Series],
    form: Form,
    cells: pl.DataFrame,
    fits: Bools,
    first_row: int,
) -> None:
    places = np.flatnonzero(fits)
    # The cells are in order of column, so each column's are one run.
    ends = np.searchsorted(cells["column"].to_numpy()[places], np.arange(len(evidence) + 1))
    rows = cells["row"].to_numpy()
    for column in np.flatnonzero(np.diff(ends)):
        evidence[column].counts[form] += int(ends[column + 1] - ends[column])
        if form not in evidence[column].examples:
            row = int(rows[places[ends[column]]])
            evidence[column].examples[form] = (first_row + row, texts[column][row])


def _sifted(cells: pl.DataFrame, missing: list[str]) -> Iterator[pl.DataFrame]:
    """The cells in groups, each with a `form` and with the details that go with it."""
    # Each sieve sees only the cells that pass a quick look, which spares identifiers and prose.
    sieves: list[tuple[pl.Expr, Callable[[pl.DataFrame], pl.DataFrame]]] = [
        (_CELL.str.len_bytes() <= max([9, *(4 * len(word) for word in missing)]),
         partial(_missing, extra=missing)),
        (_CELL.str.contains(r"^(?:[^:A-Za-z]|[eE])+$|^.?(?i:inf)"), _numbers),
        (_CELL.str.contains(spellings.DATE_START), _dates),
    ]  # fmt: skip
    for looks_so, sieve in sieves:
        if cells.is_empty():
            return
        likely = cells.select(looks_so).to_series()
        if likely.any():
            labelled = sieve(cells.filter(likely))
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
    conditions = [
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
        (Form.WORD, _CELL.is_not_null()),
    ]
    return cells.with_columns(form=_first_true(conditions))


def _tally(evidence: list[Evidence], found: pl.DataFrame) -> None:
    example = _CELL.get(pl.col("row").arg_min())
    totals = found.group_by("column", "form").agg(pl.sum("count"), pl.min("row"), example)
    for column, form, count, row, cell in totals.iter_rows():
        evidence[column].counts[Form(form)] += count
        evidence[column].examples.setdefault(Form(form), (row, cell))
    for detail in {"missing_words", "symbols", "short_years"}.intersection(found.columns):
        for column, value in found.select("column", detail).drop_nulls().unique().iter_rows():
            getattr(evidence[column], detail).add(value)
    for flag in {"respelt", "has_times"}.intersection(found.columns):
        for column in found.filter(flag)["column"].unique():
            setattr(evidence[column], flag, True)
