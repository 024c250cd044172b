import pytest

from dpdq.report.formatting import clipped, from_to, joined, number, percent, values


@pytest.mark.parametrize(
    ("value", "text"),
    [(-0.0, "0"), (2007, "2007"), (0.012345, "0.0123"), (123456.7, "123,457"), (2e-9, "2e-09")],
)
def test_numbers(value, text):
    assert number(value) == text


def test_values_have_digits_enough_to_differ():
    assert values("number", [1e9 + 0.25, 1e9 + 0.5]) == ["1,000,000,000.2", "1,000,000,000.5"]
    assert values("date", [0, 366]) == ["1970-01-01", "1971-01-02"]
    assert values("date", [0, 0.5]) == ["1970-01-01 00:00:00", "1970-01-01 12:00:00"]


def test_a_share_is_never_rounded_to_none_or_all():
    shown = [percent(share) for share in (0, 1e-5, 0.004, 0.5, 0.99999, 1)]
    assert shown == ["0%", "under 0.1%", "0.4%", "50%", "over 99.9%", "100%"]
    assert from_to(0.301, 0.304) == "from 30.1% to 30.4%"


def test_long_lists_and_names_are_cut_short():
    assert [joined("abcdef"[:n]) for n in (1, 2, 6)] == ["a", "a and b", "a, b, c and 3 more"]
    assert clipped("start" + "-" * 50 + "end", 12) == "start--…-end"


@pytest.mark.parametrize("shares", [(0.9996, 0.9999), (1e-5, 3e-5), (0.50001, 0.50002)])
def test_two_shares_that_differ_never_read_alike(shares):
    _, before, _, after = from_to(*shares).split()
    assert float(before[:-1]) < float(after[:-1])
