"""Runs a method until a proved bound on its error meets the tolerance; see docs/bound.md."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from tanred.krylov.bound import Snapshot, snapshot
from tanred.reduction.adaptive import DEFINITE_SHARE, FLOOR, SHARE, Goal, Outcome
from tanred.reduction.certificate import Certificate, Verdict
from tanred.reduction.passive import require_passive_structure
from tanred.reduction.poles import refuse_improper
from tanred.reduction.search import Search
from tanred.solvers.definiteness import proved_floor, proves_mass_semidefinite
from tanred.solvers.pencil import Pencil

Method = Callable[[Search, Goal], Outcome]

# The work ends after this many rounds in a row that leave the bound above PROGRESS of the best.
PATIENCE, PROGRESS = 5, 0.9
EXTRA_STEPS = 3
NOT_DEFINITE = "−A could not be proved positive definite"


def run(search: Search, goal: Goal, method: Method) -> Outcome:
    snapshots: list[Snapshot] = []
    reason = _unsuited(search.pencil)
    found = reason or _first_certificate(search, goal, snapshots)
    if isinstance(found, str):
        return _without_bound(method(search, goal), found)
    outcome, bound = _tighten(search, goal, method, found)
    if goal.tolerance and bound > goal.tolerance:
        outcome.obstacle = outcome.obstacle or "the bound could not be brought to the tolerance"
        if search.pencil.algebraic and np.isinf(search.axis.top) and not search.exact:
            outcome.notes.append("With a singular E the bound may need a band with a finite top.")
    if np.isinf(bound):
        return _without_bound(outcome, "no finite one was found over this band")
    return replace(outcome, bound=bound, error=min(outcome.error, bound))


def _without_bound(outcome: Outcome, reason: str) -> Outcome:
    note = f"No error bound is known: {reason}. The reported error is an estimate."
    return replace(outcome, notes=[*outcome.notes, note])


def _unsuited(pencil: Pencil) -> str | None:
    reasons = {
        "the model is of second order": pencil.degree > 1,
        "the model is in discrete time": pencil.dt,
        "the model is complex": not pencil.real,
        "A or E is not symmetric": not pencil.symmetric,
        "−A or E is not positive semidefinite": not pencil.looks_definite,
        "an iterative solver cannot prove that the model is definite": pencil.solver.accuracy,
    }
    return next((reason for reason, applies in reasons.items() if applies), None)


def _first_certificate(search: Search, goal: Goal, snapshots: list[Snapshot]) -> Certificate | str:
    """Grow the basis as the plain run would, and prove definiteness; or say why there is none."""
    target = _target(search, goal.tolerance or 1e-2)
    search.start(target)
    if search.history.definite:
        if search.resumed_points:  # a checkpoint holds no factor
            search.visit([complex(search.status.centre)])
        _record(search, snapshots)
    refuse_improper(search)
    if goal.passive:
        require_passive_structure(search)
    if search.team.points and search.team.definite is None:
        return "this solver does not tell whether a matrix is definite"
    if not snapshots:
        return NOT_DEFINITE
    _grow(search, target, snapshots)
    with search.meter.stage("factor"):
        if not proves_mass_semidefinite(search.pencil):
            return "E, without its zero rows, could not be proved positive definite"
        floor = proved_floor(search.pencil, snapshots[-1].guess)
    return Certificate(snapshots, floor) if floor else NOT_DEFINITE


def _target(search: Search, tolerance: float) -> float:
    return max((DEFINITE_SHARE if search.uses_residuals else SHARE) * tolerance, FLOOR)


def _grow(search: Search, target: float, snapshots: list[Snapshot]) -> None:
    """`search.converge`, but each factor measures the residuals before it is freed."""
    search.target = target
    while search.error > target and not search.obstacle():
        search.advance()
        _record(search, snapshots)


def _record(search: Search, snapshots: list[Snapshot]) -> None:
    if not all(point.real > 0 == point.imag for point in search.team.points):
        return
    status, top = search.status, min(search.axis.top, 100 * _highest_point(search))
    with search.meter.stage("certify"):
        wanted = search.target * status.peak
        if shot := snapshot(search.projection, search.team, status.centre, top, wanted):
            snapshots.append(shot)


def _highest_point(search: Search) -> float:
    return 10 * max(search.scales.fastest, search.axis.bottom)


def _tighten(
    search: Search, goal: Goal, method: Method, certificate: Certificate
) -> tuple[Outcome, float]:
    """Enlarge the basis or the result, whichever holds the bound up; return the best found."""
    aim, outcome = goal, method(search, goal)
    # For an order there is nothing to meet, but the bound should be of the size of the error.
    wanted = goal.tolerance or 2 * outcome.error
    best, idle = (outcome, np.inf), 0
    while True:
        with search.meter.stage("certify"):
            verdict = search.decide(partial(_verdict, search, certificate, outcome))
        idle = 0 if verdict.bound < PROGRESS * best[1] else idle + 1
        if verdict.bound < best[1]:
            best = outcome, verdict.bound
        if verdict.bound <= wanted or idle == PATIENCE or search.stepper.full:
            return best
        if verdict.compression < (1 - DEFINITE_SHARE) * wanted and not search.exact:
            _refine(search, certificate, verdict.frequency, _target(search, wanted))
        elif aim.tolerance and not outcome.obstacle:
            tolerance = max(PROGRESS * min(aim.tolerance, outcome.error), FLOOR)
            aim = replace(aim, tolerance=tolerance)
            _grow(search, _target(search, tolerance), certificate.snapshots)
            # The bound alone decides, not whether a goal was met that the user never set.
            outcome = replace(method(search, aim), obstacle=None)
        else:
            return best


def _verdict(search: Search, certificate: Certificate, outcome: Outcome) -> Verdict:
    return certificate.verdict(outcome.compressed.system, search.monitor.model)


def _refine(search: Search, certificate: Certificate, frequency: float, target: float) -> None:
    """One more point, where the bound is largest."""
    search.target = target
    search.visit([complex(min(max(frequency, certificate.floor.rate), _highest_point(search)))])
    # The visit ends once the estimate is met, which it may have been all along.
    search.stepper.take_steps(EXTRA_STEPS)
    search.stepper.assess(new_point=False)
    _record(search, certificate.snapshots)
