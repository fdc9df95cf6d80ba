"""SciPy's SuperLU: the back end that runs everywhere."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from tanred.arrays import Array, Matrix
from tanred.errors import SingularError, SolverError
from tanred.solvers.memory import OutOfMemoryError
from tanred.solvers.ordering import symmetric_order
from tanred.solvers.protocol import Structure

# SuperLU first reserves 30 times the entries of the matrix, and counts them in 32 bits.
MOST_ENTRIES = (2**31 - 1) // 30
CURE = "use the solver pardiso or rslab, which need less, or petsc under MPI"


@contextmanager
def _named_failures() -> Iterator[None]:
    """SciPy raises RuntimeError for a zero pivot and for some failed allocations alike."""
    try:
        yield
    except (RuntimeError, MemoryError) as error:
        words = str(error).strip()
        if isinstance(error, MemoryError) or "alloc" in words.lower() or "memory" in words.lower():
            raise OutOfMemoryError.of("SuperLU has too little memory", CURE) from None
        # The second message is that of a matrix whose pattern is singular.
        if "singular" in words or "failed to factorize" in words:
            raise SingularError(words) from None
        raise SolverError(f"SuperLU failed: {words}") from None


class SuperLU:
    """Diagonal pivots in a symmetric order or, if `careful`, partial pivoting in COLAMD order."""

    name = "superlu"
    accuracy = 0.0
    fill = 0.0

    def __init__(self, structure: Structure, careful: bool = False) -> None:
        # Pivots off the diagonal would ruin a symmetric ordering.
        self._careful = careful or not structure.full_diagonal
        self._order: Array | None = None
        self._factor: Any = None
        self._unpivoted = False

    def factor(self, matrix: Matrix, expect_definite: bool) -> None:
        self._factor = None
        if matrix.nnz > MOST_ENTRIES:
            raise OutOfMemoryError.of(
                f"SuperLU cannot address the memory for more than {MOST_ENTRIES:,} entries on any "
                f"machine, and the matrix has {matrix.nnz:,}",
                CURE,
            )
        self._unpivoted = expect_definite and not self._careful
        options: dict[str, Any] = {}
        if not self._careful:
            if self._order is None:
                self._order, self._own_order = symmetric_order(matrix)
            matrix = matrix[self._order][:, self._order]
            options = {
                "permc_spec": self._own_order,
                "diag_pivot_thresh": 0.0 if expect_definite else 1e-3,
                "options": {"SymmetricMode": True},
            }
        with _named_failures():
            self._factor = splu(sparse.csc_array(matrix), **options)
        self.fill = self._factor.nnz / (2 * matrix.shape[0])

    @property
    def definite(self) -> bool:
        lu = self._factor
        return bool(
            self._unpivoted and np.array_equal(lu.perm_r, lu.perm_c) and (lu.U.diagonal() > 0).all()
        )

    def solve(self, block: Array, transposed: bool) -> Array:
        order = slice(None) if self._order is None else self._order
        solution = np.empty_like(block)
        with _named_failures():
            solution[order] = self._factor.solve(block[order], "T" if transposed else "N")
        return solution

    def release(self) -> None:
        self._factor = None
