"""Runs a method until a proved error bound meets the tolerance; see docs/mathematics.md."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from tanred.estimate.proved import Bound, Certificate
from tanred.estimate.residual import ResidualEstimator
from tanred.krylov.bound import Snapshot, snapshot
from tanred.krylov.rational import KrylovSpace
from tanred.reduction import certified_box
from tanred.reduction.adaptive import start, target_for
from tanred.reduction.goal import FLOOR, Goal, Reason, Stop
from tanred.reduction.loop import Loop
from tanred.reduction.verdict import Evidence, Outcome, verdict
from tanred.solvers.definiteness import proved_floor, proves_mass_semidefinite
from tanred.solvers.pencil import Pencil

Method = Callable[[Loop, Goal], Outcome]

# Tightening ends after PATIENCE rounds in a row that leave the bound above PROGRESS times its best.
PATIENCE, PROGRESS = 5, 0.9
EXTRA_STEPS = 3
NOT_DEFINITE = "−A could not be proved positive definite"


def run(loop: Loop, goal: Goal, method: Method) -> Outcome:
    """Run `method` and add a proved bound to its outcome, or a note on why there is none."""
    space = loop.space
    assert isinstance(space, KrylovSpace)
    if space.pencil.box.ranges:
        plain = method(loop, goal)
        over_box = _why_unsuited(space.pencil) or certified_box.run(loop, goal, method, plain)
        return _without_bound(plain, over_box) if isinstance(over_box, str) else over_box
    found = _why_unsuited(space.pencil) or _first_certificate(loop, space, goal)
    if isinstance(found, str):
        loop.after_round.clear()
        return _without_bound(method(loop, goal), found)
    outcome, bound = _tighten(loop, space, goal, method, found)
    if goal.tolerance:
        early_stop = Reason(Stop.NOT_PROVED) if outcome.reason.converged else outcome.reason
        proved = verdict(goal, outcome.compressed, Evidence(bound), early_stop).reason
        outcome.reason = proved if outcome.reason.converged else early_stop
        endless = np.isinf(loop.estimator.axis.top) and not loop.estimator.exact
        if bound > goal.tolerance and space.traits.algebraic and endless:
            outcome.notes.append("With a singular E the bound may need a band with a finite top.")
    if np.isinf(bound):
        return _without_bound(outcome, "no finite one was found over this band")
    return replace(outcome, bound=bound, error=min(outcome.error, bound))


def _without_bound(outcome: Outcome, reason: str) -> Outcome:
    note = f"No error bound is known: {reason}. The reported error is an estimate."
    return replace(outcome, notes=[*outcome.notes, note])


def _why_unsuited(pencil: Pencil) -> str | None:
    """Why the proof does not apply to this model, or None if it may."""
    reasons = {
        "the model is of second order": pencil.degree > 1,
        "the model is in discrete time": pencil.dt,
        "the model has coefficients of its own": not (pencil.form.is_plain or pencil.box.ranges),
        "a coefficient depends on s": "s" in pencil.form.names,
        "the model is complex": not pencil.real,
        "A or E is not symmetric": not pencil.symmetric,
        "−A or E is not positive semidefinite": not pencil.looks_definite,
        "an iterative solver cannot prove that the model is definite": pencil.solver.accuracy,
    }
    return next((reason for reason, applies in reasons.items() if applies), None)


def _first_certificate(loop: Loop, space: KrylovSpace, goal: Goal) -> Certificate | str:
    """Grow the basis as the plain run would, and prove definiteness; or say why there is none."""
    snapshots: list[Snapshot] = []
    if space.shifts and space.pool.definite is None:
        return "this solver does not tell whether a matrix is definite"
    if not loop.history.definite:
        return NOT_DEFINITE
    loop.after_round.append(partial(_record, loop, space, snapshots))
    start(loop, goal)
    if loop.resumed_shifts:
        loop.regain_factor()
    if not snapshots:
        return NOT_DEFINITE
    loop.grow(loop.target)
    space.shifts = []  # Frees the factors, since the proofs factor other matrices.
    with space.meter.stage("factor"):
        if not proves_mass_semidefinite(space.pencil):
            return "E, without its zero rows, could not be proved positive definite"
        floor = proved_floor(space.pencil, snapshots[-1].guess)
    return Certificate(snapshots, floor) if floor else NOT_DEFINITE


def _record(loop: Loop, space: KrylovSpace, snapshots: list[Snapshot]) -> None:
    """Measure the residuals with the current factors, if all their shifts are real and positive."""
    if not all(shift.real > 0 == shift.imag for shift in space.shifts):
        return
    status, top = loop.estimator.status, min(loop.estimator.axis.top, 100 * loop.estimator.highest)
    with space.meter.stage("certify"):
        wanted = loop.target * status.scale.peak
        if shot := snapshot(space.projection, space.pool, status.centre, top, wanted):
            snapshots.append(shot)


def _tighten(
    loop: Loop, space: KrylovSpace, goal: Goal, method: Method, certificate: Certificate
) -> tuple[Outcome, float]:
    """Lower the bound, and return the outcome with the lowest one.

    Each round enlarges the basis or the compressed model, whichever contributes more to the bound.
    """
    aim, outcome, estimator = goal, method(loop, goal), loop.estimator
    # An order sets no tolerance, so the bound aims at twice the estimated error.
    wanted = goal.tolerance or 2 * outcome.error
    best, idle = (outcome, np.inf), 0
    while True:
        with space.meter.stage("certify"):
            bound = loop.decide(partial(_bound, loop, certificate, outcome))
        idle = 0 if bound.error < PROGRESS * best[1] else idle + 1
        if bound.error < best[1]:
            best = outcome, bound.error
        if bound.error <= wanted or idle == PATIENCE or space.size >= space.limit:
            return best
        if bound.compression < (1 - ResidualEstimator.share) * wanted and not estimator.exact:
            loop.target = target_for(loop, wanted)
            shift = np.clip(bound.frequency, certificate.floor.rate, estimator.highest)
            loop.visit([complex(shift)])
            # The round stops as soon as the estimate meets the target, which it may have done from
            # the start. Extra steps make sure that the basis grows.
            space.extend(EXTRA_STEPS, estimator.aim)
            estimator.assess(new_shift=False)
            _record(loop, space, certificate.snapshots)
        elif aim.tolerance and outcome.reason.converged:
            aim = replace(aim, tolerance=max(PROGRESS * min(aim.tolerance, outcome.error), FLOOR))
            # The user never set this tighter tolerance, so missing it does not change the reason.
            outcome = replace(method(loop, aim), reason=outcome.reason)
        else:
            return best


def _bound(loop: Loop, certificate: Certificate, outcome: Outcome) -> Bound:
    return certificate.bound(outcome.compressed.system, loop.estimator.projection.schur)
