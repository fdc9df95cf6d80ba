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

# For an order, the first projection aims at this error; its compression then shows what is needed.
FIRST_GUESS = 1e-2
# The maximum between the points of a grid may be off by up to this share.
MARGIN = 0.03
# After a failed test the projection aims this much lower, so many times at most.
TIGHTENING, ATTEMPTS = 4, 8
SPURIOUS_POLES_AT_ONCE = 4


def target_for(loop: Loop, tolerance: float | None) -> float:
    return max(loop.estimator.share * (tolerance or FIRST_GUESS), FLOOR)


def start(loop: Loop, goal: Goal) -> None:
    """The first round, and the refusals that it makes possible."""
    loop.start(target_for(loop, goal.tolerance))
    refuse_improper(loop)
    if goal.passive:
        require_passive_structure(loop.space)


def run(loop: Loop, goal: Goal) -> Outcome:
    """May be called again on the same loop, with a tighter goal."""
    estimator, target, failures = loop.estimator, target_for(loop, goal.tolerance), list[Outcome]()
    if not loop.started:
        start(loop, goal)
    while True:
        obstacle, spurious = grow_and_judge_poles(loop, target)
        at_noise = obstacle == Reason(Stop.NOISE_FLOOR)
        with loop.space.meter.stage("compress"):
            result = loop.decide(partial(_compress, loop, goal, spurious))
        wanted = goal.tolerance or max(result.error, FLOOR)
        if goal.order and not obstacle and estimator.error > 2 * target_for(loop, wanted):
            target = target_for(loop, wanted)
            continue
        if goal.order:  # A bound spares the test only if it is as low as this order needs.
            loop.target = min(loop.target, 2 * target_for(loop, wanted))
        too_large = result.error > wanted
        lasting = len(estimator.status.unstable) - len(spurious)
        spurious = spurious[near_band(estimator, spurious)]
        noisy = estimator.status.noise > wanted / 2
        if estimator.exact or noisy or (too_large and not spurious.size):
            obstacle = obstacle or Reason(Stop.NOISE_FLOOR)
        if (at_noise or noisy) and not estimator.exact:
            evidence = evidence_at_the_noise(loop, result)
        else:
            hopeless = result.error + estimator.error > (goal.tolerance or float("inf"))
            evidence = evidence_on(loop, result, test=not hopeless)
        outcome = verdict(goal, result, evidence, obstacle)
        if outcome.reason.converged:
            # A congruence keeps stability only for definite matrices.
            gained = result.unstable_poles > lasting and not loop.space.traits.keeps_terms
            return replace(outcome, reason=Reason(Stop.UNSTABLE)) if gained else outcome
        failures.append(outcome)
        if obstacle or len(failures) > ATTEMPTS:
            return replace(min(failures, key=lambda each: each.error), reason=outcome.reason)
        target = max(target / TIGHTENING, FLOOR)
        if too_large:
            # Spurious poles carry part of the response; shifts at them put true ones there.
            for pole in spurious[spurious.imag >= 0][:SPURIOUS_POLES_AT_ONCE]:
                loop.visit([complex(pole)], counts=False)
        elif evidence.frequency is not None:
            loop.visit([complex(estimator.axis.points(evidence.frequency))], counts=False)


def allowed_error(loop: Loop, goal: Goal) -> float:
    """What the projection leaves of the tolerance for the compression."""
    spent = min(max(loop.estimator.error, loop.estimator.status.noise), 1.0)
    # For an order, this only tells which parts of the projection are too small to keep.
    left = (1 - MARGIN) * goal.tolerance - spent if goal.tolerance else 1e-5 * loop.target
    # A projection that is far off deserves no close fit, unless that is only its noise.
    least = max(min(spent, goal.tolerance) / 2, spent / 20) if goal.tolerance else 0.0
    return max(left, least, FLOOR)


def _compress(loop: Loop, goal: Goal, spurious: Array) -> Compressed:
    allowed = allowed_error(loop, goal)
    compressor = loop.plan.compressor(loop.estimator.reference(), spurious, allowed)
    return compressor.to_order(goal.order) if goal.order else compressor.to_error()
