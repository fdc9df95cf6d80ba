"""The state-space model that is exported in place of a sum of terms."""

from typing import Any

import numpy as np

from tanred.errors import InputError
from tanred.formats.writers.terminals import Recorded
from tanred.identify.result import Comparison, Identified
from tanred.models.axis import Axis
from tanred.models.measure import Measure
from tanred.reduction.goal import checked_tolerance
from tanred.reduction.state_space import Inherited, state_space
from tanred.systems.first_order import System
from tanred.systems.term_system import TermSystem

LITTLE_LEFT = 0.25  # A reduction that leaves less of the tolerance for the fit gets a note.


def stand_in(
    model: TermSystem, recorded: Recorded, band: Any, tol: float | None, relative_to: str | None
) -> Identified:
    """Fit the model. Options that are None come from `recorded`. The notes state the error."""
    model._require_whole()
    if model.dt:
        raise InputError(
            "no state-space model is fitted to a sum of terms that is discrete in time"
        )
    axis = Axis.of(recorded.band if band is None else band)
    if np.isinf(axis.hi):
        raise InputError(
            f"a state-space model must be fitted, since {model._why_not_ordinary()}; give the "
            "finite band in which it must hold (--band)"
        )
    if recorded.band and not recorded.covers(axis.lo, axis.hi):
        raise InputError(
            "the result was made for {:g} to {:g} rad/s, and its error elsewhere is unknown; stay "
            "in that band, or reduce again".format(*recorded.band)
        )
    band, inherited = (axis.lo, axis.hi), None
    tol = checked_tolerance(recorded.tolerance if tol is None else tol)
    measure = Measure(relative_to or recorded.relative_to, tol)
    if recorded.error:
        own = recorded.band if recorded.band and np.isfinite(recorded.band).all() else band
        inherited = Inherited(recorded.error, (max(own[0], 0), own[1]), recorded.relative_to)
    found = state_space(model, band, measure, inherited)
    before = found.inherited_error
    shares = f": {before:.2e} from the reduction, {found.fit_error:.2e} from the fit"
    notes = [
        f"A real, stable model with {found.model.order} states was fitted from {axis.lo:g} to "
        f"{axis.hi:g} rad/s. Its error is {found.error:.2e} of {measure.meaning} "
        f"(tolerance {tol:g}){shares * bool(before)}."
    ]
    if before > (1 - LITTLE_LEFT) * tol:
        notes.append(
            f"The reduction left only {1 - before / tol:.0%} of the tolerance for the fit, which "
            "costs states; raise the tolerance (--tol), or reduce to a smaller one."
        )
    report = {"order": found.model.order, "converged": True, "stop_reason": "tolerance met"}
    report |= {"error_estimate": found.error, "tolerance": tol, "relative_to": measure.name}
    return with_report(found.model, report | {"band": band, "notes": notes})


def with_report(model: System, report: dict[str, Any]) -> Identified:
    """Wrap a model and its report, so that `save` writes them as a result file."""
    nothing = np.empty(0)
    no_plot = Comparison(nothing, nothing, nothing, "", "", False)
    return Identified(model, report, nothing, no_plot)
