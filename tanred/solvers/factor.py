"""A factorization whose every solve is checked."""

from dataclasses import dataclass

import numpy as np

from tanred.arrays import Array
from tanred.errors import SingularError, SolverError
from tanred.solvers.pattern import Pattern
from tanred.solvers.protocol import SERIAL_SPARSE, Solver, Structure
from tanred.solvers.scaling import equilibrate
from tanred.solvers.superlu import SuperLU

# A solve is refined up to REFINEMENTS times, until its backward error is this small.
BACKWARD_ERROR = 1e-13
REFINEMENTS = 4
# An equilibrated matrix is singular if a solution is SINGULAR_GROWTH times its right-hand side.
# From SUSPECT_GROWTH on, a step of refinement decides.
SINGULAR_GROWTH = 1e14
SUSPECT_GROWTH = 1e7


@dataclass
class Work:
    factorizations: int = 0
    solves: int = 0  # right-hand sides


class Factor:
    """Solves with one matrix on a pattern. It is valid until the solver factors another."""

    def __init__(
        self, pattern: Pattern, values: Array, structure: Structure, solver: Solver, work: Work
    ) -> None:
        self._pattern, self._structure, self._work = pattern, structure, work
        self.solver = solver
        self.real = pattern.everywhere(values.dtype.kind != "c")
        if solver.accuracy:
            # Scaling would change the near null space on which multigrid relies.
            self._left = self._right = np.ones(pattern.rows.count)
        else:
            self._left, self._right = equilibrate(pattern, np.abs(values), structure.symmetric, 8)
            values = values * (pattern.by_row(self._left) * pattern.by_column(self._right))
        self._values = values
        self._careful = False

    def compute(self, expect_definite: bool) -> None:
        self._work.factorizations += 1
        try:
            self.solver.factor(self._pattern.matrix(self._values), expect_definite)
        except MemoryError:
            raise  # partial pivoting would need even more
        except (SingularError, SolverError):
            if not self._retry_with_pivoting():
                raise

    def _retry_with_pivoting(self) -> bool:
        """Factor again with full partial pivoting, if that is still to be tried."""
        if self._careful or self.solver.name not in SERIAL_SPARSE:
            return False
        self.solver.release()
        self.solver, self._careful = SuperLU(self._structure, careful=True), True
        self.compute(expect_definite=False)
        return True

    def check_regular(self) -> None:
        """Raise SingularError if the matrix is singular, even where B does not show it."""
        rows = self._pattern.rows
        probe = rows.noise(1, seed=1).astype(self._values.dtype)
        solution = self._refined(probe, False)
        (size,), (length,) = rows.norms(probe), rows.norms(solution)
        # Perturbed pivots keep the solution for a singular matrix bounded, but then a step of
        # refinement changes it by as much as its own size.
        if SUSPECT_GROWTH * size < length < SINGULAR_GROWTH * size:
            change = self._refined(probe - self._pattern.multiply(self._values, solution), False)
            length = np.inf if rows.norms(change)[0] > length / 2 else length
        if length >= SINGULAR_GROWTH * size:
            raise SingularError("the matrix is singular to working precision")

    def solve(self, block: Array, transposed: bool = False) -> Array:
        """The solution for each column; `transposed` does not conjugate."""
        if not block.shape[1]:
            return block.astype(np.result_type(block, self._values))
        if self.real and np.iscomplexobj(block):
            real, imaginary = np.hsplit(
                self.solve(np.hstack([block.real, block.imag]), transposed), 2
            )
            return real + 1j * imaginary
        before, after = (self._right, self._left) if transposed else (self._left, self._right)
        # The solvers want Fortran order, so the scaling also changes the layout.
        scaled = np.multiply(before[:, None], block, dtype=self._values.dtype, order="F")
        return np.multiply(after[:, None], self._refined(scaled, transposed), order="C")

    def _refined(self, block: Array, transposed: bool) -> Array:
        """A solve with the scaled matrix, with iterative refinement if its residual is large."""
        rows = self._pattern.rows
        transposed = transposed and not self._structure.symmetric
        sizes = rows.norms(block)
        self._work.solves += block.shape[1]
        solution = self.solver.solve(block, transposed)
        for _ in range(REFINEMENTS):
            lengths = rows.norms(solution)
            if not np.isfinite(lengths).all():
                break
            # The residual of one random combination of the columns reveals any inaccurate one.
            allowed = BACKWARD_ERROR * (sizes + lengths) + 10 * self.solver.accuracy * sizes
            weights = np.random.default_rng(len(sizes)).uniform(1, 2, len(sizes))
            mix = (weights / np.where(allowed > 0, allowed, 1))[:, None]
            gap = block @ mix - self._pattern.multiply(self._values, solution @ mix, transposed)
            if rows.norms(gap)[0] <= 2 * len(sizes) ** 0.5:
                return solution
            residual = block - self._pattern.multiply(self._values, solution, transposed)
            self._work.solves += block.shape[1]
            solution += self.solver.solve(residual, transposed)
        if self._retry_with_pivoting():
            return self._refined(block, transposed)
        if self.solver.accuracy:
            raise SolverError("an iterative solve left a large residual; use a direct solver")
        raise SingularError("the matrix is singular to working precision")
