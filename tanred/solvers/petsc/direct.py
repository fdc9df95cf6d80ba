"""Distributed direct solves: MUMPS through PETSc."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from tanred.arrays import Array, Matrix
from tanred.errors import InputError, SingularError, SolverError
from tanred.launcher import import_petsc
from tanred.parallel.ranks import Rows
from tanred.solvers.petsc.objects import Form, cause_of, destroy, reading_options, solve_columns
from tanred.solvers.protocol import Structure

# MUMPS's ICNTL and INFOG entries, and its error codes.
PLAIN_SOLVE, WORKSPACE_MARGIN = 9, 14
STATUS, NEGATIVE_PIVOTS, FACTOR_ENTRIES = 1, 12, 29
SHORT_OF_WORKSPACE, SINGULAR, OUT_OF_MEMORY = (-8, -9, -14, -15, -17, -20), (-6, -10, -40), -13
NO_PARALLEL_ORDERING = -38
RETRIES = 8


class PetscDirect:
    """Without MUMPS it takes SuperLU_DIST or, at last, PETSc's own LU on each rank."""

    name = "petsc"
    accuracy = 0.0
    fill = 0.0
    definite: bool | None = None

    def __init__(self, structure: Structure, rows: Rows) -> None:
        self._petsc, self._structure, self._rows = import_petsc(), structure, rows
        self._kind: tuple[Any, bool] | None = None
        self._matrix: Any = None
        self._ksp: Any = None
        self.mumps: Any = None  # the factor, if it is one of MUMPS
        self._margin: int | None = None

    def factor(self, matrix: Matrix, expect_definite: bool) -> None:
        for _ in range(RETRIES):
            status = self._attempt(matrix, expect_definite)
            if status == 0:
                return
            if status in SHORT_OF_WORKSPACE:
                self._margin = 2 * max(self.mumps.getMumpsIcntl(WORKSPACE_MARGIN), 20)
            # PETSc remembers a failure, so the next try starts from new objects.
            self.release()
            if status in SINGULAR and not expect_definite:
                raise SingularError("a pivot is zero")
            if status == OUT_OF_MEMORY:
                raise SolverError(
                    "MUMPS has too little memory; use more ranks, or the solver petsc-iterative"
                )
            if status == NO_PARALLEL_ORDERING:
                raise InputError(
                    "this MUMPS was built without ParMETIS and PT-Scotch; leave out "
                    "-mat_mumps_icntl_28 2"
                )
            if status not in SINGULAR + SHORT_OF_WORKSPACE:
                break
            expect_definite &= status not in SINGULAR
        raise SolverError(f"MUMPS failed with error {status}")

    def _attempt(self, matrix: Matrix, definite: bool) -> int:
        """Factor, and return MUMPS's status."""
        if self._kind != (matrix.dtype, definite):
            self.release()
            self._kind = (matrix.dtype, definite)
            self._form = Form(self._rows, matrix.dtype, self._structure.symmetric)
        self._matrix = self._form.matrix(matrix, self._matrix)
        with self._raised_margin():
            if self._ksp is None:
                self._create(definite)
            self._ksp.setOperators(self._matrix)
            try:
                self._ksp.setUp()
            except self._petsc.Error as error:
                if self.mumps is None or self.mumps.getMumpsInfog(STATUS) >= 0:
                    cause = cause_of(error)
                    raise SolverError(f"PETSc could not factor the matrix: {cause}") from None
        self.definite = None
        if self.mumps is None:
            self.fill = self._rows.total**0.5
            return 0  # a zero pivot shows in the first solve
        entries = self.mumps.getMumpsInfog(FACTOR_ENTRIES)  # negative: in millions
        entries = entries if entries >= 0 else -1e6 * entries
        self.fill = entries / self._form.sizes[1] / (1 if self._structure.symmetric else 2)
        if self._form.real_build:  # complex arithmetic counts no negative pivots
            self.definite = definite and self.mumps.getMumpsInfog(NEGATIVE_PIVOTS) == 0
        return min(self.mumps.getMumpsInfog(STATUS), 0)

    def _create(self, definite: bool) -> None:
        PETSc, symmetric = self._petsc, self._structure.symmetric
        package = next(filter(PETSc.Sys.hasExternalPackage, ("mumps", "superlu_dist")), None)
        self._matrix.setOption(PETSc.Mat.Option.SYMMETRIC, symmetric)
        if definite and self._form.real_build:
            self._matrix.setOption(PETSc.Mat.Option.SPD, True)
        self._ksp = PETSc.KSP().create(self._form.comm)
        self._ksp.setType("preonly")
        self._ksp.setOperators(self._matrix)
        pc = self._ksp.getPC()
        if package:
            pc.setType("cholesky" if symmetric and package == "mumps" else "lu")
            pc.setFactorSolverType(package)
        else:
            pc.setType("redundant")
        with reading_options():
            self._ksp.setFromOptions()
            if pc.getType() in ("lu", "cholesky"):
                pc.setFactorSetUpSolverType()
                if pc.getFactorSolverType() == "mumps":
                    self.mumps = pc.getFactorMatrix()

    @contextmanager
    def _raised_margin(self) -> Iterator[None]:
        """Only an option overrides the user's own option for the workspace."""
        options, name = self._petsc.Options(), f"mat_mumps_icntl_{WORKSPACE_MARGIN}"
        if self._margin is None:
            yield
            return
        before = options.getString(name, "")
        options[name] = self._margin
        try:
            yield
        finally:
            del options[name]
            if before:
                options[name] = before

    def solve(self, block: Array, transposed: bool) -> Array:
        form = self._form
        given = form.to_petsc(block, transposed)
        if self.mumps is None:
            solution, reason = solve_columns(self._ksp, given, self._rows.ranks, transposed)
            if reason < 0:
                self._kind = None  # PETSc remembers the failure
                raise SingularError("a pivot is zero")
            return form.from_petsc(solution, transposed)
        right, left = form.dense(given), form.dense(given)
        # PETSc 3.18 has no block solve with the transpose, but MUMPS has a switch for it.
        self.mumps.setMumpsIcntl(PLAIN_SOLVE, int(not transposed))
        self.mumps.matSolve(right, left)
        solution = form.from_petsc(left.getDenseArray() if given.size else given, transposed)
        destroy(right, left)
        return np.asarray(solution)

    def release(self) -> None:
        destroy(self.mumps, self._ksp, self._matrix)
        self.mumps = self._ksp = self._matrix = self._kind = None
