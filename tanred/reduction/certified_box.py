"""Tightens a result with parameters until a bound over the whole box meets the tolerance."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tanred.dense.sums import Sums
from tanred.estimate.cell import DEGREES
from tanred.estimate.cover import Shortfall, bound_over_box
from tanred.krylov.dual_norms import Galerkin, ResidualColumns
from tanred.krylov.rational import KrylovSpace
from tanred.reduction.goal import FLOOR, Goal, Reason, Stop
from tanred.reduction.loop import Loop
from tanred.reduction.verdict import Evidence, Outcome, verdict
from tanred.solvers.semidefinite import Weights, doubt_on_matrices, doubt_on_signs

MOST_PARAMETERS, MOST_WEIGHTS = 3, len(DEGREES) - 1
# The result is tightened at most ROUNDS times. Each round divides the error by the bound's excess
# and multiplies it by MARGIN, but divides it by no more than MOST_TIGHTENING.
ROUNDS, MARGIN, MOST_TIGHTENING = 4, 0.5, 30
# Without a tolerance the bound aims at LOOSENESS times the estimate. An aim below LEAST_AIM would
# take too many cells.
LOOSENESS, LEAST_AIM = 4, 1e-6
# Matrices with a smaller relative difference are equal up to rounding.
SAME_MATRIX = 1e-9


def run(
    loop: Loop, goal: Goal, method: Callable[[Loop, Goal], Outcome], outcome: Outcome
) -> Outcome | str:
    """Add a bound to an uncertified `outcome`, or return the reason why there is none."""
    space = loop.space
    assert isinstance(space, KrylovSpace)
    weights = Weights.of(space.pencil)
    if objection := _why_not_provable(loop, space, weights):
        return objection
    for remaining in reversed(range(ROUNDS + 1)):
        strict = bool(remaining and goal.tolerance and outcome.reason.converged)
        aim = goal.tolerance or max(LOOSENESS * outcome.error, LEAST_AIM)
        found = _bound(loop, space, weights, outcome, aim, strict)
        if not isinstance(found, Shortfall):
            break
        share = max(MARGIN / found.excess, 1 / MOST_TIGHTENING)
        tighter = method(loop, replace(goal, tolerance=max(share * outcome.error, FLOOR)))
        if not tighter.error < outcome.error:
            found = _bound(loop, space, weights, outcome, aim, strict=False)
            break
        # The user never set this tighter tolerance, so missing it does not change the reason.
        outcome = replace(tighter, reason=outcome.reason)
    assert not isinstance(found, Shortfall)
    if isinstance(found, str):
        return found
    reason = outcome.reason
    if goal.tolerance and reason.converged:
        reason = verdict(goal, outcome.compressed, Evidence(found), Reason(Stop.NOT_PROVED)).reason
    return replace(outcome, reason=reason, bound=found, error=min(outcome.error, found))


def _why_not_provable(loop: Loop, space: KrylovSpace, weights: Weights) -> str | None:
    """Why the proof does not apply to this model, or None once its assumptions are proved."""
    pencil, form = space.pencil, space.pencil.form
    if form.inputs.names | form.outputs.names | form.feedthrough.names:
        return "B, C or D depends on a parameter"
    if len(weights.box.ranges) > MOST_PARAMETERS:
        return f"the proof is limited to {MOST_PARAMETERS} parameters"
    varying = weights.of_mass | [bool(factor) for factor in weights.factors]
    if varying.sum() > MOST_WEIGHTS:
        return (
            f"the proof is limited to {MOST_WEIGHTS} different coefficients, counting those of E "
            "and those of A that vary"
        )
    if objection := loop.decide(lambda: doubt_on_signs(weights)):
        return objection
    massless = pencil.pattern.sums(np.abs(weights.matrix(pencil, 1.0 * weights.of_mass))) == 0
    touched = np.hstack([*pencil.inputs, *pencil.outputs])[massless]
    if np.isinf(loop.estimator.axis.top) and not pencil.pattern.everywhere(touched == 0):
        return "a port touches a massless state, so the proof needs a band with a finite top"
    if space.shifts and all(space.pool.real) and space.pool.definite is None:
        return "this solver does not tell whether a matrix is definite"
    space.shifts = []  # Frees the factors, since the proofs factor other matrices.
    with space.meter.stage("factor"):
        return doubt_on_matrices(pencil, weights)


def _bound(
    loop: Loop, space: KrylovSpace, weights: Weights, outcome: Outcome, aim: float, strict: bool
) -> float | Shortfall | str:
    result, axis = outcome.compressed, loop.estimator.axis
    if not result.system.size:
        return "the result has no states"
    space.shifts = []
    with space.meter.stage("certify"):
        basis = space.projection.V.vectors[:, : len(result.right)] @ result.right
        columns = ResidualColumns(space.pencil, weights, basis)
        if not loop.decide(lambda: _is_projection(result.system, columns.galerkin, weights)):
            return "the result is not a Galerkin projection of the model"
        return bound_over_box(space.ranks, columns, weights, (axis.lo, axis.hi), aim, strict)


def _is_projection(system: Sums, small: Galerkin, weights: Weights) -> bool:
    """The proof is for the projection, so the result must be the same up to rounding."""
    form, (right, left) = system.form, small.sides
    pairs = [
        *zip(np.tensordot(weights.mixes, np.array(system.terms), 1), small.terms, strict=True),
        (form.inputs.sum(system.inputs, 0j), small.ports[:, right]),
        (form.outputs.sum(system.outputs, 0j), small.ports[:, left]),
    ]
    return all(np.linalg.norm(x - y) <= SAME_MATRIX * np.linalg.norm(y) for x, y in pairs)
