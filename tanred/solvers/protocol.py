"""What a back end offers."""

from dataclasses import dataclass
from typing import Protocol

from tanred.arrays import Array, Matrix
from tanred.solvers.rigid import Geometry

# The sparse direct back ends of a serial run.
SERIAL_SPARSE = ("pardiso", "rslab", "superlu")


@dataclass(frozen=True)
class Structure:
    """What holds for every matrix that a solver will be given."""

    symmetric: bool  # equal to its plain transpose, also when complex
    full_diagonal: bool
    geometry: Geometry | None = None  # only for a structure with the coordinates of its nodes
    second_order: bool = False


class Solver(Protocol):
    """Factors matrices that share one sparsity pattern, which includes the diagonal.

    It analyses the pattern once and holds one factor: the next replaces it.
    """

    name: str
    accuracy: float  # the relative residual of an iterative solver; 0 for a direct one
    fill: float  # entries a row of one triangular factor; about a factorization's cost in solves

    @property
    def definite(self) -> bool | None:
        """Whether the factor proves the matrix positive definite; None if it cannot tell."""

    def factor(self, matrix: Matrix, expect_definite: bool) -> None:
        """Factor this rank's CSR rows. May raise SingularError or SolverError."""

    def solve(self, block: Array, transposed: bool) -> Array:
        """Solve for a block of the matrix's own dtype; `transposed` does not conjugate."""

    def release(self) -> None:
        """Free the factor and the analysis."""
