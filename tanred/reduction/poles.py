"""Tells the true unstable, marginal and infinite poles of a projection from spurious ones."""

from functools import partial

import numpy as np

from tanred.arrays import Array
from tanred.dense.stability import refuse_unbounded
from tanred.errors import SingularError
from tanred.estimate.base import Estimator
from tanred.estimate.rounding import TRUE_POLE, UNIT
from tanred.krylov.projected import Projected
from tanred.reduction.goal import Reason
from tanred.reduction.loop import Loop

# A pole whose relative residual is between TRUE_POLE and this is doubtful; above, it is spurious.
SPURIOUS_POLE = 0.3
# At most this many rounds go to doubtful poles each time that they are judged.
MOST_VISITS = 20
# A pole more than this many times outside the band gets no shift.
BAND_MARGIN = 3


def grow_and_judge_poles(loop: Loop, target: float) -> tuple[Reason | None, Array]:
    """Grow to `target`. Return the reason if the loop stopped early, and the spurious poles."""
    while True:
        early_stop = loop.grow(target)
        spurious = spurious_poles(loop)  # Its extra shifts may reveal a larger error.
        if early_stop or not loop.estimator.error > target:
            return early_stop, spurious


def spurious_poles(loop: Loop) -> Array:
    """The unstable or marginal poles of the projection that the full model does not have.

    Each doubtful pole gets a shift beside it: a true pole then converges, and a spurious one moves.
    """
    estimator, real, visits = loop.estimator, loop.space.traits.real, 0
    while not (estimator.exact or loop.space.traits.keeps_terms):
        poles = estimator.status.unstable
        poles = poles[poles.imag >= 0] if real else poles
        if loop.space.traits.proportional:
            # Ritz values of a definite structure lie above the true ones, so poles near 0 are true.
            poles = poles[np.abs(poles) > estimator.status.slowest / 2]
        with loop.space.meter.stage("estimate"):
            residuals = loop.decide(partial(_residuals, estimator, loop.space.projected(), poles))
        doubtful = (residuals > TRUE_POLE) & (residuals < SPURIOUS_POLE)
        remote, doubtful = (
            doubtful & ~near_band(estimator, poles),
            doubtful & near_band(estimator, poles),
        )
        if not doubtful.any() or visits == MOST_VISITS or loop.stop_reason():
            # A doubtful pole far from the band does no harm to the response if it is made stable.
            remote &= np.abs(estimator.axis.rates(poles)) > estimator.status.slowest / 2
            spurious = poles[remote | (residuals > np.sqrt(TRUE_POLE * SPURIOUS_POLE))]
            return np.append(spurious, spurious[spurious.imag > 0].conj()) if real else spurious
        visits += 1
        chosen = poles[doubtful][residuals[doubtful].argsort()][: loop.space.width]
        loop.visit([complex(p + 0.01 * _distance(estimator, p)) for p in chosen], counts=False)
    return np.zeros(0)


def near_band(estimator: Estimator, poles: Array) -> Array:
    """A mask of the poles that are near enough to the band to be worth a factorization."""
    axis = estimator.axis
    sizes = np.abs(axis.rates(poles))
    return (axis.bottom / BAND_MARGIN <= sizes) & (sizes <= BAND_MARGIN * axis.top)


def _residuals(estimator: Estimator, projected: Projected, poles: Array) -> Array:
    return np.array([projected.pole_residual(pole, _distance(estimator, pole)) for pole in poles])


def _distance(estimator: Estimator, pole: complex) -> float:
    """The pole's distance from the axis, but no less than a small share of its size."""
    dt = estimator.axis.dt
    slowest = estimator.status.slowest * (dt or 1)
    size = abs(pole - 1) if dt else abs(pole)
    floor = UNIT * size if size > slowest / 2 else 0.1 * slowest
    return max(abs(pole) - 1 if dt else pole.real, floor)


def refuse_improper(loop: Loop) -> None:
    """Refuse a response that grows without bound, judged at two points far above the poles.

    With algebraic equations of high index, P(s) is singular to working precision there. The highest
    two points at which it is regular are then used.
    """
    estimator, slopes = loop.estimator, list[float]()
    if np.isinf(estimator.scales.far) or np.isfinite(estimator.axis.top):
        return
    point = 10 * estimator.scales.far
    # Rounding can raise the centre, so the second point is taken even if it lies below that.
    while len(slopes) == 1 or (not slopes and point > estimator.scales.centre):
        try:
            loop.space.factor([estimator.point(complex(point))])
            slopes.append(loop.space.slope())
        except SingularError:
            slopes.clear()
        point /= 10
    # As s grows tenfold, s H'(s) falls tenfold for a proper model and rises tenfold otherwise. If
    # only low points were regular, a response that has not begun to fall counts as growing.
    rise = 0.3 if loop.space.traits.mixed and point < estimator.scales.far / 20 else 3
    least = estimator.measure.tolerance * estimator.status.scale.peak / 10
    grows = len(slopes) == 2 and slopes[0] > max(rise * slopes[1], least)
    refuse_unbounded(estimator.axis, at_zero=False, at_infinity=loop.decide(lambda: bool(grows)))
