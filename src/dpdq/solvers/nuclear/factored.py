"""The default solver: quasi-Newton steps on a narrow factor of the feature metric.

The paper's feature metric is written Ξ = X Xᵀ/‖X‖², with X of size m × r. Given X, the tasks
decouple into r × r ridge regressions, so B = X Wᵀ is known exactly and only X is searched. A step
costs O(m² r), and no inverse of Ξ or smoothing is needed. Between runs of steps, the rank changes
to what the residual asks for.
"""

import numpy as np

from dpdq.numerics.arrays import Floats
from dpdq.numerics.descent import Solver, minimise
from dpdq.solvers.nuclear.certificate import Iterate
from dpdq.solvers.nuclear.tasks import Tasks

_ROUNDS = 150
_PATIENCE = 15  # rounds
_STEPS = 20  # in each round


def solve_factored(tasks: Tasks, nuclear: float) -> Iterate:
    """A certified answer, refined for as long as that is quick."""
    best = descend(first_guess(tasks, nuclear))
    while best.is_certified and best.gap > 1e-20 * best.objective:
        refined = _round(best, 1e-24)
        if refined.gap > best.gap / 30:
            return min(best, refined, key=lambda iterate: iterate.gap)
        best = refined
    return best


def descend(current: Iterate, tolerance: float = 1e-9) -> Iterate:
    """The first iterate whose relative gap is within the tolerance, or else the one nearest it."""
    best, gaps = current, []
    for _ in range(_ROUNDS):
        gaps.append(best.gap)
        stalled = len(gaps) > _PATIENCE and best.gap > 0.7 * gaps[-_PATIENCE]
        if best.gap <= tolerance * best.objective or stalled:
            break
        current = _round(current, 1e-4 * tolerance * min(1, 1e6 * tolerance))
        best = current if current.gap < best.gap else best
    return best


def first_guess(tasks: Tasks, nuclear: float) -> Iterate:
    """‖B‖_* is near ‖B‖_F when one component dominates, so a ridge of λ is a fair start."""
    rough = Iterate.of(tasks, nuclear, tasks.solve(tasks.target, nuclear))
    variances, axes = tasks.principal
    pooled = axes @ (tasks.delta @ axes / (variances + nuclear))
    kept = rough.keeping(rough.values > 1e-6 * rough.values[0])
    x = np.column_stack([pooled / np.linalg.norm(pooled) ** 0.5, kept.factor])
    return refitted(tasks, nuclear, x).pruned()


def refitted(tasks: Tasks, nuclear: float, x: Floats) -> Iterate:
    """The best coefficients for the metric with factor x."""
    return Iterate.of_factors(tasks, nuclear, x, _loadings(tasks, nuclear, x, tasks.images(x)))


def _round(current: Iterate, tolerance: float) -> Iterate:
    tasks, nuclear = current.tasks, current.nuclear
    start = refitted(tasks, nuclear, _widened(current))
    scale, solver = abs(start.objective), _preconditioner(start)

    def loss(flat: Floats) -> tuple[float, Floats]:
        value, gradient = _response(tasks, nuclear, flat.reshape(start.left.shape))
        return -value / scale, -gradient.ravel() / scale

    def scaled(vector: Floats) -> Floats:
        return scale * solver(vector.reshape(start.left.shape)).ravel()

    x = start.factor.ravel()
    found = minimise(
        loss, x, scaled, lambda _: scaled, refresh=_STEPS, tolerance=tolerance, steps=_STEPS
    )
    return refitted(tasks, nuclear, found.x.reshape(start.left.shape)).pruned()


def _widened(current: Iterate) -> Floats:
    """X, with a column for each direction in which the residual outweighs the penalty."""
    tasks, most = current.tasks, 1 + len(current.values) // 2
    left, values, right = (part[..., :most] for part in current.outside)
    curvatures = np.sum(np.sum(left * tasks.images(left), axis=1) * (tasks.mixing @ right**2), 0)
    sizes = (values - current.threshold) / (curvatures + current.nuclear)
    return np.hstack([current.factor, left * np.sqrt(sizes)])


def _loadings(tasks: Tasks, nuclear: float, x: Floats, images: Floats) -> Floats:
    """W: row ℓ solves (Xᵀ(M̂(ρ_ℓ) + ζ)X + λ‖X‖²) w = √ν_ℓ XᵀΔ̂."""
    rank = x.shape[1]
    systems = (tasks.mixing.T @ (x.T @ images).reshape(3, -1)).reshape(-1, rank, rank)
    systems += nuclear * np.vdot(x, x) * np.eye(rank)
    return np.asarray(np.linalg.solve(systems, (tasks.target.T @ x)[:, :, None])[:, :, 0], float)


def _response(tasks: Tasks, nuclear: float, x: Floats) -> tuple[float, Floats]:
    """The best value for the metric with factor x, and its gradient."""
    images = tasks.images(x)
    w = _loadings(tasks, nuclear, x, images)
    pull = tasks.target @ w
    gradient = pull - np.sum(images @ _task_grams(tasks, w), axis=0) - nuclear * np.vdot(w, w) * x
    return float(np.vdot(pull, x) + np.vdot(gradient, x)) / 2, gradient


def _task_grams(tasks: Tasks, w: Floats) -> Floats:
    return w.T * tasks.mixing[:, None] @ w


def _preconditioner(at: Iterate) -> Solver:
    """The sum of three inverse curvatures. Each is accurate where the other two are too timid.

    The pooled axes deal with correlated columns, and the pencil with covariances that differ
    between the samples. The third part rescales X within its span, which W undoes at no cost
    to the fit, so that only the penalty resists.
    """
    tasks, root = at.tasks, np.sqrt(at.values)
    (variances, axes), pencil = tasks.principal, tasks.pencil
    on_axes = np.outer(variances, at.values) + at.threshold
    on_p, on_q, _ = _task_grams(tasks, at.right)
    share = pencil.share[:, None, None]
    penalty = pencil.lengths[:, None, None] * np.diag(at.threshold / at.values)
    on_pencil = np.linalg.inv(share * on_p + (1 - share) * on_q + penalty) / np.outer(root, root)
    x, on_span = at.left * root, 4 * at.threshold * np.add.outer(at.values, at.values)

    def solver(gradient: Floats) -> Floats:
        pooled = axes @ (axes.T @ gradient / on_axes)
        apart = pencil.vectors @ (on_pencil @ (pencil.vectors.T @ gradient)[:, :, None])[:, :, 0]
        within = x.T @ gradient
        return (pooled + apart) / 2 + x @ ((within + within.T) / on_span)

    return solver
