"""The H2-optimal method: IRKA on the projection, which is refreshed at the mirrored poles.

A refresh factors the full model at mirror images of the result's poles. The run ends once the
optimality conditions still hold on the refreshed projection.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from tanred.arrays import Array, largest_gain
from tanred.compress.optimal import Optimizer, Optimum, no_h2_norm
from tanred.dense.small import SmallModel
from tanred.errors import InputError
from tanred.reduction.goal import FLOOR, Goal, Reason, Stop
from tanred.reduction.loop import Loop
from tanred.reduction.poles import grow_and_judge_poles, refuse_improper
from tanred.reduction.verdict import Outcome, evidence_on, verdict

# The projection may take this share of the tolerance.
SHARE = 0.02
# The optimality residual may be this share of the H2 error. It is orthogonal to the rest of the
# error, so it raises the error only by about half the square of this share.
OPTIMAL = 1e-2
# A residual below this share of the H2 norm is rounding, and always passes.
NOISE = 1e-10
# A refresh aims this many times below the projection's error, so that it uncovers what remains.
REFRESH_GAIN = 30
MAX_REFRESHES = 40
# In discrete time, the mirror image of a pole at 0 is taken no further out than this.
FURTHEST = 1e3


def run(loop: Loop, goal: Goal) -> Outcome:
    """Alternate IRKA and refreshes. It may be called again on the same loop with a tighter goal."""
    estimator, target = loop.estimator, max(SHARE * (goal.tolerance or 1e-1), FLOOR)
    _start(loop, target)
    optimum: Optimum | None = None
    refreshes = confirmations = 0
    while True:
        early_stop, spurious = grow_and_judge_poles(loop, target)
        with loop.space.meter.stage("compress"):
            optimum, residual, still_optimal = loop.decide(
                partial(_optimize, loop, goal, spurious, optimum)
            )
        result = optimum.compressed
        wanted = goal.tolerance or max(result.error, 1e3 * FLOOR)
        target = max(min(target, SHARE * wanted), FLOOR)
        confirmations = confirmations + 1 if still_optimal else 0
        # If the residuals bound the error at all frequencies, no resonance can have been missed,
        # and one refresh that confirms the optimum is enough.
        needed = 1 if estimator.bounds(2 * target) else 2
        confirmed = estimator.exact or (confirmations >= needed and estimator.error <= 2 * target)
        if estimator.exact:
            early_stop, residual = Reason(Stop.NOISE_FLOOR), 0.0
        elif refreshes == MAX_REFRESHES:
            early_stop = early_stop or Reason(Stop.STILL_MOVING, refreshes)
        iteration_failed = refreshes and not _is_optimal(optimum, optimum.residual)
        last = iteration_failed or estimator.exact or (early_stop and refreshes)
        if confirmed or last or loop.space.size >= loop.space.limit:
            outcome = verdict(goal, result, evidence_on(loop, result), early_stop)
            if outcome.reason.converged or last or early_stop:
                return _with_h2_figures(outcome, optimum, residual)
        refreshes += 1
        # Spurious poles may carry part of the response. Shifts on them bring in the true poles.
        stuck = spurious[spurious.imag >= 0] if result.error > wanted else spurious[:0]
        _refresh(
            loop, list(stuck) or loop.decide(partial(_worst_mirrored_poles, loop, optimum)), target
        )


def _start(loop: Loop, target: float) -> None:
    if not loop.estimator.axis.whole:
        raise InputError(
            "irka minimizes the H2 error, which covers all frequencies; leave out the band, "
            "or use the adaptive method"
        )
    if not loop.started:
        loop.start(target)
        try:
            refuse_improper(loop)
        except InputError:
            raise no_h2_norm("is improper") from None
    if loop.estimator.axis.tilt and not loop.space.traits.damping_ratio:
        raise no_h2_norm("has undamped poles")


def _optimize(
    loop: Loop, goal: Goal, spurious: Array, earlier: Optimum | None
) -> tuple[Optimum, float, bool]:
    """Run IRKA on the current projection.

    Returns the new optimum, the optimality residual of the `earlier` one on this projection, and
    whether the earlier one is confirmed as optimal.
    """
    optimizer = Optimizer(loop.estimator.reference(), spurious)
    judged = earlier and optimizer.judged(earlier)
    still_optimal = bool(judged and _is_optimal(judged, judged.residual))
    if goal.tolerance:
        allowed = max(0.99 * goal.tolerance - loop.estimator.error, goal.tolerance / 2, FLOOR)
        # The search over orders is repeated only if the earlier order no longer meets the goal.
        optimum = earlier and optimizer.to_order(earlier.compressed.system.order, earlier)
        if not (optimum and still_optimal and optimum.compressed.error <= allowed):
            optimum = optimizer.to_error(allowed, earlier)
    else:
        optimum = optimizer.to_order(goal.order or 0, earlier)
    if not judged:
        return optimum, optimum.error, False
    same = judged.compressed.system.order == optimum.compressed.system.order
    # A clearly lower error means that this is another local optimum, which is not yet confirmed.
    same &= optimum.error >= (1 - OPTIMAL) * judged.error - NOISE
    return optimum, judged.residual if same else optimum.error, still_optimal and same


def _is_optimal(optimum: Optimum, residual: float) -> bool:
    return residual <= max(OPTIMAL * optimum.error, NOISE)


def _worst_mirrored_poles(loop: Loop, optimum: Optimum) -> list[complex]:
    """The mirrored poles, those first at which the projection likely adds most to the H2 error."""
    points, weights = _mirrored_poles(optimum)
    if not len(points):
        return []
    right, left = loop.estimator.residuals(points)
    scores = weights * largest_gain(right) * largest_gain(left)
    return [complex(point) for point in points[np.argsort(-scores)]]


def _mirrored_poles(optimum: Optimum) -> tuple[Array, Array]:
    """The mirrored poles s, and ‖Ĥ(s) − D‖ √(Re s) for each: its weight in the H2 norm."""
    small = optimum.compressed.small
    assert isinstance(small, SmallModel)
    poles = small.poles[small.poles.imag >= 0] if small.real else small.poles
    if small.axis.dt:
        points = np.exp(1j * np.angle(poles)) / np.maximum(np.abs(poles), 1 / FURTHEST)
        points = np.where(poles.imag == 0, points.real, points)
        widths = np.abs(points) ** 2 - 1
    else:
        points, widths = -poles.conj(), np.abs(poles.real)
    sizes = np.linalg.norm(small.response(points) - small.D, axis=(1, 2))
    return points, sizes * np.sqrt(widths)


def _refresh(loop: Loop, points: list[complex], target: float) -> None:
    loop.target = max(min(loop.estimator.error, target) / REFRESH_GAIN, FLOOR)
    if points:
        loop.visit([complex(point) for point in points[: loop.space.width]], counts=False)
    else:
        loop.visit(loop.estimator.next_shifts(np.inf))


def _with_h2_figures(outcome: Outcome, optimum: Optimum, moved: float) -> Outcome:
    """Add the note on the H2 error. `moved` is the optimality residual after the last refresh."""
    residual = max(optimum.residual, moved)
    if outcome.reason.converged and not _is_optimal(optimum, residual):
        outcome.reason = Reason(Stop.NOT_OPTIMAL)
    note = (
        f"The relative H2 error is about {optimum.error:.3e}. "
        f"The optimality residual, on the same scale, is about {residual:.1e}."
    )
    return replace(outcome, notes=[note])
