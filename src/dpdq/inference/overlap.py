"""The part of a target that no weights on the source can stand for: how large, and where."""

from collections.abc import Iterator

import numpy as np

from dpdq.inference.held_out import HeldOut
from dpdq.inference.segments import best_rule
from dpdq.inference.stabilising import largest_ratio
from dpdq.numerics.arrays import Bools
from dpdq.numerics.logistic import effective_size
from dpdq.tables.pair import PreparedPair

_SEARCHED_ROWS = 20_000  # of each sample
_PURITY = 3.0  # a part is worth naming if its share is this many times as large in the target
_LEAST_COVERED = 0.25  # of what is out of reach


def out_of_reach(held: HeldOut) -> tuple[float, Bools]:
    """The share of p that no weight up to √n can stand for, and the rows of p where it lies.

    It is the largest value of P(v ≥ t) − √n · Q(v ≥ t), so only the order of the log-ratios counts.
    """
    p, q = held.p_weight / held.p_weight.sum(), held.q_weight / held.q_weight.sum()
    levels, place = np.unique(-np.concatenate([held.p, held.q]), return_inverse=True)
    excess = np.bincount(place, np.concatenate([p, -largest_ratio(q) * q])).cumsum()
    # Even with no shift, up to three independent units in n pass the largest of n by chance.
    units = min(map(effective_size, held.units.shares(np.concatenate([p, q]))))
    share = float(excess.max()) - 3 / units
    return max(share, 0.0), (-held.p <= levels[excess.argmax()]) & (share > 0)


def described(pair: PreparedPair, unreached: Bools, rng: np.random.Generator) -> str | None:
    """Where these rows of p are, in words, or None if no simple rule tells."""
    if not unreached.any():
        return None
    pair = pair.select(pair.kept)
    rows = pair.subsample(_SEARCHED_ROWS, rng)
    pair, unreached = pair.take(rows), unreached[rows[rows < len(pair.p)]]
    p, q = (sample.row_weights / sample.row_weights.sum() for sample in (pair.p, pair.q))
    best, words = _LEAST_COVERED * p[unreached].sum(), None
    for rule, inside in _candidates(pair, unreached):
        in_p, in_q = np.split(inside, [len(p)])
        covered, p_share, q_share = p[in_p & unreached].sum(), p[in_p].sum(), q[in_q].sum()
        if covered > best and p_share >= _PURITY * q_share:
            best = 1.1 * covered  # the first candidate reads best, so another must clearly beat it
            words = f"{rule} ({_percent(p_share)} of the target, {_percent(q_share)} of the source)"
    return words


def _percent(share: float) -> str:
    return "none" if not share else f"{share:.0%}" if share >= 0.02 else f"{100 * share:.1g}%"


def _candidates(pair: PreparedPair, unreached: Bools) -> Iterator[tuple[str, Bools]]:
    """The best rule, and then the unseen values of each column whose values repeat."""
    p, q = pair.p.row_weights * unreached, pair.q.row_weights
    gains = np.concatenate([p / (p.sum() or 1), -_PURITY * q / q.sum()])
    if rule := best_rule([pair.p, pair.q], gains):
        yield str(rule), rule.holds(pair.p, pair.q)
    for j, name in enumerate(pair.p.names):
        a, b = pair.p.column(j), pair.q.column(j)
        seen, counts = np.unique(b.present, return_counts=True)
        if np.count_nonzero(counts == 1) < len(b.values) / 50:
            unseen = ~np.isin(a.values, seen) & ~a.missing
            yield f"{name} has a new value", np.append(unseen, np.zeros(len(q), bool))
