"""What `tanred info` says about a model."""

import numpy as np

from tanred.reduction.meter import Meter
from tanred.reduction.search import Search, first_frequency
from tanred.reduction.setup import axis_of, pencil_of
from tanred.solvers.team import Team
from tanred.systems.model import Model


def describe(model: Model, *, solver: str = "auto") -> dict[str, str]:
    """A model's structure and what `reduce` would do with it. This costs one factorization."""
    axis = axis_of(model, None)
    pencil = pencil_of(model, axis, solver, None)
    with pencil:
        search = Search(Team(pencil), axis, Meter())
        rate = first_frequency(pencil, axis)
        _, factor = pencil.first_factor(complex(np.exp(rate * model.dt) if model.dt else rate))
        definite = pencil.looks_definite and factor.solver.definite is not False
    structure = "symmetric" if pencil.symmetric else "nonsymmetric"
    structure += " definite" * definite + ", with algebraic equations" * pencil.algebraic
    if search.whole_space:
        plan = "balanced truncation of the whole model, which is small"
    else:
        sides = "two-sided" if search.projection.two_sided else "one-sided"
        points = "real points" if definite and search.history.definite else "points on the axis"
        plan = f"{sides} Krylov projection at {points}, then balanced truncation"
    return {"structure": structure, "solver": pencil.solver.name, "plan": plan}
