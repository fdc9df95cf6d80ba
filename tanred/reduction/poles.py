"""Which poles beyond the stable ones the model really has: unstable, marginal or infinite."""

from functools import partial

import numpy as np

from tanred.arrays import Array
from tanred.dense.stability import refuse_unbounded
from tanred.errors import SingularError
from tanred.estimate.base import Estimator
from tanred.krylov.projected import Projected
from tanred.reduction.goal import Reason
from tanred.reduction.loop import Loop

# Residuals of a projected pole, in units of its distance from the axis. Between the two it is
# doubtful.
TRUE_POLE, SPURIOUS_POLE = 1e-6, 0.3
MOST_VISITS = 20


def grow_and_judge_poles(loop: Loop, target: float) -> tuple[Reason | None, Array]:
    """What keeps the loop from `target`, if anything, and the spurious poles."""
    while True:
        obstacle = loop.grow(target)
        spurious = spurious_poles(loop)  # Its shifts may show a larger error.
        if obstacle or not loop.estimator.error > target:
            return obstacle, spurious


def spurious_poles(loop: Loop) -> Array:
    """A doubtful pole gets a shift beside it: a true one then converges, a spurious one moves."""
    estimator, real, visits = loop.estimator, loop.space.traits.real, 0
    while not estimator.exact:
        poles = estimator.status.unstable
        poles = poles[poles.imag >= 0] if real else poles
        with loop.space.meter.stage("estimate"):
            residuals = loop.decide(partial(_residuals, estimator, loop.space.projected(), poles))
        doubtful = (residuals > TRUE_POLE) & (residuals < SPURIOUS_POLE)
        if not doubtful.any() or visits == MOST_VISITS or loop.stop_reason():
            spurious = poles[residuals > np.sqrt(TRUE_POLE * SPURIOUS_POLE)]
            return np.concatenate([spurious, spurious.conj()]) if real else spurious
        visits += 1
        chosen = poles[doubtful][residuals[doubtful].argsort()][: loop.space.width]
        loop.visit([complex(p + 0.01 * _distance(estimator, p)) for p in chosen], counts=False)
    return np.zeros(0)


def _residuals(estimator: Estimator, projected: Projected, poles: Array) -> Array:
    return np.array([projected.pole_residual(pole, _distance(estimator, pole)) for pole in poles])


def _distance(estimator: Estimator, pole: complex) -> float:
    """From the axis, but no less than a small share of the pole's size."""
    dt = estimator.axis.dt
    slowest = estimator.status.slowest * (dt or 1)
    size = abs(pole - 1) if dt else abs(pole)
    floor = 1e-4 * size if size > slowest / 2 else 0.1 * slowest
    return max(abs(pole) - 1 if dt else pole.real, floor)


def refuse_improper(loop: Loop) -> None:
    """Ask the full model whether its response grows, at two points far above its poles."""
    estimator, slopes = loop.estimator, []
    if np.isinf(estimator.scales.far) or np.isfinite(estimator.axis.top):
        return
    for point in estimator.scales.far * np.array([0.1, 10]):
        try:
            loop.space.factor([complex(point)])
            slopes.append(loop.space.slope())
        except SingularError:
            return  # With a high index, P(s) there is singular to working precision.
    # s H'(s) falls a hundredfold between them for a proper model, and rises as much otherwise.
    grows = slopes[1] > max(10 * slopes[0], loop.target * estimator.status.scale.peak)
    refuse_unbounded(estimator.axis, at_zero=False, at_infinity=loop.decide(lambda: bool(grows)))
