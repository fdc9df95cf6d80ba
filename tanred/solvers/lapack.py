"""Dense LAPACK, for small or dense models."""

from typing import Any

import numpy as np
import scipy.linalg

from tanred.arrays import Array, Matrix
from tanred.errors import InputError, SingularError

MAX_ORDER = 20_000


class Lapack:
    name = "dense"
    accuracy = 0.0
    fill = 0.0
    definite = False
    _factor: Any = None

    def factor(self, matrix: Matrix, expect_definite: bool) -> None:
        if matrix.shape[0] > MAX_ORDER:
            raise InputError(f"the dense solver takes up to {MAX_ORDER:,} states; use solver auto")
        self.fill = matrix.shape[0] / 2
        self._factor, self.definite = None, False
        full = matrix.toarray(order="F")
        potrf, getrf = scipy.linalg.get_lapack_funcs(("potrf", "getrf"), (full,))
        if expect_definite:
            upper, failed = potrf(full)
            if not failed:
                self._factor, self.definite = (upper, False), True
                return
        lu, pivots, failed = getrf(full, overwrite_a=True)
        if failed:
            raise SingularError("a pivot is zero")
        self._factor = (lu, pivots)

    def solve(self, block: Array, transposed: bool) -> Array:
        if self.definite:
            return scipy.linalg.cho_solve(self._factor, block, check_finite=False)
        return np.asarray(
            scipy.linalg.lu_solve(self._factor, block, int(transposed), check_finite=False)
        )

    def release(self) -> None:
        self._factor = None
