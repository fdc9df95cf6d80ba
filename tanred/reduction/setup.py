"""From a model and a band to a search that is ready to start."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np

from tanred.errors import InputError
from tanred.models.axis import Axis
from tanred.parallel.threads import own_threads
from tanred.solvers.pencil import Pencil
from tanred.solvers.team import Team, team_for
from tanred.systems.model import Model

DEFAULT_TOLERANCE = 1e-4


def checked_tolerance(tol: float | None) -> float:
    if tol is None:
        return DEFAULT_TOLERANCE
    if not isinstance(tol, int | float | np.floating) or not 0 < tol < 1:
        raise InputError(f"the tolerance is {tol!r}; it is relative, so give one between 0 and 1")
    return float(tol)


def axis_of(model: Model, band: tuple[float, float] | None) -> Axis:
    if not isinstance(model, Model):
        raise InputError(f"the model must be a tanred.System, not {type(model).__name__}")
    if not model.order:
        raise InputError("the model has no states, so there is nothing to reduce")
    return Axis.of(band, model.dt, real=not model._rows.ranks.max(int(not model._is_real())))


def pencil_of(
    model: Model, axis: Axis, solver: str, tolerance: float | None, keep_symmetry: bool = False
) -> Pencil:
    middle = np.sqrt(max(axis.bottom, axis.top / 100) * axis.top)
    accuracy = float(np.clip((tolerance or 1e-8) / 100, 1e-12, 1e-5))
    pencil = Pencil(model, solver, middle if np.isfinite(middle) else None, accuracy, keep_symmetry)
    pencil.drop_unlinked_ports()
    return pencil


@contextmanager
def working_on(pencil: Pencil, groups: int | None) -> Iterator[Team]:
    """A team with its threads; all factors are freed at the end."""
    with ExitStack() as stack:
        # A large dense factorization, or PETSc, is better served by the BLAS's own threads.
        blas = pencil.solver.name not in ("pardiso", "superlu") and pencil.rows.total > 1000
        threads = 1 if blas else stack.enter_context(own_threads())
        yield stack.enter_context(team_for(stack.enter_context(pencil), groups, threads))
