"""SLEPc's restarted Lanczos method on HᴴH, with vectors and products split over ranks."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np

from tanred.arrays import Array
from tanred.errors import InputError, SolverError
from tanred.hankel.operator import BlockHankel
from tanred.hankel.split import SplitHankel
from tanred.launcher import import_petsc
from tanred.parallel.ranks import Ranks

MAX_RESTARTS = 1000


class SlepcLanczos:
    """Takes and gives whole vectors, the same on every rank."""

    def __init__(self, operator: BlockHankel, ranks: Ranks) -> None:
        self._petsc = import_petsc()
        try:
            from slepc4py import SLEPc
        except ImportError as problem:
            raise InputError(
                f"the Hankel SVD under MPI needs slepc4py ({problem}); see docs/clusters.md"
            ) from None
        self._slepc, self._ranks, self._real = SLEPc, ranks, operator.real
        self._split = SplitHankel(operator, ranks)
        self._own = slice(self._split.columns.start, self._split.columns.stop)
        # A real PETSc sees a complex vector as pairs of reals, and so each value twice.
        self._paired = not operator.real and np.dtype(self._petsc.ScalarType).kind != "c"

    def times(self, vectors: Array) -> Array:
        return self._whole([self._split.times(vector) for vector in vectors[self._own].T])

    def leading(self, count: int, V: Array, scale: float, seed: int) -> Array:
        """Columns that span leading right vectors of H (I − V Vᴴ), whose norm is near `scale`."""
        split, own = self._split, V[self._own]
        adjoint = own.conj().T

        def deflated(x: Array) -> Array:
            return x - own @ self._ranks.sum(adjoint @ x)

        def gram(given: Array) -> Array:
            x = given.view(complex) if self._paired else given
            # The shift lets zero values pass a relative test of convergence.
            y = deflated(split.adjoint_times(split.times(deflated(x)) / scale) / scale) + x
            return y.view(float) if self._paired else y

        copies = 1 + self._paired
        pieces = self._eigenvectors(gram, copies * count, copies, seed)
        found = self._whole([x.view(complex) if self._paired else x for x in pieces])
        if self._real and np.iscomplexobj(found):
            # The real part is an eigenvector too; this phase makes it the longest.
            return (found * np.exp(-0.5j * np.angle((found**2).sum(axis=0)))).real
        return found

    def _whole(self, pieces: list[Array]) -> Array:
        return np.concatenate(self._ranks.gather(np.array(pieces).T))

    def _eigenvectors(
        self, gram: Callable[[Array], Array], count: int, copies: int, seed: int
    ) -> list[Array]:
        PETSc, EPS, columns = self._petsc, self._slepc.EPS, self._split.columns
        comm = self._ranks.comm or PETSc.COMM_SELF
        sizes = (copies * columns.count, copies * columns.total)
        with ExitStack() as stack:
            matrix = PETSc.Mat().createPython((sizes, sizes), _Shell(gram), comm=comm)
            matrix.setUp()
            vector, solver = matrix.createVecRight(), EPS().create(comm)
            for item in (matrix, vector, solver):
                stack.callback(item.destroy)
            vector.array[:] = columns.noise(copies, seed).ravel()
            solver.setOperators(matrix)
            solver.setProblemType(EPS.ProblemType.HEP)
            solver.setDimensions(count)
            solver.setTolerances(1e-14, MAX_RESTARTS)
            solver.setInitialSpace([vector])
            solver.solve()
            if solver.getConverged() < count:
                raise SolverError(
                    f"the Hankel SVD did not converge: SLEPc found {solver.getConverged()} of "
                    f"{count} values; ask for a lower order"
                )
            pieces = []
            for index in range(count):
                solver.getEigenvector(index, vector)
                pieces.append(vector.array_r.copy())
            return pieces


@dataclass
class _Shell:
    apply: Callable[[Array], Array]

    def mult(self, matrix: Any, x: Any, y: Any) -> None:
        y.array[:] = self.apply(x.array_r)
