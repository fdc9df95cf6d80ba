"""SciPy's SuperLU: the back end that runs everywhere."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from tanred.arrays import Array, Matrix
from tanred.errors import SingularError
from tanred.solvers.ordering import symmetric_order
from tanred.solvers.protocol import Structure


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
        try:
            self._factor = splu(sparse.csc_array(matrix), **options)
        except RuntimeError as error:
            raise SingularError(str(error)) from None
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
        solution[order] = self._factor.solve(block[order], "T" if transposed else "N")
        return solution

    def release(self) -> None:
        self._factor = None
