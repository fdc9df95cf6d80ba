"""PETSc matrices from this rank's rows, for real and for complex builds."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy import sparse

from tanred.arrays import Array, Matrix
from tanred.errors import InputError, SolverError
from tanred.launcher import import_petsc
from tanred.parallel.ranks import Ranks, Rows

# PETSc's error code for a failed allocation.
NO_MEMORY = 55


class Layout:
    """How PETSc sees matrices of one dtype, and blocks of vectors for them.

    A real build takes a complex system as a real one of twice the size, with the parts of each
    unknown side by side. The second equation of each pair is negated if that keeps symmetry.
    """

    def __init__(self, rows: Rows, dtype: Any, symmetric: bool) -> None:
        self.petsc = PETSc = import_petsc()
        self.comm = PETSc.COMM_SELF if rows.ranks.comm is None else rows.ranks.comm
        self.dtype, self.real_build = np.dtype(dtype), np.dtype(PETSc.ScalarType).kind != "c"
        self.doubled = self.real_build and self.dtype.kind == "c"
        self._sign = -1 if symmetric else 1
        width = 2 if self.doubled else 1
        self.sizes = (width * rows.count, width * rows.total)
        if self.sizes[1] > np.iinfo(PETSc.IntType).max:
            raise InputError(f"{rows.total:,} states need a PETSc built with 64-bit indices")

    def matrix(self, rows: Matrix, reuse: Any = None) -> Any:
        """An AIJ matrix; `reuse` is one of the same pattern, so that its analysis stays valid."""
        PETSc = self.petsc
        if self.doubled and rows.dtype.kind != "c":
            # No stored zeros between the parts: multigrid would take them for couplings.
            rows = sparse.kron(rows, sparse.diags_array([1.0, self._sign]), "coo").tocsr()
        elif self.doubled:
            real, imaginary = rows.data.real, rows.data.imag
            blocks = np.stack([real, -imaginary, self._sign * imaginary, self._sign * real], axis=1)
            shape = (2 * rows.shape[0], 2 * rows.shape[1])
            rows = sparse.bsr_array((blocks.reshape(-1, 2, 2), rows.indices, rows.indptr), shape)
            rows = rows.tocsr()
        csr = (
            rows.indptr.astype(PETSc.IntType, copy=False),
            rows.indices.astype(PETSc.IntType, copy=False),
            np.ascontiguousarray(rows.data, PETSc.ScalarType),
        )
        if reuse is None:
            return PETSc.Mat().createAIJ((self.sizes, self.sizes), csr=csr, comm=self.comm)
        reuse.setValuesCSR(*csr)
        reuse.assemble()
        return reuse

    def to_petsc(self, block: Array, transposed: bool) -> Array:
        """Right-hand sides, in Fortran order."""
        if self.doubled:
            # Transposing the real form also conjugates the complex matrix, which this undoes.
            sign = -1 if transposed else self._sign
            block = np.stack([block.real, sign * block.imag], axis=1).reshape(-1, block.shape[1])
        return np.array(block, self.petsc.ScalarType, order="F")

    def from_petsc(self, block: Array, transposed: bool) -> Array:
        if self.doubled:
            return block[::2] + (-1j if transposed else 1j) * block[1::2]
        return np.array(block if self.dtype.kind == "c" else block.real)

    def dense(self, block: Array) -> Any:
        shape = (self.sizes, (None, block.shape[1]))
        matrix = self.petsc.Mat().createDense(shape, comm=self.comm)
        matrix.setUp()
        if block.size:
            matrix.getDenseArray()[:] = block
        matrix.assemble()
        return matrix


def cause_of(error: Exception) -> str:
    """PETSc's own words, without its error code and stack."""
    return str(error).splitlines()[-1].partition("] ")[2].rstrip(".") or str(error)


def failure(task: str, error: Any) -> Exception:
    """The exception for an error of PETSc.

    A failed allocation may strike one rank alone, so it must not be one of the SHARED_ERRORS.
    """
    if error.ierr == NO_MEMORY:
        return MemoryError(f"PETSc has too little memory to {task}")
    return SolverError(f"PETSc could not {task}: {cause_of(error)}")


@contextmanager
def reading_options() -> Iterator[None]:
    try:
        yield
    except import_petsc().Error as error:
        raise InputError(f"PETSc refuses an option: {cause_of(error)}; correct it") from None


def destroy(*objects: Any) -> None:
    """Destruction is collective, so it must never be left to one rank's garbage collector."""
    for item in objects:
        if item is not None:
            item.destroy()


def solve_columns(
    ksp: Any, block: Array, ranks: Ranks, transposed: bool = False
) -> tuple[Array, int]:
    """The solutions, and PETSc's reason, which is negative if one did not converge."""
    solution, given = ksp.getOperators()[0].createVecs()
    solutions, reason = np.empty_like(block), 0
    for column in range(block.shape[1]):
        given.setArray(block[:, column])
        try:
            (ksp.solveTranspose if transposed else ksp.solve)(given, solution)
        except import_petsc().Error as error:
            raise failure("solve", error) from None
        solutions[:, column] = solution.getArray(readonly=True)
        # After a zero pivot, only some ranks may know.
        if (reason := int(-ranks.max(-ksp.getConvergedReason()))) < 0:
            break
    destroy(solution, given)
    return solutions, reason
