"""Combine the members' out-of-fold log-ratios. Each freedom must gain more than chance would."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from dpdq.numerics.arrays import Floats
from dpdq.numerics.logistic import SETTLED, Labels, quadratic_model

# Both are in log-likelihood. One idle parameter gains 2.5 about one time in forty.
_PRICE_OF_A_MEMBER = 2.5
_PRICE_OF_RESCALING = 2.5


@dataclass(frozen=True)
class Stack:
    """v = intercept + weights @ members, with no negative weight."""

    weights: Floats
    intercept: float

    def __call__(self, members: Floats) -> Floats:
        return self.intercept + self.weights @ members


def fit_stack(members: Floats, handicaps: Floats, labels: Labels) -> Stack:
    """`members` has one array row each. To lead the stack, one must win by its handicap.

    Where the samples barely overlap, few rows bear on the scale of v, and a member's own scale is
    usually the better one. So the weights add up to 1 unless the rows clearly say otherwise.
    """
    convex, convex_loss = _forward(members, handicaps, labels, slack=0.01)
    free, free_loss = _forward(members, handicaps, labels, slack=0.5)
    return free if free_loss + _PRICE_OF_RESCALING < convex_loss else convex


def _forward(
    members: Floats, handicaps: Floats, labels: Labels, slack: float
) -> tuple[Stack, float]:
    chosen: list[int] = []
    best, loss, paid = Stack(np.zeros(len(members)), 0.0), np.inf, 0.0
    prices = handicaps
    while rest := [k for k in range(len(members)) if k not in chosen]:
        trials = [_blend(members, [*chosen, k], labels, slack) for k in rest]
        losses = paid + prices[rest] + [trial_loss for _, trial_loss in trials]
        at = int(losses.argmin())
        if losses[at] >= loss:
            break
        chosen.append(rest[at])
        best, loss, paid = trials[at][0], losses[at], paid + prices[rest[at]]
        prices = np.full(len(members), _PRICE_OF_A_MEMBER)
    return best, loss


def _blend(members: Floats, chosen: list[int], labels: Labels, slack: float) -> tuple[Stack, float]:
    """The best stack of the chosen members, whose weights add up to 1 give or take `slack`."""
    k = len(chosen)
    features = np.vstack([members[chosen], np.ones(members.shape[1])])
    even = np.append(np.full(k, 1 / k), 0.0)
    prior = np.outer(even, even) * (k / slack) ** 2 + np.diag([*[0.1] * k, 0.1 / slack**2])

    def objective(theta: Floats) -> float:
        return labels.loss(theta @ features) + (theta - even) @ prior @ (theta - even) / 2

    theta, value, gain = even, objective(even), np.inf
    while gain >= SETTLED:
        hessian, target = quadratic_model(features, labels, theta @ features)
        step = _bounded_mode(hessian + prior, target + prior @ even) - theta
        while (new := objective(theta + step)) > value + 1e-9 * abs(value):
            step /= 2
        theta, value, gain = theta + step, new, value - new
    weights = np.zeros(len(members))
    weights[chosen] = theta[:-1]
    return Stack(weights, float(theta[-1])), value


def _bounded_mode(hessian: Floats, target: Floats) -> Floats:
    """Maximise targetᵀθ − θᵀ hessian θ / 2, with no negative entry but the last."""
    lean = hessian[-1, :-1] / hessian[-1, -1]
    root = np.linalg.cholesky(hessian[:-1, :-1] - np.outer(lean, hessian[-1, :-1]))
    weights = nnls(root.T, np.linalg.solve(root, target[:-1] - lean * target[-1]))[0]
    return np.append(weights, target[-1] / hessian[-1, -1] - lean @ weights)
