"""One factorization on two threads, although the PARDISO of the wheel is sequential.

A separator cuts the graph in two. Each thread factors one half and forms its Schur complement on
the separator, and LAPACK factors the sum. That is the first level of the nested dissection which
PARDISO would make anyway, so it adds little work.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.linalg
from scipy import sparse

from tanred.arrays import Array, Matrix
from tanred.errors import SingularError
from tanred.parallel.threads import each
from tanred.solvers.pardiso.handle import DEFINITE, SchurHandle


class Half:
    """Cuts a submatrix from matrices of one pattern: a half's `own` rows, then the separator's."""

    def __init__(self, matrix: Matrix, own: Array, separator: Array, triangle: bool) -> None:
        self.own, self.rows = own, np.concatenate([own, separator])
        numbered = (np.arange(matrix.nnz), matrix.indices, matrix.indptr)
        cut = sparse.csr_array(numbered, shape=matrix.shape)[self.rows][:, self.rows].tocoo()
        places = (np.minimum(*cut.coords), np.maximum(*cut.coords)) if triangle else cut.coords
        self._positions = sparse.csr_array((cut.data, places), shape=cut.shape)

    def of(self, matrix: Matrix) -> Matrix:
        cut = self._positions
        return sparse.csr_array((matrix.data[cut.data], cut.indices, cut.indptr), shape=cut.shape)


class HalvedHandle:
    """Like `DirectHandle`. With `triangle`, matrices are symmetric and given by the upper half."""

    def __init__(
        self, matrix_type: int, settings: dict[int, int], halves: list[Half], triangle: bool
    ) -> None:
        self._halves, self._triangle = halves, triangle
        self._definite = matrix_type == DEFINITE
        self._separator = halves[0].rows[len(halves[0].own) :]
        self._handles = [SchurHandle(matrix_type, settings, len(self._separator)) for _ in halves]

    @property
    def entries(self) -> int:
        shared = len(self._separator) ** 2 // (2 if self._triangle else 1)
        return sum(handle.entries for handle in self._handles) - shared

    def factor(self, matrix: Matrix) -> None:
        def eliminate(half: Half, handle: SchurHandle) -> Array:
            return handle.complement(half.of(matrix))

        total, other = each(eliminate, self._halves, self._handles)
        total += other
        twice = matrix[self._separator][:, self._separator]  # each complement holds this block
        twice = (twice + sparse.triu(twice, 1).T if self._triangle else twice).tocoo()
        total[twice.coords] -= twice.data
        self._solve_separator = _factored(total, self._definite)

    def solve(self, block: Array, transposed: bool) -> Array:
        def forward(half: Half, handle: SchurHandle) -> Array:
            return handle.forward(block.T.take(half.rows, axis=1).T, transposed)

        def backward(half: Half, handle: SchurHandle, partly: Array) -> None:
            partly[-size:] = on_separator
            for column, values in zip(solution.T, handle.backward(partly).T, strict=True):
                column[half.own] = values[:-size]

        size, solution = len(self._separator), np.empty_like(block, order="F")
        first, second = each(forward, self._halves, self._handles)
        left_over = first[-size:] + second[-size:] - block[self._separator]
        solution[self._separator] = on_separator = self._solve_separator(left_over, transposed)
        each(backward, self._halves, self._handles, (first, second))
        return solution

    def release(self) -> None:
        for handle in self._handles:
            handle.release()


def _factored(matrix: Array, definite: bool) -> Callable[[Array, bool], Array]:
    """Factor a dense matrix in place, and return a function that solves with it.

    LAPACK is given the transpose, which has Fortran order without a copy.
    """
    names = ("potrf", "potrs") if definite else ("getrf", "getrs")
    factor, solve = scipy.linalg.get_lapack_funcs(names, (matrix,))
    *factors, failed = factor(matrix.T, overwrite_a=True)
    if failed:
        raise SingularError("a pivot is zero")
    solve = partial(solve, *factors)
    if definite:
        return lambda block, _: solve(block)[0]
    return lambda block, transposed: solve(block, trans=int(not transposed))[0]
