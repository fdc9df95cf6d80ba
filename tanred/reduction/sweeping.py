"""The response of any model at many frequencies, by the cheaper of solving and reducing."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tanred.arrays import Array, largest_gain
from tanred.errors import InputError, SingularError
from tanred.models.axis import Axis
from tanred.models.measure import Measure
from tanred.models.model import Model
from tanred.models.values import require_values
from tanred.reduction import reduction
from tanred.reduction.goal import checked_tolerance
from tanred.reduction.result import Report
from tanred.solvers.pencil import Pencil
from tanred.systems.linear import SMALL_SPARSE

DEFAULT_POINTS = 401
MAX_VALUES = 10**7
# A reduction with its closing test takes about this many factorizations.
FEW_POINTS = 10
# A decomposed response is compared with direct solves at this many spread frequencies.
SPOT_CHECKS = 6
# The share of the tolerance that rounding in a decomposition may take.
ROUNDING_SHARE = 1e-2


@dataclass
class Sweep:
    frequencies: Array  # rad/s
    values: Array  # frequencies x outputs x inputs
    report: Report | None = None  # of the reduction, if there was one
    notes: list[str] = field(default_factory=list)

    @property
    def converged(self) -> bool:
        return self.report is None or self.report.converged


def spaced(model: Model, band: Any, points: int) -> Array:
    """Frequencies over a finite band: logarithmic, or linear if it starts at 0 or below."""
    most = MAX_VALUES // model.D.size
    if not isinstance(points, int | np.integer) or not 2 <= points <= most:
        raise InputError(f"give from 2 to {most:,} points, not {points}")
    is_complex = model._rows.ranks.max(int(not model._is_real()))
    axis = Axis.of(band, model.dt, real=not is_complex)
    if np.isinf(axis.top):
        raise InputError("a sweep needs a band with finite ends (--band LO HI)")
    return (np.geomspace if axis.lo > 0 else np.linspace)(axis.lo, axis.hi, points)


def is_small(model: Model) -> bool:
    return model._state_count <= SMALL_SPARSE


def sweep(
    model: Any,
    frequencies: Array,
    *,
    tol: float | None = None,
    relative_to: str = "peak",
    solver: str = "auto",
    reduced: bool = False,
    progress: Callable[[str], None] | None = None,
) -> Sweep:
    """The response at rising frequencies in rad/s. A `reduced` model is not reduced again.

    Under MPI every rank calls this, and gets all the values.
    """
    measure = Measure(relative_to, checked_tolerance(tol))
    require_values(model.parameters)
    ranks = model._rows.ranks
    if (reduced or is_small(model)) and ranks.size == 1:
        if solver == "auto" and reduced:
            return Sweep(frequencies, _of_reduced(model, frequencies, measure))
        if solver == "auto":
            return Sweep(frequencies, model.transfer(_points(model, frequencies)))
        whole = model.first_order() if model.damping_ratio else model
        return Sweep(frequencies, _by_solves(whole, frequencies, solver))
    # Modal damping has no sparse matrix to solve with.
    if len(frequencies) <= FEW_POINTS and not model.damping_ratio:
        return Sweep(frequencies, _by_solves(model, frequencies, solver))
    result = reduction.reduce(
        model,
        tol=measure.tolerance,
        band=(frequencies[0], frequencies[-1]),
        relative_to=relative_to,
        solver=solver,
        bases=False,
        progress=progress,
    )
    values = ranks.decide(lambda: _of_reduced(result.model, frequencies, measure))
    notes = [note for note in result.report.notes if note not in model.notes]
    return Sweep(frequencies, values, result.report, notes)


def _points(model: Model, frequencies: Array) -> Array:
    return Axis(0, np.inf, model.dt).points(frequencies)


def _by_solves(model: Model, frequencies: Array, solver: str) -> Array:
    values = []
    with Pencil(model, solver) as pencil:
        for frequency, point in zip(frequencies, _points(model, frequencies), strict=True):
            try:
                values.append(pencil.response(complex(point)))
            except SingularError:
                raise SingularError(
                    f"the model has a pole at {frequency:g} rad/s; move the band off it"
                ) from None
    return np.array(values, complex)


def _of_reduced(model: Any, frequencies: Array, measure: Measure) -> Array:
    """The response from one decomposition, or from direct solves if spot checks disagree."""
    points = _points(model, frequencies)
    try:
        values = model.frequency_response(frequencies)
    except InputError:
        return model.transfer(points)  # If the model is at fault, this error names the cause.
    gains = largest_gain(values)
    spread = np.linspace(0, len(points) - 1, SPOT_CHECKS).astype(int)
    spots = np.unique([*spread, gains.argmin(), gains.argmax()])
    solved = model.transfer(points[spots])
    errors = measure.scale(values, gains.max()).errors(values[spots] - solved, solved)
    return values if errors.max() <= ROUNDING_SHARE * measure.tolerance else model.transfer(points)
