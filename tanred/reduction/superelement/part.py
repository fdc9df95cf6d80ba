"""A structure split into its interface and its inside, with the solves that condense it."""

from typing import Self

import numpy as np
import scipy.linalg
from scipy import sparse

from tanred.arrays import Array, Matrix
from tanred.errors import InputError, SingularError
from tanred.models.model import Model
from tanred.parallel.ranks import Ranks, Rows
from tanred.solvers.choice import choose_solver
from tanred.solvers.definiteness import LEAST_MARGIN
from tanred.solvers.factor import Factor, Work
from tanred.solvers.pattern import Pattern
from tanred.solvers.precise import PreciseMatrix
from tanred.solvers.protocol import Structure
from tanred.systems.second_order import SecondOrderSystem

MOST_INTERFACE = 2000
MOST_ENTRIES = 200_000_000  # of a dense block with a column for each interface unknown
COLUMNS_AT_ONCE = 64
# Relative to the largest entry, a larger asymmetry of M or K is refused.
ASYMMETRY = 1e-10
NOT_HELD = (
    "with the interface fixed, the stiffness of the inside is indefinite, or singular to 13 "
    "digits; choose an interface that holds every piece against all rigid motions (in a solid, "
    "three nodes that are not on one line), and export without Lagrange multipliers or unused rows"
)
_SYMMETRIC = Structure(symmetric=True, full_diagonal=True)


def require_structure(model: Model) -> SecondOrderSystem:
    if model._rows.ranks.size > 1:
        raise InputError("a superelement is made and checked on one rank; run without MPI")
    if not isinstance(model, SecondOrderSystem) or not model._is_real():
        raise InputError(
            "a superelement needs a structure with real, constant M and K; fix any parameters, "
            "and leave a loss factor to the assembly"
        )
    return model


class Part:
    """All matrices and vectors are scaled: the user's displacements are `units` times ours."""

    def __init__(self, model: SecondOrderSystem, interface: Array, solver: str) -> None:
        check_sizes(model.order, len(interface))
        if solver.startswith("petsc"):
            raise InputError(f"a superelement needs a serial direct solver, not {solver}; use auto")
        self.interface, self.inside = interface, np.setdiff1d(np.arange(model.order), interface)
        stiffness = model.K.diagonal().astype(float)
        if (stiffness[self.inside] <= 0).any():
            raise InputError(NOT_HELD)
        if (stiffness < 0).any() or (model.M.diagonal() < 0).any():
            raise InputError("M or K has a negative diagonal entry; both must be semidefinite")
        # Powers of two scale without rounding.
        self.units = np.exp2(-np.round(np.log2(np.where(stiffness > 0, stiffness, 1)) / 2))
        self.K, self.M = self._scaled(model.K, "K"), self._scaled(model.M, "M")
        whole = Pattern([self.K], Rows.even(Ranks(), model.order))
        self._stiffness = PreciseMatrix(whole, whole.values_of(self.K))
        inner = [each[self.inside][:, self.inside] for each in (self.K, self.M)]
        self.inner_mass, rows = inner[1], Rows.even(Ranks(), len(self.inside))
        self._pattern = Pattern(inner, rows)
        self._terms = [self._pattern.values_of(each) for each in inner]
        self.solver = choose_solver(solver, _SYMMETRIC, rows, len(self._pattern.columns), 0.0)
        self.work = Work()

    def _scaled(self, matrix: Matrix, role: str) -> Matrix:
        units = sparse.diags_array(self.units)
        scaled = sparse.csr_array(units @ sparse.csr_array(matrix) @ units)
        if abs(scaled - scaled.T).max() > ASYMMETRY * abs(scaled).max():
            raise InputError(f"{role} is not symmetric, and a superelement needs that")
        return sparse.csr_array((scaled + scaled.T) / 2)

    def stiffness_times(self, shapes: Array) -> Array:
        """K times shapes of the whole part, with the digits that smooth shapes need."""
        forces = np.empty_like(shapes)
        for start in range(0, shapes.shape[1], COLUMNS_AT_ONCE):
            columns = np.s_[:, start : start + COLUMNS_AT_ONCE]
            forces[columns] = self._stiffness.times(shapes[columns])
        return forces

    def inner_stiffness_times(self, block: Array) -> Array:
        return self.stiffness_times(self.padded(block))[self.inside]

    def padded(self, block: Array) -> Array:
        """Motions of the inside as shapes of the whole part, with the interface at rest."""
        shapes = np.zeros((len(self.units), block.shape[1]))
        shapes[self.inside] = block
        return shapes

    def factor(self, square: float) -> Factor:
        """Factor the inside's K − ω²M for ω² = `square`. The previous factor is freed."""
        values = self._terms[0] - square * self._terms[1]
        factor = Factor(self._pattern, values, _SYMMETRIC, self.solver, self.work)
        factor.compute(expect_definite=square <= 0)
        return factor

    def static_factor(self) -> Factor:
        """Factor the inside's K; refuse it if it is singular up to the export's rounding."""
        try:
            factor, softest = self.factor(0.0), self._pattern.rows.noise(1, seed=1)
            for _ in range(3):
                softest = factor.solve(softest)
                softest /= np.linalg.norm(softest)
        except SingularError:
            raise InputError(NOT_HELD) from None
        energy = np.vdot(softest, self.inner_stiffness_times(softest))
        if factor.solver.definite is False or not energy > LEAST_MARGIN:
            raise InputError(NOT_HELD)
        return factor

    def shapes(self, factor: Factor, square: float) -> Array:
        """How the part follows a unit motion of each interface unknown."""
        coupling = self.K[:, self.interface] - square * self.M[:, self.interface]
        shapes = self.padded(-factor.solve(coupling[self.inside].toarray()))
        shapes[self.interface, np.arange(len(self.interface))] = 1
        return shapes

    def dynamic_stiffness(self, square: float) -> Array:
        """The condensed K − ω²M, computed as an energy so that solve errors enter squared."""
        shapes = self.shapes(self.factor(square), square)
        return symmetric(shapes.T @ (self.stiffness_times(shapes) - square * (self.M @ shapes)))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.solver.release()


def symmetric(matrix: Array) -> Array:
    return (matrix + matrix.T) / 2


def unit_motions(energy: Array) -> Array:
    """Interface motions that are orthonormal in this `energy`, a condensed K + ω²M."""
    # Rounding leaves the rigid motions of a free part with a stiffness of either sign.
    for margin in (0.0, LEAST_MARGIN):
        try:
            lower = np.linalg.cholesky(energy + margin * np.eye(len(energy)))
        except np.linalg.LinAlgError:
            continue
        return scipy.linalg.solve_triangular(lower, np.eye(len(energy)), lower=True).T
    raise InputError(
        "K + ω²M is not positive definite in the band: K or M is indefinite, or the band is so low "
        "that the rounding of K outweighs the inertia; widen it, or export with more digits"
    )


def check_sizes(order: int, interface: int) -> None:
    if interface == order:
        raise InputError("the interface is the whole model, so nothing is left to reduce")
    if interface > (most := min(MOST_INTERFACE, MOST_ENTRIES // order)):
        raise InputError(
            f"the interface has {interface:,} unknowns, above the limit of {most:,} for a model "
            "of this size; tie its nodes to a few reference nodes before the export"
        )
