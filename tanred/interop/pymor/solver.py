"""tanred's factorizations behind pyMOR's solver interface."""

import weakref
from typing import Any

import numpy as np
from pymor.core.exceptions import InversionError
from pymor.models.iosys import LTIModel, PHLTIModel, SecondOrderModel
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.solvers.interface import Solver
from pymor.solvers.matrix_equations import adi, default, radi
from pymor.solvers.matrix_equations.utils import mat_eqn_sparse_min_size

from tanred.errors import InputError, MatrixError, SingularError, SolverError
from tanred.interop.factor_cache import FactorCache
from tanred.interop.pymor.assembly import NoMatrix, assemble, bordered

BACKENDS = ("auto", "dense", "superlu", "pardiso", "rslab")


class DirectSolver(Solver):
    """A pyMOR solver for operators that assemble to a sparse matrix plus a term of low rank.

    Matrices of one pattern share one symbolic analysis, and equal matrices one factorization,
    which also serves the adjoint. At most two factorizations are held. The residual of every
    solve is checked. A singular matrix, or an operator without one, raises pyMOR's
    `InversionError`.

    Parameters
    ----------
    backend : {"auto", "pardiso", "rslab", "superlu", "dense"}
        The library that factors.

    Examples
    --------
    >>> import numpy as np
    >>> from pymor.operators.numpy import NumpyMatrixOperator
    >>> from tanred.interop.pymor import DirectSolver
    >>> K = NumpyMatrixOperator(np.diag([2.0, 4.0]))
    >>> K.apply_inverse(K.range.ones(), solver=DirectSolver()).to_numpy().ravel()
    array([0.5 , 0.25])
    """

    def __init__(self, *, backend: str = "auto") -> None:
        if backend not in BACKENDS:
            raise InputError(f"there is no back end {backend!r}; choose {', '.join(BACKENDS)}")
        self.backend = backend
        self._cache = FactorCache(backend)
        weakref.finalize(self, self._cache.release)

    def __getstate__(self) -> dict[str, str]:
        return {"backend": self.backend}

    def __setstate__(self, state: dict[str, str]) -> None:
        DirectSolver.__init__(self, **state)

    def _solve(self, operator: Any, V: Any, mu: Any, initial_guess: Any) -> tuple[Any, dict]:
        return self._solved(operator, V, mu, adjoint=False)

    def _solve_adjoint(
        self, operator: Any, U: Any, mu: Any, initial_guess: Any
    ) -> tuple[Any, dict]:
        return self._solved(operator, U, mu, adjoint=True)

    def _solved(self, operator: Any, vectors: Any, mu: Any, adjoint: bool) -> tuple[Any, dict]:
        try:
            (matrix,) = bordered([assemble(operator, mu)])
            block = np.pad(vectors.to_numpy(), ((0, matrix.shape[0] - vectors.dim), (0, 0)))
            solution = self._cache.solve(matrix, block, adjoint)[: vectors.dim]
        except NoMatrix as kind:
            raise InversionError(f"a {kind} has no sparse matrix; use another solver") from None
        except (MatrixError, SingularError, SolverError) as problem:
            raise InversionError(str(problem)) from None
        counts = {
            "factorizations": self._cache.work.factorizations,
            "analyses": self._cache.analyses,
        }
        return (operator.range if adjoint else operator.source).from_numpy(solution), counts


def with_solver(fom: Any, *, backend: str = "auto") -> Any:
    """Return a copy of a pyMOR model on which pyMOR's own methods use a `DirectSolver`.

    The solver serves the low-rank Lyapunov and Riccati iterations and, in an `LTIModel`, the
    shifted solves of IRKA, of interpolation and of the transfer function.

    Parameters
    ----------
    fom : LTIModel or SecondOrderModel
        The model, which is not changed.
    backend : str
        As for `DirectSolver`.

    Returns
    -------
    LTIModel or SecondOrderModel
        The same model, with the solver set.

    Examples
    --------
    >>> import numpy as np
    >>> from pymor.models.iosys import LTIModel
    >>> from tanred.interop.pymor import with_solver
    >>> A, B = -np.diag(np.arange(1.0, 21)), np.ones((20, 1))
    >>> fom = with_solver(LTIModel.from_matrices(A, B, B.T))
    >>> type(fom.shifted_system_solver).__name__
    'DirectSolver'
    """
    if not isinstance(fom, LTIModel | SecondOrderModel):
        raise InputError(f"give pyMOR's LTIModel or SecondOrderModel, not {type(fom).__name__}")
    solver, changes = DirectSolver(backend=backend), {}
    lti = fom if isinstance(fom, LTIModel) else fom.to_lti()
    # For a small or discrete model pyMOR's default is dense, and has no use for a sparse solver.
    iterates = not lti.sampling_time and lti.order >= mat_eqn_sparse_min_size()
    for role, usual, iteration in (
        ("lyapunov_lr", default.DefaultLyapunovSolverLR, adi.ADILyapunovSolver),
        ("riccati_lr", default.DefaultRiccatiSolverLR, radi.RADIRiccatiSolver),
    ):
        present = getattr(lti.matrix_equation_solvers, role)
        if isinstance(present, iteration):
            changes[role] = present.with_(shifted_system_solver=solver)
        elif iterates and isinstance(present, usual):
            changes[role] = iteration(shifted_system_solver=solver)
    changes = {"matrix_equation_solvers": lti.matrix_equation_solvers.with_(**changes)}
    if fom is lti:
        changes["shifted_system_solver"] = solver
        for role in "E" if isinstance(fom, PHLTIModel) else "AE":
            if type(getattr(fom, role)) is NumpyMatrixOperator:
                changes[role] = getattr(fom, role).with_(solver=solver)
    return fom.with_(**changes)
