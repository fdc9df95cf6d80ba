"""The reduction of a model whose operators can only be applied and inverted."""

from dataclasses import replace
from typing import Any

import numpy as np

from tanred.errors import InputError
from tanred.estimate.history import History
from tanred.estimate.sampled import SampledEstimator
from tanred.interop.pymor.models import Operators
from tanred.interop.pymor.space import OperatorSpace
from tanred.models.axis import Axis
from tanred.reduction.plan import Request, first_shifts, plan_on
from tanred.reduction.reduction import carry_out
from tanred.reduction.result import Result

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


def reduce_operators(operators: Operators, options: dict[str, Any]) -> Result:
    """The plan of any other model, on a space of pyMOR's vectors."""
    unsupported = [
        name for name in ("certify", "verify", "checkpoint", "groups") if options.get(name)
    ]
    if unsupported or options.get("method") == "hankel":
        raise InputError(
            f"{(unsupported or ['the Hankel method'])[0]} needs matrices, and this model's "
            "operators have none; leave it out, or build the model from sparse matrices"
        )
    request = Request.of(**{k: v for k, v in options.items() if k not in ("verify", "bases")})
    space = OperatorSpace(operators)
    axis = Axis.of(request.band, operators.dt, space.traits.real)
    plan = plan_on(space, SampledEstimator, History(), axis, request)
    space.factor(first_shifts(space.traits, axis, 1, definite=False))
    result = carry_out(plan, None, options.get("bases", True))
    result.report.notes.append(NOTE)
    return result if result.V is None else OperatorResult(**vars(result))
