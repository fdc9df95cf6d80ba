"""Solves with a sequence of matrices, reusing the symbolic analysis and the latest factor."""

import threading

import numpy as np

from tanred.arrays import Array, Matrix, as_matrix
from tanred.parallel.ranks import Ranks, Rows
from tanred.solvers.choice import choose_solver
from tanred.solvers.factor import Factor, Work
from tanred.solvers.pattern import Pattern
from tanred.solvers.protocol import Structure

# Shifts alternate between real and complex, and each kind has its own analysis.
MAX_ANALYSES = 2


class _Analysis:
    """A back end for one pattern, structure and number type, with its latest factor."""

    def __init__(self, matrix: Matrix, backend: str) -> None:
        self.pattern = pattern = Pattern([matrix], Rows.even(Ranks(), matrix.shape[0]))
        self.dtype, self.structure = matrix.dtype, self._structure_of(pattern.values_of(matrix))
        self.solver = choose_solver(backend, self.structure, pattern.rows, matrix.nnz, 1e-12)
        self._latest: tuple[Array, float, Factor] | None = None

    def _structure_of(self, values: Array) -> Structure:
        return Structure(
            self.pattern.is_symmetric(values), bool(values[self.pattern.diagonal].all())
        )

    def fits(self, matrix: Matrix) -> bool:
        """Whether the matrix lies on this pattern and has the same structure.

        It may lack some entries, but a much sparser matrix gets an analysis of its own.
        """
        size, entries = self.pattern.rows.total, len(self.pattern.columns)
        if matrix.dtype != self.dtype or matrix.shape[0] != size or 2 * matrix.nnz < entries:
            return False
        union = self.pattern.matrix(np.ones(entries, bool)) + matrix.astype(bool)
        return (
            union.nnz == entries
            and self._structure_of(self.pattern.values_of(matrix)) == self.structure
        )

    def factor(self, matrix: Matrix, work: Work) -> tuple[float, Factor]:
        """A sign, and the factor of the matrix times that sign."""
        values = self.pattern.values_of(matrix)
        if self._latest is None or not np.array_equal(values, self._latest[0]):
            self._latest, diagonal = None, values[self.pattern.diagonal].real
            sign = -1.0 if (diagonal < 0).all() else 1.0  # A − σE is negative definite
            factor = Factor(self.pattern, sign * values, self.structure, self.solver, work)
            positive = bool((sign * diagonal > 0).all())
            factor.compute(expect_definite=factor.real and self.structure.symmetric and positive)
            factor.check_regular()
            self._latest = values, sign, factor
        return self._latest[1:]


class FactorCache:
    """A thread-safe solver for any sparse matrix, which keeps its latest analyses."""

    def __init__(self, backend: str) -> None:
        self.work, self.analyses = Work(), 0
        self._backend, self._lock = backend, threading.Lock()
        self._kept: list[_Analysis] = []  # the one used last comes last

    def solve(self, matrix: Matrix, block: Array, adjoint: bool) -> Array:
        matrix = as_matrix(matrix, "the matrix")
        block = as_matrix(block, "the right-hand side")
        with self._lock:
            sign, factor = self._analysis_for(matrix).factor(matrix, self.work)
            if adjoint:
                return sign * factor.solve(block.conj(), transposed=True).conj()
            return sign * factor.solve(block)

    def _analysis_for(self, matrix: Matrix) -> _Analysis:
        found = next((each for each in reversed(self._kept) if each.fits(matrix)), None)
        if found:
            self._kept.remove(found)
        else:
            if len(self._kept) == MAX_ANALYSES:
                self._kept.pop(0).solver.release()
            found = _Analysis(matrix, self._backend)
            self.analyses += 1
        self._kept.append(found)
        return found

    def release(self) -> None:
        while self._kept:
            self._kept.pop().solver.release()
