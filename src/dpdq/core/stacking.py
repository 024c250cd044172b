"""Combine members' out-of-fold log-ratios, admitting one only on more evidence than chance gives."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from dpdq.core.arrays import Floats
from dpdq.core.logistic import SETTLED, Labels, quadratic_model


@dataclass(frozen=True)
class Stack:
    """v = intercept + weights @ members, with no negative weight."""

    weights: Floats
    intercept: float

    def __call__(self, members: Floats) -> Floats:
        return self.intercept + self.weights @ members


def fit_stack(members: Floats, labels: Labels) -> Stack:
    """`members` has one array row for each member, the simplest first."""
    zero = labels.loss(np.zeros(members.shape[1]))
    alone = np.array([labels.loss(v) for v in members])
    chosen = [int(np.argmin(alone + np.arange(len(members)) * 0.5))]
    stack, loss = _blend(members, chosen, labels)
    while len(chosen) < len(members):
        rest = [k for k in range(len(members)) if k not in chosen]
        trials = [_blend(members, [*chosen, k], labels) for k in rest]
        best = int(np.argmin([trial[1] for trial in trials]))
        if loss - trials[best][1] < 2:
            break
        chosen.append(rest[best])
        stack, loss = trials[best]
    return stack if zero - loss > 3 else Stack(np.zeros(len(members)), 0.0)


def _blend(
    members: Floats, chosen: list[int], labels: Labels, slack: float = 1.0
) -> tuple[Stack, float]:
    """The best stack of the chosen members, whose weights add up to 1 give or take `slack`."""
    k = len(chosen)
    features = np.vstack([members[chosen], np.ones(members.shape[1])])
    total = np.append(np.ones(k), 0.0)
    prior = np.outer(total, total) / slack**2 + np.diag([*[0.1] * k, 0.1 / slack**2])

    def objective(theta: Floats) -> float:
        return (
            labels.loss(theta @ features)
            + theta @ prior @ theta / 2
            - (total @ theta - 0.5) / slack**2
        )

    theta = total / k
    value = objective(theta)
    for _ in range(100):
        hessian, target = quadratic_model(features, labels, theta @ features)
        step = _bounded_mode(hessian + prior, target + total / slack**2) - theta
        while (new := objective(theta + step)) > value + 1e-9 * abs(value):
            step /= 2
        theta, value, gain = theta + step, new, value - new
        if gain < SETTLED:
            break
    weights = np.zeros(len(members))
    weights[chosen] = theta[:-1]
    return Stack(weights, float(theta[-1])), value


def _bounded_mode(hessian: Floats, target: Floats) -> Floats:
    """Maximise targetᵀθ − θᵀ hessian θ / 2, with no negative entry but the last."""
    lean = hessian[-1, :-1] / hessian[-1, -1]
    root = np.linalg.cholesky(hessian[:-1, :-1] - np.outer(lean, hessian[-1, :-1]))
    weights = nnls(root.T, np.linalg.solve(root, target[:-1] - lean * target[-1]))[0]
    return np.append(weights, target[-1] / hessian[-1, -1] - lean @ weights)
