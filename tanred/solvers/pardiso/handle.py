"""Two ways to reach the MKL PARDISO inside the py-mkl-pardiso wheel."""

import ctypes
import re
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

from tanred.arrays import Array, Matrix
from tanred.errors import SingularError, SolverError
from tanred.solvers.memory import OutOfMemoryError

DEFINITE, INDEFINITE, COMPLEX_SYMMETRIC, GENERAL, COMPLEX_GENERAL = 2, -2, 6, 11, 13
ANALYSE, FACTOR, SOLVE, FORWARD, BACKWARD, RELEASE = 11, 22, 33, 331, 333, -1
# Positions in iparm, counted from 0.
USER_SETTINGS, TRANSPOSE, FACTOR_ENTRIES, ZERO_BASED, SCHUR = 0, 11, 17, 34, 35
OUT_OF_MEMORY, BAD_PIVOT = (-2, -9), -4


@cache
def _entry_point() -> Any:
    from pymklpardiso import _mkl_pardiso

    return getattr(ctypes.CDLL(_mkl_pardiso.__file__), "pardiso_64", None)


def is_direct() -> bool:
    """Whether the wheel exports MKL's C function, which `DirectHandle` needs."""
    return _entry_point() is not None


def open_handle(matrix_type: int, settings: dict[int, int]) -> "DirectHandle | WrappedHandle":
    return (DirectHandle if is_direct() else WrappedHandle)(matrix_type, settings)


def _call(*arguments: int | Array) -> int:
    """Call pardiso_64, which takes every argument by pointer, and return its error code."""
    arrays = [np.array([a], np.int64) if isinstance(a, int) else a for a in (*arguments, 0)]
    _entry_point()(*(ctypes.c_void_p(array.ctypes.data) for array in arrays))
    return int(arrays[-1][0])


def _failure(code: int, words: str = "") -> Exception:
    if code in OUT_OF_MEMORY or "memory" in words:
        return OutOfMemoryError.of("PARDISO has too little memory for the factor")
    if code == BAD_PIVOT or "pivot" in words:
        return SingularError("a pivot is zero")
    return SolverError(f"PARDISO failed: {words or f'error {code}'}")


@contextmanager
def _named_failures() -> Iterator[None]:
    """The wheel's class raises RuntimeError for every error of PARDISO."""
    try:
        yield
    except RuntimeError as error:
        code = re.search(r"-\d+", str(error))
        raise _failure(int(code[0]) if code else 0, str(error)) from None


class DirectHandle:
    """Calls MKL's C interface, because the wheel's own class cannot solve with the transpose."""

    def __init__(self, matrix_type: int, settings: dict[int, int]) -> None:
        self._head = (np.zeros(64, np.int64), 1, 1, matrix_type)
        self._iparm = np.zeros(64, np.int64)
        for index, value in {
            USER_SETTINGS: 1,
            ZERO_BASED: 1,
            FACTOR_ENTRIES: -1,
            **settings,
        }.items():
            self._iparm[index] = value
        self._pattern: tuple[Array, ...] = ()
        self.release = weakref.finalize(
            self, _call, *self._head, RELEASE, 1, 0, 0, 0, 0, 1, self._iparm, 0, 0, 0
        )

    @property
    def entries(self) -> int:
        return int(self._iparm[FACTOR_ENTRIES])

    def factor(self, matrix: Matrix) -> None:
        self._set_matrix(matrix, kept=0)
        self._run(FACTOR)

    def _set_matrix(self, matrix: Matrix, kept: int) -> None:
        """Store the matrix's values, and analyse its pattern the first time.

        The last `kept` rows are marked as those of a Schur complement.
        """
        self._values = np.ascontiguousarray(matrix.data)
        self._iparm[TRANSPOSE] = 0
        if not self._pattern:
            marks = (np.arange(matrix.shape[0]) >= matrix.shape[0] - kept).astype(np.int64)
            self._pattern = (matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), marks)
            self._run(ANALYSE)

    def solve(self, block: Array, transposed: bool) -> Array:
        self._iparm[TRANSPOSE] = 2 * transposed
        return self._substitute(SOLVE, block)

    def _substitute(self, phase: int, block: Array) -> Array:
        block = np.asfortranarray(block)
        solution = np.empty_like(block)
        self._run(phase, block.shape[1], block, solution)
        return solution

    def _run(self, phase: int, columns: int = 1, b: Array | int = 0, x: Array | int = 0) -> None:
        matrix: tuple[Any, ...] = (len(self._pattern[-1]), self._values, *self._pattern)
        error = _call(*self._head, phase, *matrix, columns, self._iparm, 0, b, x)
        if error:
            raise _failure(error)


class SchurHandle(DirectHandle):
    """Eliminates all but the last `kept` unknowns."""

    def __init__(self, matrix_type: int, settings: dict[int, int], kept: int) -> None:
        super().__init__(matrix_type, settings | {SCHUR: 2})  # 2 keeps the factor for solves
        self._kept = kept

    def complement(self, matrix: Matrix) -> Array:
        self._set_matrix(matrix, self._kept)
        complement = np.zeros((self._kept, self._kept), matrix.dtype)
        self._run(FACTOR, x=complement)
        return complement

    def forward(self, block: Array, transposed: bool) -> Array:
        """The last rows of the result are the right-hand side for the complement."""
        self._iparm[TRANSPOSE] = 2 * transposed
        return self._substitute(FORWARD, block)

    def backward(self, block: Array) -> Array:
        """The solution, given that of `forward` with the kept unknowns in its last rows."""
        return self._substitute(BACKWARD, block)


class WrappedHandle:
    """The wheel's class, for builds that hide MKL's symbols. A transpose costs a second factor."""

    def __init__(self, matrix_type: int, settings: dict[int, int]) -> None:
        self._options = (matrix_type, {FACTOR_ENTRIES: -1, **settings})
        self._solvers: dict[bool, Any] = {}
        self._current: set[bool] = set()

    @property
    def entries(self) -> int:
        return int(self._solvers[False].get_iparm_value(FACTOR_ENTRIES))

    def factor(self, matrix: Matrix) -> None:
        self._matrix, self._current = matrix, set()
        self._factor_side(False)

    def _factor_side(self, transposed: bool) -> None:
        from pymklpardiso import PardisoSolver

        matrix = sparse.csr_array(self._matrix.T) if transposed else self._matrix
        with _named_failures():
            if transposed in self._solvers:
                self._solvers[transposed].refactor(matrix.data)
            else:
                self._solvers[transposed] = PardisoSolver(matrix, *self._options)
        self._current.add(transposed)

    def solve(self, block: Array, transposed: bool) -> Array:
        if transposed not in self._current:
            self._factor_side(transposed)
        with _named_failures():
            return self._solvers[transposed].solve(np.asfortranarray(block))

    def release(self) -> None:
        self._solvers.clear()
