"""MKL PARDISO: the fast back end, where its wheel exists."""

from importlib import import_module
from typing import Any

import numpy as np
from scipy import sparse

from tanred.arrays import Array, Matrix
from tanred.errors import SingularError
from tanred.parallel.threads import each, has_threads
from tanred.solvers.ordering import bisection
from tanred.solvers.pardiso import handle as mkl
from tanred.solvers.pardiso.halves import Half, HalvedHandle
from tanred.solvers.protocol import Structure

# Positions in iparm, counted from 0. Do not set position 23: the two-level algorithm that it
# selects solves faster, but its second factorization on one analysis is wrong.
ORDERING, PERTURBATION, SCALING, MATCHING, PIVOTING = 1, 9, 10, 12, 20
METIS, BUNCH_KAUFMAN = 2, 1
# With fewer rows, a second thread gains less than the bisection costs.
WORTH_HALVING = 10_000


def available() -> bool:
    """An installed wheel may still not load, as on a system with an older C library."""
    try:
        import_module("pymklpardiso")
        mkl.is_direct()
    except (ImportError, OSError):
        return False
    return True


class Pardiso:
    name = "pardiso"
    accuracy = 0.0
    fill = 0.0
    definite = False

    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        self._handle: Any = None
        self._type = 0
        self._halves: list[Half] | None = None
        self._upper: tuple[Array, Array, Array] | None = None

    def factor(self, matrix: Matrix, expect_definite: bool) -> None:
        real = matrix.dtype.kind != "c"
        if not self._structure.symmetric:
            self._factor_as(mkl.GENERAL if real else mkl.COMPLEX_GENERAL, matrix)
            return
        upper = self._upper_triangle(matrix)
        if expect_definite:
            try:
                self._factor_as(mkl.DEFINITE, upper)
                return
            except SingularError:
                pass
        self._factor_as(mkl.INDEFINITE if real else mkl.COMPLEX_SYMMETRIC, upper)

    def _factor_as(self, matrix_type: int, matrix: Matrix) -> None:
        if matrix_type != self._type:
            self.release()
            self._handle, self._type = self._open(matrix_type, matrix), matrix_type
        self.definite = False
        self._handle.factor(matrix)
        self.definite = matrix_type == mkl.DEFINITE
        self.fill = self._handle.entries / matrix.shape[0] / (1 if self._structure.symmetric else 2)

    def _open(self, matrix_type: int, matrix: Matrix) -> Any:
        # A sharp resonance of a fine mesh has true pivots below PARDISO's usual floor of 1e-13.
        settings = {ORDERING: METIS, PERTURBATION: 17, PIVOTING: BUNCH_KAUFMAN}
        triangle = self._structure.symmetric
        if not self._structure.full_diagonal:  # No halving: a half may be singular.
            return mkl.open_handle(
                matrix_type, settings | {SCALING: 1, MATCHING: 1, PERTURBATION: 13}
            )
        if self._halves is None:
            self._halves = []
            worth = has_threads() and matrix.shape[0] >= WORTH_HALVING and mkl.is_direct()
            if worth and (cut := bisection(matrix)):
                self._halves = each(lambda own: Half(matrix, own, cut[2], triangle), cut[:2])
        if self._halves:
            return HalvedHandle(matrix_type, settings, self._halves, triangle)
        return mkl.open_handle(matrix_type, settings)

    def _upper_triangle(self, matrix: Matrix) -> Matrix:
        if self._upper is None:
            rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
            kept = matrix.indices >= rows
            starts = np.searchsorted(rows[kept], np.arange(matrix.shape[0] + 1))
            self._upper = (kept, matrix.indices[kept], starts)
        kept, columns, starts = self._upper
        return sparse.csr_array((matrix.data[kept], columns, starts), shape=matrix.shape)

    def solve(self, block: Array, transposed: bool) -> Array:
        return self._handle.solve(block, transposed and not self._structure.symmetric)

    def release(self) -> None:
        if self._handle:
            self._handle.release()
        self._handle, self._type = None, 0
