"""The adaptive method: grow a projection, compress it, and test the result."""

from dataclasses import replace
from functools import partial

from tanred.arrays import Array
from tanred.compress.protocol import Compressed
from tanred.reduction.goal import FLOOR, Goal, Reason, Stop
from tanred.reduction.loop import Loop
from tanred.reduction.passive import require_passive_structure
from tanred.reduction.poles import grow_and_judge_poles, near_band, refuse_improper
from tanred.reduction.verdict import Outcome, evidence_at_the_noise, evidence_on, verdict

# When an order is given, the first projection aims at this error. The error of its compression then
# shows how accurate the projection must be.
FIRST_GUESS = 1e-2
# This share of the tolerance is held back, since a maximum on a grid may be that much too low.
MARGIN = 0.03
# After a failed test the target is divided by TIGHTENING, for at most ATTEMPTS retries.
TIGHTENING, ATTEMPTS = 4, 8
SPURIOUS_POLES_AT_ONCE = 4


def target_for(loop: Loop, tolerance: float | None) -> float:
    """The relative error that the projection must reach for this tolerance."""
    return max(loop.estimator.share * (tolerance or FIRST_GUESS), FLOOR)


def start(loop: Loop, goal: Goal) -> None:
    """Run the first round, and refuse a model that is improper or cannot be kept passive."""
    loop.start(target_for(loop, goal.tolerance))
    refuse_improper(loop)
    if goal.passive:
        require_passive_structure(loop.space)


def run(loop: Loop, goal: Goal) -> Outcome:
    """Grow, compress and test until the goal is met or the loop must stop.

    It may be called again on the same loop, with a tighter goal.
    """
    estimator, target, failures = loop.estimator, target_for(loop, goal.tolerance), list[Outcome]()
    if not loop.started:
        start(loop, goal)
    while True:
        early_stop, spurious = grow_and_judge_poles(loop, target)
        at_noise = early_stop == Reason(Stop.NOISE_FLOOR)
        with loop.space.meter.stage("compress"):
            result = loop.decide(partial(_compress, loop, goal, spurious))
        wanted = goal.tolerance or max(result.error, FLOOR)
        if goal.order and not early_stop and estimator.error > 2 * target_for(loop, wanted):
            target = target_for(loop, wanted)
            continue
        if goal.order:
            # The residual bound replaces the closing test only if it is as low as this order needs.
            loop.target = min(loop.target, 2 * target_for(loop, wanted))
        too_large = result.error > wanted
        true_unstable = len(estimator.status.unstable) - len(spurious)
        spurious = spurious[near_band(estimator, spurious)]
        noisy = estimator.status.noise > wanted / 2
        if estimator.exact or noisy or (too_large and not spurious.size):
            early_stop = early_stop or Reason(Stop.NOISE_FLOOR)
        if (at_noise or noisy) and not estimator.exact:
            evidence = evidence_at_the_noise(loop, result)
        else:
            sure_to_fail = result.error + estimator.error > (goal.tolerance or float("inf"))
            evidence = evidence_on(loop, result, test=not sure_to_fail)
        outcome = verdict(goal, result, evidence, early_stop)
        if outcome.reason.converged:
            # A congruence keeps stability only for definite matrices.
            added_unstable = (
                result.unstable_poles > true_unstable and not loop.space.traits.keeps_terms
            )
            return replace(outcome, reason=Reason(Stop.UNSTABLE)) if added_unstable else outcome
        failures.append(outcome)
        if early_stop or len(failures) > ATTEMPTS:
            return replace(min(failures, key=lambda each: each.error), reason=outcome.reason)
        target = max(target / TIGHTENING, FLOOR)
        if too_large:
            # Spurious poles carry part of the response, so they cannot just be dropped. Shifts on
            # them make the projection find the true poles nearby.
            for pole in spurious[spurious.imag >= 0][:SPURIOUS_POLES_AT_ONCE]:
                loop.visit([complex(pole)], counts=False)
        elif evidence.frequency is not None:
            loop.visit([complex(estimator.axis.points(evidence.frequency))], counts=False)


def allowed_error(loop: Loop, goal: Goal) -> float:
    """The relative error that the compression may add to that of the projection."""
    spent = min(max(loop.estimator.error, loop.estimator.status.noise), 1.0)
    # When an order is given, this only decides which parts of the projection are negligible.
    left = (1 - MARGIN) * goal.tolerance - spent if goal.tolerance else 1e-5 * loop.target
    # A projection that has missed its target is not worth a much closer fit. The error stays small
    # if only rounding noise has used up the tolerance.
    least = max(min(spent, goal.tolerance) / 2, spent / 20) if goal.tolerance else 0.0
    return max(left, least, FLOOR)


def _compress(loop: Loop, goal: Goal, spurious: Array) -> Compressed:
    allowed = allowed_error(loop, goal)
    compressor = loop.plan.compressor(loop.estimator.reference(), spurious, allowed)
    return compressor.to_order(goal.order) if goal.order else compressor.to_error()
