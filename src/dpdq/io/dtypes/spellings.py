"""How people write numbers, dates and missing values, and what each spelling means."""

import polars as pl

SPACES = " \t\n\r\0\u00a0\u2009\u200b\u202f\u3000\ufeff"

#: Missing in a column of any type.
MISSING = frozenset(
    {"?", "N/A", "n/a", "<NA>", "NaN", "nan", "NAN", "-nan", "NaT"}
    | {"NULL", "null", "Null", "(null)", "\\N"}
    | {"#N/A", "#NA", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!"}
)
#: Missing among numbers and dates, but possibly a real category among words.
MAYBE_MISSING = frozenset(
    {"NA", "na", "N.A.", "n.a.", "None", "none", "NONE", "nil", "missing", "Missing", "MISSING"}
    | {".", "..", "-", "--", "---", "–", "—"}
)
MISSING_IN_ANY_CASE = frozenset(word.casefold() for word in MISSING | MAYBE_MISSING)

MONTH = (
    "(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    "|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)"
)
SYMBOL = "[$€£¥%]"

_EXPONENT = "(?:[eE][-+]?[0-9]+)?"
_LAKHS = "[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}"
#: Numbers as `bare_number` leaves them, with a decimal point and with a decimal comma.
WITH_POINT = (
    rf"^[-+]?(?:(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[, '][0-9]{{3}})+|{_LAKHS})(?:\.[0-9]*)?"
    rf"|\.[0-9]+){_EXPONENT}|(?i:inf|infinity))$"
)
WITH_COMMA = (
    rf"^[-+]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[. '][0-9]{{3}})+)(?:,[0-9]+)?|,[0-9]+){_EXPONENT}$"
)
_LOOKALIKES = dict(
    zip("０１２３４５６７８９．，－−–\u00a0\u2009\u202f’", "0123456789.,---   '", strict=True)
)

_TIME = (
    r"(?:[T ,]+(?P<hour>[0-9]{1,2}):(?P<minute>[0-9]{2})(?::(?P<second>[0-9]{2}(?:[.,][0-9]+)?))?"
    r"\s?(?P<half>[AP]M)?\s?(?:Z|UTC|GMT)?(?:(?P<zone>[-+][0-9]{2}):?(?P<zone_minute>[0-9]{2})?)?)?"
)
_DAY, _MONTH, _NAME = "(?P<day>[0-9]{1,2})", "(?P<month>[0-9]{1,2})", rf"(?P<month>{MONTH})\.?"
_YEAR, _FULL_YEAR = "(?P<year>[0-9]{4}|[0-9]{2})", "(?P<year>[0-9]{4})"
_WEEKDAY = "(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
DATE_START = f"(?i)^{_WEEKDAY}(?:{MONTH}|[0-9]{{1,4}}[^0-9])"
_DAY_FIRST, _MONTH_FIRST = f"{_DAY}[-/]{_MONTH}[-/]{_YEAR}", f"{_MONTH}[-/]{_DAY}[-/]{_YEAR}"
_UNAMBIGUOUS = (
    f"{_FULL_YEAR}[-/.]{_MONTH}[-/.]{_DAY}",
    rf"{_DAY}\. ?{_MONTH}\. ?{_FULL_YEAR}",
    r"(?P<day>[0-9]{2})\.(?P<month>[0-9]{2})\.(?P<year>[0-9]{2})",  # 1.2.10 is a version.
    f"{_WEEKDAY}{_DAY}(?:st|nd|rd|th)?[-/ ]?{_NAME}[-/, ]*{_YEAR}",
    f"{_WEEKDAY}{_NAME}[-/ ]{_DAY}(?:st|nd|rd|th)?[-/, ]+{_YEAR}",
    f"{_FULL_YEAR}[-/ ]{_NAME}[-/ ]{_DAY}",
    f"{_NAME}[-/, ]+{_YEAR}",
    f"{_FULL_YEAR}[-/, ]+{_NAME}",
    f"{_FULL_YEAR}[-/](?P<month>[0-9]{{2}})",
    f"(?P<month>[0-9]{{2}})[-/]{_FULL_YEAR}",
)
_ISO = {
    "%Y-%m-%d": r"^[0-9]{4}-[0-9]{2}-[0-9]{2}$",
    "%Y-%m-%d %H:%M:%S%.f": r"^[0-9]{4}-[0-9]{2}-[0-9]{2} [0-9]{2}:[0-9]{2}:[0-9]{2}(\.[0-9]+)?$",
    "%Y-%m-%dT%H:%M:%S%.f": r"^[0-9]{4}-[0-9]{2}-[0-9]{2}T[0-9]{2}:[0-9]{2}:[0-9]{2}(\.[0-9]+)?$",
}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH_NUMBERS = {name: str(number) for number, name in enumerate(_MONTHS, 1)}


def bare_number(cell: pl.Expr) -> pl.Expr:
    """The cell without its currency or per cent sign, and with any minus sign in front."""
    return (
        cell.str.replace_many(_LOOKALIKES)
        .str.replace(f" ?{SYMBOL} ?", "")
        .str.replace(r"^\(([0-9.,' ]+)\)$", "-$1")
        .str.replace(r"^([0-9.,' ]+)-$", "-$1")
    )


def plain_number(cell: pl.Expr, decimal: str) -> pl.Expr:
    """The cell as a program writes a number, or null. `decimal` settles cells like 1,234."""
    bare = bare_number(cell)
    by_mark = {
        ".": pl.when(bare.str.contains(WITH_POINT)).then(bare.str.replace_all("[, ']", "")),
        ",": pl.when(bare.str.contains(WITH_COMMA)).then(
            bare.str.replace_all("[. ']", "").str.replace(",", ".", literal=True)
        ),
    }
    return pl.coalesce(by_mark.pop(decimal), *by_mark.values())


def parse_dates(cells: pl.Series, day_first: bool, last_year: int) -> pl.Series:
    """Trimmed cells as times in UTC, null where they are not dates.

    A two-digit year is taken from the hundred years that end with `last_year`.
    """
    times = pl.repeat(None, len(cells), dtype=pl.Datetime("us"), eager=True)
    layouts = (_DAY_FIRST if day_first else _MONTH_FIRST, *_UNAMBIGUOUS)
    patterns = _ISO | {layout: f"(?i)^{layout}{_TIME}$" for layout in layouts}
    rest = pl.DataFrame({"cell": cells}).with_row_index().drop_nulls()
    for layout, pattern in patterns.items():
        fits = rest["cell"].str.contains(pattern)
        found, rest = rest.filter(fits), rest.filter(~fits)
        if found.height and layout in _ISO:
            parsed = found["cell"].str.to_datetime(layout, time_unit="us", strict=False)
            times.scatter(found["index"], parsed)
        elif found.height:
            parts = found["cell"].str.extract_groups(pattern).struct.unnest()
            times.scatter(found["index"], _assembled(parts, last_year))
        if rest.is_empty():
            break
    return times


def _assembled(parts: pl.DataFrame, last_year: int) -> pl.Series:
    def number(name: str) -> pl.Expr:
        return pl.col(name).cast(pl.Int64).fill_null(0)

    year = (
        pl.when(pl.col("year").str.len_bytes() == 2)
        .then(last_year - (last_year - number("year")) % 100)
        .otherwise(number("year"))
    )
    month = pl.col("month").str.head(3).str.to_lowercase().replace(_MONTH_NUMBERS)
    day = pl.col("day") if "day" in parts.columns else pl.lit("1")
    afternoon = (pl.col("half").str.to_uppercase() == "PM").cast(pl.Int64)
    hour = pl.coalesce(number("hour") % 12 + 12 * afternoon, number("hour"))
    second = pl.col("second").str.replace(",", ".", literal=True).fill_null("00")
    stamp = pl.concat_str(year, month, day, hour, number("minute"), second, separator=":")
    sign = 1 - 2 * pl.col("zone").str.starts_with("-").fill_null(False).cast(pl.Int64)
    ahead = pl.duration(minutes=60 * number("zone") + sign * number("zone_minute"))
    local = stamp.str.to_datetime("%Y:%m:%d:%H:%M:%S%.f", time_unit="us", strict=False)
    return parts.select(local - ahead).to_series()
