"""From the outcome of a method to the result that a user gets."""

import numpy as np

from tanred.arrays import largest_gain
from tanred.dense.reference import Reference
from tanred.dense.sums import Sums
from tanred.models.measure import Measure
from tanred.models.model import Model
from tanred.parallel.meter import peak_memory_mb
from tanred.reduction import mirror
from tanred.reduction.coefficients import is_real_valued
from tanred.reduction.goal import Stop
from tanred.reduction.loop import Loop
from tanred.reduction.result import Curves, Report, Result
from tanred.reduction.verdict import Outcome
from tanred.solvers.petsc.unused import option_notes
from tanred.systems.term_system import TermSystem

# The plotted responses are thinned to about this many numbers each.
CURVE_ENTRIES = 4 * 10**6
# Under the peak measure, an input-output pair gets a note if its own relative error exceeds this.
LOST_PAIR = 0.1
NAMED_PAIRS = 4


def result_of(loop: Loop, outcome: Outcome, model: Model | None, bases: bool) -> Result:
    space, axis, request = loop.space, loop.estimator.axis, loop.plan.request
    compressed, meter = outcome.compressed, space.meter
    if isinstance(sums := compressed.system, Sums):
        assert isinstance(model, TermSystem)
        outputs = [each.T for each in sums.outputs]
        compressed.system = model._with_matrices(sums.terms, sums.inputs, outputs, sums.feedthrough)
    for small in filter(None, (compressed.system, compressed.structure)) if model else ():
        assert model
        small.input_names, small.output_names = model.input_names, model.output_names
    with meter.stage("compress"):
        V, Z = space.lift(compressed.right, compressed.left) if bases else (None, None)
        curves, on_measure = loop.decide(lambda: _curves_and_notes(loop, outcome))
    notes = [*(model.notes if model else ()), *on_measure, *_notes(loop, outcome), *outcome.notes]
    notes += filter(None, [space.traits.solver_reason, *space.ranks.decide(option_notes)])
    report = Report(
        order=compressed.system._state_count,
        converged=outcome.reason.converged,
        stop_reason=str(outcome.reason),
        stop=outcome.reason.stop.name.lower(),
        error_estimate=float(outcome.error),
        error_bound=outcome.bound,
        tolerance=request.goal.tolerance,
        relative_to=request.relative_to,
        band=None if axis.whole else (axis.lo, axis.hi),
        method=request.method,
        plan=loop.plan.description,
        passive=request.goal.passive,
        full_order=space.traits.order,
        intermediate_order=outcome.reference.model.size if outcome.reference else space.size,
        unstable_poles=compressed.unstable_poles,
        factorizations=space.work.factorizations,
        solves=space.work.solves,
        solver=space.traits.solver,
        ranks=space.ranks.size,
        seconds=meter.seconds,
        stage_seconds=meter.stages,
        peak_memory_mb=float(space.ranks.max(peak_memory_mb())),
        notes=notes,
        worst_value=outcome.worst_value,
    )
    structure = compressed.structure if request.goal.second_order else None
    return Result(compressed.system, report, V, Z, curves, structure)


def _notes(loop: Loop, outcome: Outcome) -> list[str]:
    system, unstable = outcome.compressed.system, outcome.compressed.unstable_poles
    goal, tilt, notes = loop.plan.request.goal, loop.estimator.axis.tilt, []
    if loop.resumed_shifts:
        notes.append(f"Resumed from a checkpoint with {loop.resumed_shifts} point(s).")
    if reused := loop.plan.reused_shifts:
        notes.append(f"Went on from the {reused} point(s) of an earlier reduction.")
    if tilt and not loop.space.traits.damping_ratio:
        notes.append(
            "The model has undamped poles, at which the response is infinite. The error is "
            f"measured at s = (i + {tilt:g}) ω, as if they had that damping ratio."
        )
    if system._form.is_plain and not system.E.any(axis=0).all():
        notes.append("The result has a singular E, for a constant or growing part of the response.")
    if not system.order:
        notes.append(
            "No state links the inputs to the outputs at this accuracy: the response is D."
        )
    elif goal.order and system._state_count < goal.order:
        notes.append(
            f"Order {goal.order} was asked for, but no more than {system._state_count} states "
            "improve the model."
        )
    if outcome.reason.stop in (Stop.NOISE_FLOOR, Stop.STALLED):
        notes.append(
            f"This model allows an accuracy of about {outcome.error:.1e}; ask for no more."
        )
    if loop.space.traits.hysteretic:
        notes.append(
            "A complex stiffness has no causal time response, and half of its poles are mirror "
            "images. The result is for positive frequencies; do not simulate it in time."
        )
    elif isinstance(system, TermSystem) and not is_real_valued(
        system._form, loop.estimator.scales.centre, system.parameters
    ):
        notes.append(
            "A complex coefficient, such as a loss factor, has no causal time response. The result "
            "is for positive frequencies."
        )
    elif outcome.compressed.unstable_at:
        notes.append("If the model itself is unstable there, narrow the ranges of its parameters.")
    elif unstable and unstable == system.order:
        notes.append(mirror.NOTE)
    elif unstable:
        notes.append(f"The model has {unstable} unstable pole(s); the result keeps them.")
    return notes


def _curves_and_notes(loop: Loop, outcome: Outcome) -> tuple[Curves, list[str]]:
    reference, compressed = outcome.reference or loop.estimator.reference(), outcome.compressed
    grid = reference.grid_with(compressed.small)
    grid = grid[:: 1 + len(grid) * compressed.system.D.size // CURVE_ENTRIES]
    values = compressed.singular_values
    curves = Curves(
        grid,
        reference.model(grid),
        compressed.small(grid),
        np.abs(loop.estimator.axis.rates(np.array(loop.history.shifts))),
        values / values.max(initial=1e-300),
        reference.scale,
        compressed.family,
    )
    return curves, _notes_on_weak_response(reference, curves, compressed.system)


def _notes_on_weak_response(reference: Reference, curves: Curves, system: Model) -> list[str]:
    """Notes on weak parts of the response that the chosen error measure does not hold closely."""
    measure, values = reference.measure, curves.reference
    if weak := reference.scale.held_to_noise(values):
        where = f"{weak} pair(s)" if measure.name == "pair" else "part of the band"
        return [
            f"In {where} the response is near the noise of the solves, {measure.noise:.0e} of the "
            "peak, and is held to that."
        ]
    if measure.name != "peak" or system.D.size == 1 or not largest_gain(values).any():
        return []
    peaks = Measure("pair", LOST_PAIR, measure.noise).scale(values, reference.scale.peak)
    errors = (np.abs(values - curves.reduced) / peaks.gains(values).clip(1e-300)).max(axis=0)
    if not (lost := np.argwhere(errors > LOST_PAIR)).size:
        return []
    inputs = system.input_names or [f"input {k + 1}" for k in range(errors.shape[1])]
    outputs = system.output_names or [f"output {k + 1}" for k in range(len(errors))]
    lost = lost[np.argsort(-errors[tuple(lost.T)], kind="stable")]
    names = [f"{inputs[j]} to {outputs[i]} by {errors[i, j]:.0%}" for i, j in lost[:NAMED_PAIRS]]
    more = f", and {len(lost) - NAMED_PAIRS} more" * (len(lost) > NAMED_PAIRS)
    return [
        f"Weak pairs are off against their own peaks: {', '.join(names)}{more}. To hold each pair "
        'to the tolerance, use --relative-to pair (relative_to="pair").'
    ]
