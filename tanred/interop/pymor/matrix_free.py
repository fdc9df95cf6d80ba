"""The reduction of a model whose operators can only be applied and inverted."""

from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from tanred.errors import InputError
from tanred.estimate.history import History
from tanred.estimate.sampled import SampledEstimator
from tanred.interop.pymor.models import Operators
from tanred.interop.pymor.space import OperatorSpace
from tanred.models.axis import Axis
from tanred.parallel.meter import Meter
from tanred.reduction.plan import Plan, first_shifts, plan_on
from tanred.reduction.request import Request
from tanred.reduction.result import Result
from tanred.reduction.workspace import Workspace

NOTE = "The model was used through pyMOR's operator interface."


class OperatorResult(Result):
    """A result whose `V` and `Z` are pyMOR's vector arrays."""

    def lift(self, states: Any, *, rows: Any = None) -> Any:
        """The full states as a vector array or, with `rows`, those entries as a NumPy array."""
        weights = Result.lift(replace(self, V=np.eye(len(self.V))), states)
        lifted = self.V.lincomb(np.atleast_2d(weights).T)
        if rows is None:
            return lifted
        return lifted.dofs(np.atleast_1d(rows)).T.reshape(*weights.shape[:-1], -1)


def request_of(options: dict[str, Any]) -> Request:
    """The request for the options of `reduce`, two of which concern only the result."""
    return Request.of(**{k: v for k, v in options.items() if k not in ("verify", "bases")})


def reduce_operators(
    operators: Operators, options: dict[str, Any], workspace: Workspace, identity: object
) -> Result:
    """Run the usual plan on a space of pyMOR's vectors.

    `identity` tells the workspace whether its earlier work belongs to the same model.
    """
    unsupported = [
        name for name in ("certify", "verify", "checkpoint", "groups") if options.get(name)
    ]
    if unsupported or options.get("method") == "hankel":
        raise InputError(
            f"{(unsupported or ['the Hankel method'])[0]} needs matrices, and this model's "
            "operators have none; leave it out, or build the model from sparse matrices"
        )
    request = request_of(options)
    meter, bases = Meter(), options.get("bases", True)

    def planner(_: ExitStack) -> AbstractContextManager[Plan]:
        space = OperatorSpace(operators)
        space.meter = meter
        axis = Axis.of(request.band, operators.dt, space.traits.real)
        plan = plan_on(space, SampledEstimator, History(), axis, request)
        space.factor(first_shifts(space.traits, axis, 1, definite=False))
        return nullcontext(plan)

    identity = identity, None if request.band is None else np.ravel(request.band).tolist()
    result = workspace.run(identity, planner, request, meter, None, bases)
    result.report.notes.append(NOTE)
    return result if result.V is None else OperatorResult(**vars(result))
