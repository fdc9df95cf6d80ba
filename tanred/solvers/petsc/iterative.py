"""CG or GMRES with algebraic multigrid, for models too large to factor."""

from typing import Any

import numpy as np

from tanred.arrays import Array, Matrix
from tanred.errors import InputError, SolverError
from tanred.launcher import import_petsc
from tanred.parallel.ranks import Rows
from tanred.solvers.petsc.objects import Layout, cause_of, destroy, reading_options, solve_columns
from tanred.solvers.protocol import Structure
from tanred.solvers.rigid import NodeBlocks

MAX_ITERATIONS = 1000
DIRECT_TYPES = ("lu", "cholesky", "redundant")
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
# For structures with rigid-body modes. An aggregate of one node leaves zero rows in the coarse
# matrix, on which SOR fails.
ELASTIC_DEFAULTS: dict[str, dict[str, Any]] = {
    "gamg": {"mg_levels_pc_type": "jacobi", "pc_gamg_coarse_eq_limit": 500}
}


def asked_for_by_options() -> bool:
    """Whether the user's PETSc options name an iterative method or preconditioner."""
    options = import_petsc().Options()
    method = options.getString("ksp_type", "preonly")
    return method != "preonly" or options.getString("pc_type", "lu") not in DIRECT_TYPES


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
        self._blocks: NodeBlocks | None = None

    def factor(self, matrix: Matrix, expect_definite: bool) -> None:
        self.release()
        self._use_cg, geometry = expect_definite, self._structure.geometry
        self._rotation: complex = 1
        # A group of ranks has other rows than those that the geometry describes.
        if expect_definite and geometry and geometry.rows is self._rows:
            self._blocks = blocks = NodeBlocks(geometry)
            self._layout = Layout(blocks.rows, matrix.dtype, symmetric=False)
            self._matrices = [self._elastic(blocks, matrix, geometry.rigid_modes())]
        else:
            self._matrices = self._operators(matrix)
        self._untransposed = list(self._matrices)
        self._solver(False)

    def _elastic(self, blocks: NodeBlocks, matrix: Matrix, modes: Array) -> Any:
        """PETSc's matrix in blocks of nodes, with the rigid-body modes as its near null space."""
        operator = self._layout.matrix(blocks.matrix(matrix))
        operator.setBlockSize(blocks.width)
        vectors = [operator.createVecLeft() for _ in modes.T]
        for vector, mode in zip(vectors, blocks.spread(modes).T, strict=True):
            vector.setArray(mode)
        space = self._petsc.NullSpace().create(vectors=vectors, comm=self._layout.comm)
        operator.setNearNullSpace(space)
        operator.setOption(self._petsc.Mat.Option.SPD, True)
        destroy(space, *vectors)
        return operator

    def _operators(self, matrix: Matrix) -> list[Any]:
        """The matrix and, if it is complex, the real one on which the multigrid is built."""
        self._layout = layout = Layout(self._rows, matrix.dtype, symmetric=False)
        operators = [matrix]
        if matrix.dtype.kind == "c":
            # (1 − i)(K + iωE) has the real part K + ωE, on which multigrid can work. With that as
            # preconditioner, the eigenvalues lie between 1 − i and 1 + i, in the real form too.
            sign = np.sign(self._rows.ranks.sum(matrix.diagonal(self._rows.start).imag.sum()))
            self._rotation = 1 - 1j * sign
            rotated = self._rotation * matrix
            operators = [rotated, rotated.real]
        return [layout.matrix(operator) for operator in operators]

    def _solver(self, transposed: bool) -> Any:
        if transposed in self._solvers:
            return self._solvers[transposed]
        PETSc, operators = self._petsc, self._untransposed
        if transposed:  # multigrid packages do not all apply their transpose
            operators = [matrix.transpose(PETSc.Mat()) for matrix in operators]
            self._matrices += operators
        ksp = self._solvers[transposed] = PETSc.KSP().create(self._layout.comm)
        ksp.setOperators(*operators)
        ksp.setType("cg" if self._use_cg else "fgmres")
        ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
        ksp.setTolerances(rtol=self.accuracy, atol=0, max_it=MAX_ITERATIONS)
        hypre = self._layout.real_build and PETSc.Sys.hasExternalPackage("hypre")
        ksp.getPC().setType("hypre" if hypre and not self._blocks else "gamg")
        options = PETSc.Options()
        ksp.setComputeSingularValues(self._use_cg and self._structure.second_order)
        known = DEFAULTS | ELASTIC_DEFAULTS if self._blocks else DEFAULTS
        defaults = known.get(options.getString("pc_type", ksp.getPC().getType()), {})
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
        solution, reason = solve_columns(ksp, self._inward(block, transposed), self._rows.ranks)
        if reason < 0:
            names = {code: name for name, code in vars(self._petsc.KSP.ConvergedReason).items()}
            raise SolverError(
                f"the iterative solver did not converge ({names.get(reason, reason)} after "
                f"{ksp.getIterationNumber()} iterations); {self.cure()}"
            )
        return self._outward(solution, transposed)

    def _inward(self, block: Array, transposed: bool = False) -> Array:
        block = self._blocks.spread(block) if self._blocks else self._rotation * block
        return self._layout.to_petsc(block, transposed)

    def _outward(self, block: Array, transposed: bool = False) -> Array:
        block = self._layout.from_petsc(block, transposed)
        return self._blocks.collect(block) if self._blocks else block

    def cure(self) -> str:
        """What to do if multigrid fails on the present matrix."""
        if not self._structure.second_order:
            return (
                "use a direct solver, or give PETSc options for a preconditioner that suits the "
                "model"
            )
        if not self._use_cg:
            return (
                "multigrid suits a symmetric structure in a finite band, with Rayleigh damping, a "
                "loss factor or a damping ratio, and no dashpots or multipliers; "
                "use a direct solver"
            )
        if not self._blocks:
            return "give the coordinates of the nodes (--nodes FILE), or use a direct solver"
        return (
            "the nodes may not match the rows, or the structure is too thin, nearly "
            "incompressible, buckled, or free in a band from 0; use a direct solver"
        )

    def solve_roughly(self, block: Array, share: float) -> Array:
        """CG, until a `share` of the residual is left in the norm of the preconditioner."""
        ksp, norms = self._solver(False), self._petsc.KSP.NormType
        if ksp.getType() != "cg":
            raise InputError(f"a structure needs CG; leave out -ksp_type {ksp.getType()}")
        norm, (usual, *_) = ksp.getNormType(), ksp.getTolerances()
        ksp.setNormType(norms.NATURAL)
        ksp.setTolerances(rtol=min(share, self._petsc.Options().getReal("ksp_rtol", share)))
        try:
            return self.solve(block, False)
        finally:
            ksp.setNormType(norm)
            ksp.setTolerances(rtol=usual)

    def least_eigenvalue(self) -> float:
        """The least eigenvalue of the preconditioned matrix, as the last CG solve estimated it."""
        return self._rows.ranks.max(float(self._solver(False).computeExtremeSingularValues()[1]))

    def cycle(self, block: Array) -> Array:
        """The preconditioner times a block."""
        preconditioner, columns = self._solver(False).getPC(), self._inward(block)
        result, given = self._untransposed[0].createVecs()
        for column in columns.T:
            given.setArray(column)
            preconditioner.apply(given, result)
            column[:] = result.getArray(readonly=True)
        destroy(result, given)
        return self._outward(columns)

    def release(self) -> None:
        destroy(*self._solvers.values(), *self._matrices)
        self._solvers, self._matrices, self._blocks = {}, [], None
