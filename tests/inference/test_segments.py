import numpy as np
import pytest

from dpdq.inference.segments import best_rule, find_segments
from dpdq.tables.pair import prepare
from dpdq.tables.samples import as_sample


def people(rng, n):
    return {
        "age": rng.uniform(18, 90, n),
        "region": rng.choice(["north", "south", "east", "west"], n),
        "income": np.where(rng.random(n) < 0.2, np.nan, rng.lognormal(10, 1, n)),
        "member": rng.random(n) < 0.3,
        "joined": np.datetime64("2020-01-01") + rng.integers(40, size=n).astype("m8[D]"),
        "wait": rng.uniform(0, 36_000, n).astype("m8[s]"),
    }


@pytest.mark.parametrize(
    ("words", "test"),
    [
        ("age > 60", lambda t: t["age"] > 60),
        ("age ≤ 30 and region is 'north'", lambda t: (t["age"] <= 30) & (t["region"] == "north")),
        ("age > 40 and age ≤ 60", lambda t: (t["age"] > 40) & (t["age"] <= 60)),
        ("region is 'east' or 'west'", lambda t: np.isin(t["region"], ["east", "west"])),
        ("region is not 'east'", lambda t: t["region"] != "east"),
        ("income is missing and member is true", lambda t: np.isnan(t["income"]) & t["member"]),
        ("joined > 2020-01-31", lambda t: t["joined"] > np.datetime64("2020-01-31")),
        ("wait > 6 hours", lambda t: t["wait"] > np.timedelta64(6, "h")),
    ],
)
def test_a_planted_rule_is_found_and_reads_as_it_was_written(rng, words, test):
    table = people(rng, 4000)
    sample, wanted = as_sample(table, "p"), test(table)
    rule = best_rule([sample], np.where(wanted, 1 / wanted.sum(), -1 / (~wanted).sum()))
    assert np.mean(rule.holds(sample) == wanted) > 0.98
    assert set(str(rule).split(" and ")) == set(words.split(" and "))


def test_the_shares_are_the_weighted_shares_of_the_rule(rng):
    p, q = people(rng, 3000), people(rng, 2000)
    weights = np.where(p["member"] & (p["region"] == "south"), 6.0, 1.0)
    grown = find_segments(prepare(p, q, weights), rng)[0]
    assert set(grown.rule.names) == {"member", "region"}
    assert grown.p_share == pytest.approx(np.average(weights > 1, weights=weights))
    assert grown.q_share == pytest.approx(np.mean(q["member"] & (q["region"] == "south")))


def test_the_mirror_of_a_segment_is_not_told_too(rng):
    p, q = ({"member": rng.random(1000) < share} for share in (0.4, 0.1))
    assert [str(s.rule) for s in find_segments(prepare(p, q), rng)] == ["member is true"]


def test_samples_that_are_alike_have_no_segment(rng):
    found = [find_segments(prepare(people(rng, 300), people(rng, 500)), rng) for _ in range(20)]
    assert sum(map(bool, found)) <= 1
