"""Cells that are easy to misread, in one file and in two read together."""

import re
from datetime import date, datetime

import polars as pl
import pytest

from dpdq import DataWarning, InputError, read_table
from dpdq.io.formats import decoding
from dpdq.io.options import ReadOptions
from dpdq.io.tables import open_tables

TEN = [str(k) for k in range(10)]


@pytest.fixture
def read(tmp_path):
    """Reads a column `x` from each list of cells, and gives the columns and all the notes."""

    def columns(*cells, separator=";", beside="word", **options):
        paths = [tmp_path / f"{k}.csv" for k in range(len(cells))]
        for path, column in zip(paths, cells, strict=True):
            rows = [f'"{cell}"{separator}"{beside}"' for cell in column]
            path.write_text("\n".join([f"x{separator}other", *rows]), "utf-8")
        tables = open_tables(paths, ReadOptions(header=1, **options))
        notes = " ".join(note for table in tables for note in table.notes)
        return *(table.rows["x"].to_list() for table in tables), notes

    return columns


@pytest.mark.parametrize(
    ("cells", "values", "note"),
    [
        (["007", "12"], ["007", "12"], "leading zero"),
        (["9007199254740993", "1"], [9007199254740993, 1], ""),
        (["12345678901234567890123", "1"], ["12345678901234567890123", "1"], ""),
        (["1,234.5", "1,000", "12,34,567.5"], [1234.5, 1000.0, 1234567.5], ""),
        (["1.234,5", "1.000"], [1234.5, 1000.0], ""),
        (["1,234", "0,125"], [1.234, 0.125], ""),
        (["1,234", "1,234,567"], [1234, 1234567], ""),
        (["1 234", "1'000"], [1234, 1000], ""),
        (["1.234", "2.500"], [1.234, 2.5], "read as a fraction.*--decimal"),
        (["−1.5", "(2.5)", "3.5-", "+4", "５", ".5"], [-1.5, -2.5, -3.5, 4, 5, 0.5], ""),
        (["$1,200.50", "-$3"], [1200.5, -3.0], ""),
        (["$1", "€2"], ["$1", "€2"], "mixes"),
        (["7%", "12.5 %"], [0.07, 0.125], "fractions"),
        (["12 kg", "3 g"], ["12 kg", "3 g"], "unit"),
        (["inf", "-Infinity", "1E3"], [float("inf"), -float("inf"), 1e3], ""),
        (["1.5", "nan", "NA", "None", "-", ".", "#DIV/0!", " "], [1.5, *[None] * 7], ""),
        ([*TEN, "oops"], [*range(10), None], "'oops' in row 11 is not a number.*x=text"),
        ([*TEN, "a", "b", "c"], [*TEN, "a", "b", "c"], "'a' in row 11.*read as text"),
        (["male", "NA", "?", "null"], ["male", None, None, None], ""),
        (["EU", "NA", "APAC", ""], ["EU", "NA", "APAC", None], "'NA' is read as a category"),
        (["Mild", "None", ""], ["Mild", "None", None], "--missing=None"),
        (["Nan", "Na", "Ann"], ["Nan", "Na", "Ann"], ""),
        (["1.5", ".a", ":", "2"], [1.5, None, None, 2], ""),
        (["1", "2", "x", "x", "3"], ["1", "2", "x", "x", "3"], "--missing=x"),
        (["New York", "New\xa0York", "New Y\u200bork"], ["New York"] * 3, ""),
        (["2001-02", "2002-03"], ["2001-02", "2002-03"], "two years.*x=date"),
        (["2001-02", "2001-03"], [date(2001, 2, 1), date(2001, 3, 1)], ""),
        (["2024-01-01 05:30:00.25 +0530", "2024-01-01T05:30:00,5+5:30", "2024-01-01T00:00:00.75Z"],
         [datetime(2024, 1, 1, 0, 0, 0, k * 250_000) for k in (1, 2, 3)], ""),
        (["TRUE", "false", ""], [True, False, None], ""),
        (["1.2.10", "1.3.11"], ["1.2.10", "1.3.11"], ""),
        (["01/02/2024", "31/01/2024"], [date(2024, 2, 1), date(2024, 1, 31)], ""),
        (["01/02/2024", "1/31/2024"], [date(2024, 1, 2), date(2024, 1, 31)], ""),
        (["1.2.2024", "3rd Sept 2024"], [date(2024, 2, 1), date(2024, 9, 3)], ""),
        (["1939, May", "2024-02"], [date(1939, 5, 1), date(2024, 2, 1)], ""),
        (["Nov-39", "Jan-13", "May-75"], [date(1939, 11, 1), date(2013, 1, 1), date(1975, 5, 1)],
         "1939 to 2013"),
        (["29-Feb-28", "01-Mar-35"], [date(2028, 2, 29), date(2035, 3, 1)], "2028 to 2035"),
        (["2024-01-31"] * 5 + ["2024-02-31"], [date(2024, 1, 31)] * 5 + [None], "row 6"),
        (["2024-01-01T05:30+05:30", "2024-01-01 12:15 AM", "2024-01-01T00:00:00-03:30"],
         [datetime(2024, 1, 1), datetime(2024, 1, 1, 0, 15), datetime(2024, 1, 1, 3, 30)], ""),
    ],
)  # fmt: skip
def test_one_column(read, cells, values, note):
    found, notes = read(cells)
    assert found == values
    assert type(found[0]) is type(values[0])
    assert re.search(note, notes) if note else not notes


def test_a_lone_comma_is_settled_by_the_flag_or_the_other_columns(read):
    cells = ["1,234", "5"]
    with pytest.raises(InputError, match=r"column 'x', row 1: '1,234'.*--decimal"):
        read(cells)
    assert read(cells, decimal=",") == read(cells, beside="0,5") == ([1.234, 5], "")
    assert read(cells, decimal=".") == read(cells, beside="0.5") == ([1234, 5], "")
    values, notes = read(cells, separator=",")
    assert values == [1234, 5]
    assert "--decimal" in notes


def test_the_order_of_a_date_is_settled_by_the_flag_or_by_other_dates(read):
    with pytest.raises(InputError, match=r"'01/02/2024'.*--day-first or --month-first"):
        read(["01/02/2024"])
    with pytest.raises(InputError, match="--day-first"):
        read(["01/02/2024", "31/01/2024", "01/31/2024"])
    assert read(["01/02/2024"], day_first=True) == ([date(2024, 2, 1)], "")
    assert read(["01/02/2024"], day_first=False) == ([date(2024, 1, 2)], "")
    first, _, notes = read(["01/02/2024"], ["01/31/2024"])
    assert first == [date(2024, 1, 2)]
    assert "month first" in notes


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        ((["1", "2"], ["1.5"]), ([1.0, 2.0], [1.5])),
        ((["1", "2"], ["A", "B"]), (["1", "2"], ["A", "B"])),
        ((["10"], ["07"]), (["10"], ["07"])),
        ((["1,5"], ["1.5"]), ([1.5], [1.5])),
        ((["true"], ["0", "1"]), ([1], [0, 1])),
        ((["31/01/2024"], ["2024-01-31 06:00"]),
         ([datetime(2024, 1, 31)], [datetime(2024, 1, 31, 6)])),
        (([""], ["a"]), ([None], ["a"])),
    ],
)  # fmt: skip
def test_two_files_share_a_type_but_not_a_spelling(read, cells, values):
    assert repr(read(*cells)[:2]) == repr(values)


def test_a_type_comes_from_the_whole_column(read, monkeypatch):
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 5000)
    assert read(["1"] * 2000 + ["2.5"])[0][-2:] == [1.0, 2.5]
    assert read(["1"] * 2000 + ["02"])[0][-2:] == ["1", "02"]
    assert "row 2,001" in read(["1"] * 2000 + ["x"])[1]


def test_types_and_missing_values_can_be_given(read):
    assert read(["007"], types={"X": "number"}) == ([7], "")
    assert read(["1", "NA", ""], types={"x": "text"}) == (["1", "NA", None], "")
    assert read(["-999.0", "n.d.", "1"], missing=["-999", "n.d."]) == ([None, None, 1], "")
    assert read(["None", "a"], missing=["None"]) == ([None, "a"], "")
    with pytest.raises(InputError, match="no cell is a date"):
        read(["a"], types={"x": "date"})
    with pytest.raises(InputError, match="Did you mean 'other'"):
        read(["a"], types={"othr": "text"})


def test_declared_types_meet_spelt_ones(tmp_path):
    typed = pl.DataFrame({"code": [7.0], "N": [1], "day": [date(2024, 1, 31)], "n2": [45000]})
    typed.write_parquet(tmp_path / "a.parquet")
    (tmp_path / "b.csv").write_text("n,day,code,n2\n1.5,31/01/2024,A,2024-01-31\n")
    a, b = open_tables([tmp_path / "a.parquet", tmp_path / "b.csv"], ReadOptions())
    assert a.rows.row(0) == ("7", 1.0, date(2024, 1, 31), "45000")
    assert a.schema == b.schema


def test_read_table_warns_of_what_it_assumes(tmp_path):
    (tmp_path / "t.csv").write_text("zip,n\n007,1\n")
    with pytest.warns(DataWarning, match="leading zero") as caught:
        read_table(tmp_path / "t.csv")
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "options",
    [{"separator": "ab"}, {"decimal": ";"}, {"header": -1}, {"encoding": "hex"},
     {"encoding": "klingon"}, {"types": {"x": "float"}}],
)  # fmt: skip
def test_bad_options_are_refused(options):
    with pytest.raises(InputError):
        ReadOptions(**options)
