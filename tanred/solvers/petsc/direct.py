"""Distributed direct solves: MUMPS through PETSc."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from tanred.arrays import Array, Matrix
from tanred.errors import InputError, SingularError, SolverError
from tanred.launcher import import_petsc
from tanred.parallel.ranks import Rows
from tanred.solvers.memory import OutOfMemoryError, in_words
from tanred.solvers.petsc.objects import Layout, destroy, failure, reading_options, solve_columns
from tanred.solvers.petsc.unused import overruled
from tanred.solvers.protocol import Structure

# MUMPS's ICNTL and INFOG entries, and its error codes.
PLAIN_SOLVE, WORKSPACE_MARGIN, MEMORY_CAP, PARALLEL_ANALYSIS = 9, 14, 23, 28
STATUS, NEGATIVE_PIVOTS, LARGEST_NEED, FACTOR_ENTRIES = 1, 12, 16, 29
SHORT_OF_WORKSPACE, SINGULAR = (-8, -9, -11, -12, -14, -15, -17, -20), (-6, -10, -40)
ABOVE_CAP, NO_PARALLEL_ORDERING, GRAPH_TOO_LARGE = -19, -38, -51
OUT_OF_MEMORY = (-5, -7, -13, ABOVE_CAP)
RETRIES = 8
# The ICNTL entry that asks for an ordering, and the INFOG entry that tells which one ran.
ORDERING, SCOTCH, PORD, ANY_ORDERING = 7, 3, 4, 7
OPERATIONS = 1  # in RINFOG
# With this many operations for each entry of the matrix, an analysis costs less than a factor.
WORTH_COMPARING = 10_000
CURE = (
    "use more nodes or the solver petsc-iterative, or keep the factor on disk with the PETSc "
    "option -mat_mumps_icntl_22 1"
)


class PetscDirect:
    """MUMPS or, if PETSc lacks it, SuperLU_DIST or else PETSc's own LU on each rank."""

    name = "petsc"
    accuracy = 0.0
    fill = 0.0
    definite: bool | None = None

    def __init__(
        self, structure: Structure, rows: Rows, memory: float | None = None, cure: str = CURE
    ) -> None:
        """With `memory`, in bytes a rank, MUMPS stops after its analysis if that is too little."""
        self._cap, self._cure = None if memory is None else max(int(memory / 1e6), 1), cure
        self._factored: Any = None
        self._petsc, self._structure, self._rows = import_petsc(), structure, rows
        self._kind: tuple[Any, bool] | None = None
        self._matrix: Any = None
        self._ksp: Any = None
        self.mumps: Any = None  # the factor, if it is one of MUMPS
        self._margin: int | None = None
        self._ordering: int | None = None

    def factor(self, matrix: Matrix, expect_definite: bool) -> None:
        for _ in range(RETRIES):
            status = self._attempt(matrix, expect_definite)
            if status == 0:
                self._factored = matrix, expect_definite
                self._note_other_ordering()
                self._compare_orderings(matrix, expect_definite)
                return
            problem = self._after_failure(status)
            if status in SINGULAR and expect_definite:
                expect_definite = False
            elif status not in SHORT_OF_WORKSPACE:
                break
        raise problem

    def _note_other_ordering(self) -> None:
        """MUMPS replaces an ordering that it was built without, and says nothing."""
        name = f"mat_mumps_icntl_{ORDERING}"
        if self.mumps is not None and (asked := self._petsc.Options().getString(name, "")):
            ran = self.mumps.getMumpsInfog(ORDERING)
            if self.mumps.getMumpsIcntl(ORDERING) not in (ran, ANY_ORDERING):
                overruled[name, asked] = (
                    f"MUMPS could not follow -{name} {asked}, and took its ordering {ran}."
                )

    def _compare_orderings(self, matrix: Matrix, definite: bool) -> None:
        """Analyse once with PORD too, and use the ordering with fewer operations from now on.

        Scotch is better on solid elements, and PORD on some thin stencils.
        """
        if self._ordering or self.mumps is None or self.mumps.getMumpsInfog(ORDERING) != SCOTCH:
            return
        given = self._petsc.Options().getAll()
        if any(f"mat_mumps_icntl_{index}" in given for index in (ORDERING, PARALLEL_ANALYSIS)):
            return
        self._ordering, operations = SCOTCH, self.mumps.getMumpsRinfog(OPERATIONS)
        entries = self._rows.ranks.sum(matrix.nnz) * (4 if self._layout.doubled else 1)
        if operations < WORTH_COMPARING * entries:
            return
        trial = PetscDirect(self._structure, self._rows, memory=0)  # it ends after the analysis
        trial._ordering = PORD
        if trial._attempt(matrix, definite) == ABOVE_CAP and (
            trial.mumps.getMumpsInfog(ORDERING) == PORD
            and trial.mumps.getMumpsRinfog(OPERATIONS) < operations
        ):
            self._ordering, self._kind = PORD, None
        trial.release()

    def _after_failure(self, status: int) -> Exception:
        """Get ready for another try, and return the error to raise if there is none."""
        if status in SHORT_OF_WORKSPACE:
            self._margin = 2 * max(self.mumps.getMumpsIcntl(WORKSPACE_MARGIN), 20)
        problem = self._error_for(status)
        # PETSc remembers a failure, so the next try starts from new objects.
        self.release()
        return problem

    def _error_for(self, status: int) -> Exception:
        if status in SINGULAR:
            return SingularError("a pivot is zero")
        if status in OUT_OF_MEMORY + SHORT_OF_WORKSPACE:
            cause, cure = f"MUMPS has too little memory (error {status})", self._cure
            if (needed := self.mumps.getMumpsInfog(LARGEST_NEED)) > 0:
                cause += f", and expects to need {in_words(1e6 * needed)} on one rank"
            if (cap := self.mumps.getMumpsIcntl(MEMORY_CAP)) > 0:
                cause += f", where it may take {in_words(1e6 * cap)}"
                cure = cure if self._cap else f"raise -mat_mumps_icntl_{MEMORY_CAP}, or {cure}"
            return OutOfMemoryError.of(cause, cure)
        if status == GRAPH_TOO_LARGE:
            return SolverError(
                "the graph of the matrix has more than 2³¹ entries, too many for the 32-bit "
                "ordering of this MUMPS; use the solver petsc-iterative, or a MUMPS with a 64-bit "
                "METIS or Scotch"
            )
        if status == NO_PARALLEL_ORDERING:
            return InputError(
                "this MUMPS was built without ParMETIS and PT-Scotch; leave out "
                "-mat_mumps_icntl_28 2"
            )
        return SolverError(f"MUMPS failed with error {status}")

    def _attempt(self, matrix: Matrix, definite: bool) -> int:
        """Factor, and return MUMPS's status."""
        if self._kind != (matrix.dtype, definite):
            self.release()
            self._kind = (matrix.dtype, definite)
            self._layout = Layout(self._rows, matrix.dtype, self._structure.symmetric)
        self._matrix = self._layout.matrix(matrix, self._matrix)
        with self._own_settings():
            if self._ksp is None:
                self._create(definite)
            self._ksp.setOperators(self._matrix)
            try:
                self._ksp.setUp()
            except self._petsc.Error as error:
                if self.mumps is None or self.mumps.getMumpsInfog(STATUS) >= 0:
                    raise failure("factor the matrix", error) from None
        self.definite = None
        if self.mumps is None:
            self.fill = self._rows.total**0.5
            return 0  # a zero pivot shows in the first solve
        entries = self.mumps.getMumpsInfog(FACTOR_ENTRIES)  # negative: in millions
        entries = entries if entries >= 0 else -1e6 * entries
        self.fill = entries / self._layout.sizes[1] / (1 if self._structure.symmetric else 2)
        if self._layout.real_build:  # complex arithmetic counts no negative pivots
            self.definite = definite and self.mumps.getMumpsInfog(NEGATIVE_PIVOTS) == 0
        return min(self.mumps.getMumpsInfog(STATUS), 0)

    def _create(self, definite: bool) -> None:
        PETSc, symmetric = self._petsc, self._structure.symmetric
        package = next(filter(PETSc.Sys.hasExternalPackage, ("mumps", "superlu_dist")), None)
        self._matrix.setOption(PETSc.Mat.Option.SYMMETRIC, symmetric)
        if definite and self._layout.real_build:
            self._matrix.setOption(PETSc.Mat.Option.SPD, True)
        self._ksp = PETSc.KSP().create(self._layout.comm)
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
    def _own_settings(self) -> Iterator[None]:
        """Set our MUMPS controls as PETSc options for the block, then restore the user's.

        A control that was set by a call would be overridden by the user's option.
        """
        options = self._petsc.Options()
        settings = {WORKSPACE_MARGIN: self._margin, MEMORY_CAP: self._cap, ORDERING: self._ordering}
        own = {f"mat_mumps_icntl_{index}": value for index, value in settings.items() if value}
        before = {name: options.getString(name, "") for name in own}
        for name, value in own.items():
            options[name] = value
        try:
            yield
        finally:
            for name, value in before.items():
                del options[name]
                if value:
                    options[name] = value
                    options.hasName(name)  # this marks it as used again

    def solve(self, block: Array, transposed: bool) -> Array:
        layout = self._layout
        given = layout.to_petsc(block, transposed)
        if self.mumps is None:
            solution, reason = solve_columns(self._ksp, given, self._rows.ranks, transposed)
            if reason < 0:
                self._kind = None  # PETSc remembers the failure
                raise SingularError("a pivot is zero")
            return layout.from_petsc(solution, transposed)
        for _ in range(RETRIES):
            if not (status := self._substitute(given, transposed)):
                return layout.from_petsc(given, transposed)
            factored, problem = self._factored, self._after_failure(status)
            if status not in SHORT_OF_WORKSPACE:
                break
            self.factor(*factored)  # the workspace of a solve is set by the factorization
        raise problem

    def _substitute(self, given: Array, transposed: bool) -> int:
        """Overwrite `given` with the solution, and return MUMPS's status."""
        right, left = self._layout.dense(given), self._layout.dense(given)
        # PETSc 3.18 has no block solve with the transpose, but MUMPS has a switch for it.
        self.mumps.setMumpsIcntl(PLAIN_SOLVE, int(not transposed))
        status = 0
        try:
            self.mumps.matSolve(right, left)
        except self._petsc.Error as error:
            if (status := self.mumps.getMumpsInfog(STATUS)) >= 0:
                raise failure("solve", error) from None
        if given.size and not status:
            given[:] = left.getDenseArray()
        destroy(right, left)
        return status

    def release(self) -> None:
        destroy(self.mumps, self._ksp, self._matrix)
        self.mumps = self._ksp = self._matrix = self._kind = self._factored = None
