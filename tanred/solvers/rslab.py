"""rslab's supernodal LDLᵀ and LU: the fast back end where PARDISO has no wheel."""

import os
from typing import Any

import numpy as np
from scipy import sparse

from tanred.arrays import Array, Matrix
from tanred.errors import SingularError, SolverError
from tanred.parallel.threads import shares
from tanred.solvers.memory import OutOfMemoryError
from tanred.solvers.protocol import Structure

OLDEST_VERSION = (1, 14)
# One analysis serves several factorizations, so nested dissection pays sooner than rslab assumes.
# Its default refinement of the separators takes 50% longer than this one, for the same fill.
ORDERING = {
    "race_candidates": ["amd"],
    "race_nd_min_n": 2000,
    "race_nd_min_work": 500_000_000,
    "race_assumed_workers": 1,
    "nd_init_trials": 2,
    "nd_fm_passes": 2,
    "nd_move_limit": 100,
    "nemin": 8,
}
# A solve uses threads from this much work on. Left unset, rslab would choose by timing itself.
THREADED_SOLVE, NEVER = 1_000_000, 2**62
# The process in which rslab has started its threads, if any.
_started_in: int | None = None


def _lost_threads() -> bool:
    """A forked process has none of its parent's threads, and rslab would wait for them for ever."""
    return _started_in not in (None, os.getpid())


def _start() -> None:
    import rslab

    global _started_in
    if _lost_threads():
        raise SolverError("rslab cannot run in a process forked from one that has used it")
    if _started_in is None and "RLA_LOG" not in os.environ:
        rslab.set_log_level("off")  # It logs to standard output, where a report may go.
    _started_in = os.getpid()


def installed() -> bool:
    try:
        import rslab
    except (ImportError, OSError):
        return False
    return tuple(map(int, rslab.__version__.split(".")[:2])) >= OLDEST_VERSION


def available() -> bool:
    return installed() and not _lost_threads()


class Rslab:
    name = "rslab"
    accuracy = 0.0
    fill = 0.0
    definite = False

    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        self._analysis: Any = None
        self._factor: Any = None
        self._triangle = False

    def factor(self, matrix: Matrix, expect_definite: bool) -> None:
        self._factor, self.definite = None, False
        _start()
        # LDLᵀ seeks pivots only within a supernode, and a saddle point may have none there.
        triangle = self._structure.symmetric and (self._structure.full_diagonal or expect_definite)
        threads = len(shares(0))
        settings = {
            "threads": threads,
            "solve_par_min_work": THREADED_SOLVE if threads > 1 else NEVER,
        }
        try:
            if self._analysis is None or triangle != self._triangle:
                self._analyse(matrix, triangle, settings)
            self._check_memory(matrix.dtype.name, threads)
            self._factor = self._analysis.factor(matrix.data[self._places], **settings)
        except MemoryError:
            raise
        except RuntimeError as error:
            if "rank-deficient" in str(error):
                raise SingularError("a pivot is zero") from None
            raise SolverError(f"rslab failed: {error}") from None
        order = matrix.shape[0]
        self.fill = self._factor.factor_nnz / order / (1 if triangle else 2)
        if expect_definite and triangle and matrix.dtype.kind != "c":
            # With positive 1 × 1 pivots alone, the factor is Cholesky's and rounds as little.
            blocks = self._factor.diagnostics()["numeric"]["two_by_two"]
            self.definite = self._factor.inertia[0] == order and not blocks

    def _analyse(self, matrix: Matrix, triangle: bool, settings: dict[str, int]) -> None:
        import rslab

        self.release()
        # rslab takes the values in CSC order, so find once where each lies in the CSR order.
        numbers = np.arange(1, matrix.nnz + 1, dtype=matrix.indptr.dtype)
        places = sparse.csr_array((numbers, matrix.indices, matrix.indptr), shape=matrix.shape)
        places = sparse.tril(places, format="csc") if triangle else places.tocsc()
        self._places = places.data - 1
        places.data = matrix.data[self._places]
        path = "ldlt" if triangle else "lu"
        self._analysis = rslab.analyze(places, path=path, **ORDERING, **settings)
        self._triangle = triangle

    def _check_memory(self, dtype: str, threads: int) -> None:
        """Rust ends the process if an allocation fails, so ask for the memory here first."""
        needed = self._analysis.memory_plan(dtype, threads=threads)["factor_peak_bytes"]
        try:
            np.empty(needed, np.uint8)
        except MemoryError:
            raise OutOfMemoryError.of(
                f"rslab has too little memory for the factor, which needs {needed / 1e9:.2g} GB"
            ) from None

    def solve(self, block: Array, transposed: bool) -> Array:
        if not transposed or self._structure.symmetric:
            return self._factor.solve_many(block)
        # rslab has no blocked solve with the transpose.
        return np.array([self._factor.solve_transpose(column) for column in block.T]).T

    def release(self) -> None:
        self._analysis = self._factor = None
