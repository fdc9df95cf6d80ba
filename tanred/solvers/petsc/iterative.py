"""CG or GMRES with algebraic multigrid, for models too large to factor."""

from typing import Any

import numpy as np

from tanred.arrays import Array, Matrix
from tanred.errors import SolverError
from tanred.launcher import import_petsc
from tanred.parallel.ranks import Rows
from tanred.solvers.petsc.objects import Form, cause_of, destroy, reading_options, solve_columns
from tanred.solvers.protocol import Structure

MAX_ITERATIONS = 1000
# Settings for 3-D meshes, which keep the coarse levels sparse. The user's options come first.
HYPRE_DEFAULTS: dict[str, Any] = {
    "strong_threshold": 0.25,
    "coarsen_type": "HMIS",
    "interp_type": "ext+i",
    "P_max": 4,
    "agg_nl": 1,
    "relax_type_down": "SOR/Jacobi",
    "relax_type_up": "backward-SOR/Jacobi",
    "no_CF": True,
}
DEFAULTS: dict[str, dict[str, Any]] = {
    "hypre": {f"pc_hypre_boomeramg_{name}": value for name, value in HYPRE_DEFAULTS.items()},
    # GAMG's own Chebyshev smoother diverges with convection, and at points far up the axis.
    "gamg": {"mg_levels_ksp_type": "richardson", "mg_levels_pc_type": "sor"},
}


def asked_for_by_options() -> bool:
    options = import_petsc().Options()
    return options.getString("ksp_type", "preonly") != "preonly" or options.getString(
        "pc_type", "lu"
    ) not in ("lu", "cholesky", "redundant")


class PetscIterative:
    name = "petsc-iterative"
    fill = 50.0  # setting up the multigrid costs about as much as a few solves
    definite = None

    def __init__(self, structure: Structure, rows: Rows, accuracy: float) -> None:
        self._petsc, self._structure, self._rows = import_petsc(), structure, rows
        with reading_options():
            self.accuracy = self._petsc.Options().getReal("ksp_rtol", accuracy)
        self._matrices: list[Any] = []
        self._solvers: dict[bool, Any] = {}

    def factor(self, matrix: Matrix, expect_definite: bool) -> None:
        self.release()
        self._form = form = Form(self._rows, matrix.dtype, symmetric=False)
        self._use_cg = expect_definite
        self._turn: complex = 1
        operators = [matrix]
        if matrix.dtype.kind == "c":
            # (1 − i)(K + iωE) has the real part K + ωE, on which multigrid can work. With that as
            # preconditioner, the eigenvalues lie between 1 − i and 1 + i, in the real form too.
            sign = np.sign(self._rows.ranks.sum(matrix.diagonal(self._rows.start).imag.sum()))
            self._turn = 1 - 1j * sign
            turned = self._turn * matrix
            operators = [turned, turned.real]
        self._matrices = [form.matrix(operator) for operator in operators]
        self._plain = list(self._matrices)
        self._solver(False)

    def _solver(self, transposed: bool) -> Any:
        if transposed in self._solvers:
            return self._solvers[transposed]
        PETSc, operators = self._petsc, self._plain
        if transposed:  # multigrid packages do not all apply their transpose
            operators = [matrix.transpose(PETSc.Mat()) for matrix in operators]
            self._matrices += operators
        ksp = self._solvers[transposed] = PETSc.KSP().create(self._form.comm)
        ksp.setOperators(*operators)
        ksp.setType("cg" if self._use_cg else "fgmres")
        ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
        ksp.setTolerances(rtol=self.accuracy, atol=0, max_it=MAX_ITERATIONS)
        hypre = self._form.real_build and PETSc.Sys.hasExternalPackage("hypre")
        ksp.getPC().setType("hypre" if hypre else "gamg")
        options = PETSc.Options()
        defaults = DEFAULTS.get(options.getString("pc_type", ksp.getPC().getType()), {})
        added = [name for name in defaults if not options.hasName(name)]
        for name in added:
            options[name] = defaults[name]
        try:
            with reading_options():
                ksp.setFromOptions()
            ksp.setUp()
        except PETSc.Error as error:
            cause = cause_of(error)
            raise SolverError(f"PETSc could not set up the iterative solver: {cause}") from None
        finally:
            for name in added:
                del options[name]
        return ksp

    def solve(self, block: Array, transposed: bool) -> Array:
        ksp = self._solver(transposed)
        given = self._form.to_petsc(self._turn * block, transposed)
        solution, reason = solve_columns(ksp, given, self._rows.ranks)
        if reason < 0:
            names = {code: name for name, code in vars(self._petsc.KSP.ConvergedReason).items()}
            raise SolverError(
                f"the iterative solver did not converge ({names.get(reason, reason)} after "
                f"{ksp.getIterationNumber()} iterations); use a direct solver, or give PETSc "
                "options for a preconditioner that suits the model"
            )
        return self._form.from_petsc(solution, transposed)

    def release(self) -> None:
        destroy(*self._solvers.values(), *self._matrices)
        self._solvers, self._matrices = {}, []
