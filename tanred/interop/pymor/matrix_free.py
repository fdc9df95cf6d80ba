"""The reduction of a model whose operators can only be applied and inverted."""

from dataclasses import replace
from typing import Any

import numpy as np

from tanred.errors import InputError
from tanred.interop.pymor.models import Operators
from tanred.interop.pymor.search import Search
from tanred.reduction.meter import Meter
from tanred.reduction.reduction import reduce
from tanred.reduction.result import Result
from tanred.reduction.setup import checked_tolerance

SHARE = 0.1  # of the error, for the projection
FLOOR = 1e-11
NOTE = "The model was used through pyMOR's operator interface, and tested at {} fresh points."


class OperatorResult(Result):
    """A result whose `V` and `Z` are pyMOR's vector arrays."""

    def lift(self, states: Any, *, rows: Any = None) -> Any:
        """The full states as a vector array or, with `rows`, those entries as a NumPy array."""
        weights = Result.lift(replace(self, V=np.eye(len(self.V))), states)
        lifted = self.V.lincomb(np.atleast_2d(weights).T)
        if rows is None:
            return lifted
        return lifted.dofs(np.atleast_1d(rows)).T.reshape(*weights.shape[:-1], -1)


def reduce_operators(operators: Operators, options: dict[str, Any]) -> Result:
    """Grow a space until it predicts H at new points, compress it, and test that at others."""
    unsupported = [
        name for name in ("certify", "verify", "checkpoint", "groups") if options.get(name)
    ]
    if unsupported or options.get("method") == "hankel":
        raise InputError(
            f"{(unsupported or ['the Hankel method'])[0]} needs matrices, and this model's "
            "operators have none; leave it out, or build the model from sparse matrices"
        )
    meter, order, progress = Meter(), options.get("order"), options.get("progress")
    tolerance = checked_tolerance(options.get("tol"))
    if order is not None and options.get("tol") is not None:
        raise InputError("give a tolerance or an order, not both")
    inner: dict[str, Any] = options | {"bases": True, "solver": "auto", "progress": None}
    inner["tol"] = None if order is not None else (1 - 2 * SHARE) * tolerance
    search, goal = Search(operators, options.get("band")), max(SHARE * tolerance, FLOOR)
    while True:
        gap = search.error_of(search.small, search.suspects())
        if progress:
            progress(f"{search.space.shifts} points, {len(search.space.V)} vectors: {gap:.1e}")
        if gap > goal and not search.exhausted():
            search.update()
            continue
        search.update()
        result, V, Z = reduce(search.small, **inner), search.V, search.Z
        points, size = search.test_points(result), len(search.space.V)
        measured = search.error_of(result.model, points)
        estimate = result.report.error_estimate
        if order is not None:
            goal = max(SHARE * estimate, FLOOR)
        allowed = tolerance if order is None else estimate + 2 * goal
        passed = gap <= goal and measured <= max(
            allowed, 0 if result.report.converged else 2 * estimate
        )
        if passed or search.exhausted():
            break
        search.update()
    report = replace(
        result.report,
        error_estimate=max(measured, estimate + gap),
        tolerance=tolerance if order is None else None,
        full_order=operators.B.dim,
        intermediate_order=size,
        factorizations=search.space.shifts,
        solves=search.space.solves,
        solver="pymor",
        seconds=meter.seconds,
        notes=[*result.report.notes, NOTE.format(len(points))],
    )
    if not passed:
        report.converged = False
        report.stop_reason = "the test at fresh points failed, and the space is at its limit"
    if not options.get("bases", True):
        return replace(result, report=report, V=None, Z=None)
    basis = search.space.V[:size]
    bases = {"V": basis.lincomb(V @ result.V), "Z": basis.lincomb(Z @ result.Z)}
    return OperatorResult(**vars(replace(result, report=report, **bases)))
