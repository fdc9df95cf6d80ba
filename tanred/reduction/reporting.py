"""From the outcome of a method to the result that a user gets."""

import numpy as np

from tanred.arrays import Array
from tanred.compress.balanced import Compressed
from tanred.parallel.ranks import times
from tanred.reduction import mirror
from tanred.reduction.adaptive import Goal, Outcome
from tanred.reduction.meter import peak_memory_mb
from tanred.reduction.result import Curves, Report, Result
from tanred.reduction.search import Search
from tanred.systems.model import Model

CURVE_ENTRIES = 4 * 10**6


def result_of(
    model: Model, method: str, goal: Goal, search: Search, outcome: Outcome, bases: bool
) -> Result:
    pencil, axis, meter = search.pencil, search.axis, search.meter
    compressed, projection = outcome.compressed, search.projection
    with meter.stage("compress"):
        V, Z = _bases(search, compressed) if bases else (None, None)
        curves = pencil.rows.ranks.decide(lambda: _curves(search, outcome))
    for small in filter(None, (compressed.system, compressed.structure)):
        small.input_names, small.output_names = model.input_names, model.output_names
    report = Report(
        order=compressed.system.order,
        converged=not outcome.obstacle,
        stop_reason=outcome.obstacle or ("order reached" if goal.order else "tolerance met"),
        error_estimate=float(outcome.error),
        error_bound=outcome.bound,
        tolerance=goal.tolerance,
        band=None if axis.whole else (axis.lo, axis.hi),
        method=method,
        passive=goal.passive,
        full_order=model.order,
        intermediate_order=len(outcome.reference.B) if outcome.reference else projection.size,
        unstable_poles=compressed.unstable_poles,
        factorizations=pencil.work.factorizations,
        solves=pencil.work.solves,
        solver=pencil.solver.name,
        ranks=pencil.rows.ranks.size,
        seconds=meter.seconds,
        stage_seconds=meter.stages,
        peak_memory_mb=float(pencil.rows.ranks.max(peak_memory_mb())),
        notes=[*model.notes, *_notes(goal, outcome, search), *outcome.notes],
    )
    return Result(compressed.system, report, V, Z, curves, compressed.structure)


def _bases(search: Search, compressed: Compressed) -> tuple[Array, Array]:
    pencil, projection = search.pencil, search.projection
    size = compressed.left.shape[1]  # the test has since added vectors
    V = times(projection.V.vectors[:, :size], compressed.right[:size])
    Z = times(projection.Z.vectors[:, :size], compressed.left.T)
    return pencil.right[:, None] * V, pencil.left[:, None] * Z


def _notes(goal: Goal, outcome: Outcome, search: Search) -> list[str]:
    system, unstable = outcome.compressed.system, outcome.compressed.unstable_poles
    notes = []
    if search.resumed_points:
        notes.append(f"Resumed from a checkpoint with {search.resumed_points} point(s).")
    if search.axis.tilt and not search.pencil.damping_ratio:
        notes.append(
            "The model has undamped poles, at which the response is infinite. The error is "
            f"measured at s = (i + {search.axis.tilt:g}) ω, as if they had that damping ratio."
        )
    if not system.E.any(axis=0).all():
        notes.append("The result has a singular E, for a constant or growing part of the response.")
    if not system.order:
        notes.append(
            "No state links the inputs to the outputs at this accuracy: the response is D."
        )
    elif goal.order and system.order < goal.order:
        notes.append(
            f"Order {goal.order} was asked for, but no more than {system.order} states "
            "improve the model."
        )
    if unstable and unstable == system.order:
        notes.append(mirror.NOTE)
    elif unstable:
        notes.append(f"The model has {unstable} unstable pole(s); the result keeps them.")
    return notes


def _curves(search: Search, outcome: Outcome) -> Curves:
    model, compressed = outcome.reference or search.monitor.reference(), outcome.compressed
    grid = model.grid_with(compressed.small)
    grid = grid[:: 1 + len(grid) * model.D.size // CURVE_ENTRIES]
    values = compressed.singular_values
    points = np.abs(search.axis.rates(np.array(search.history.points)))
    return Curves(
        grid, model(grid), compressed.small(grid), points, values / values.max(initial=1e-300)
    )
