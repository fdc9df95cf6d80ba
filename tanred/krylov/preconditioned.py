"""The space of a structure that is too large to factor, from one multigrid for K + σ²M.

Each step solves roughly for the residuals that matter most. A rough solve cannot spoil the result:
it only proposes a vector, and the true residuals of the projection are then measured afresh. They
are measured with one multigrid cycle T, since rᵀ (K + σ²M)⁻¹ r is at most rᵀ T r divided by the
least eigenvalue of T (K + σ²M).
"""

from functools import cached_property

import numpy as np

from tanred.arrays import Array
from tanred.errors import SolverError
from tanred.krylov.basis import real_columns
from tanred.krylov.projected import ResidualRows
from tanred.krylov.rational import KrylovSpace
from tanred.parallel.ranks import times
from tanred.solvers.pencil import RealShift
from tanred.solvers.petsc.iterative import PetscIterative
from tanred.solvers.precise import PreciseMatrix

# Each step decomposes a matrix of twice this size.
MAX_BASIS = 600
# A solve may leave this share of its error. More accurate solves cost more than they save.
ROUGH = 1e-2
# To reach this accuracy on random forces, CG must find all low eigenvalues of T (K + σ²M).
THOROUGH = 1e-8
# CG's estimate of the least eigenvalue is too high, so it is multiplied by this.
SAFETY = 0.8
# Below this least eigenvalue, each solve takes hundreds of steps and the bound is far too high.
LEAST_EIGENVALUE = 5e-5
# No mode is assumed to lie this many times below the Rayleigh quotient of random forces after two
# steps of inverse iteration, which would have favoured it by the fourth power of this factor.
HIDDEN = 20
# Vectors are measured WIDEST_BLOCK at a time. A cycle may be asymmetric by the share SYMMETRIC.
WIDEST_BLOCK, SYMMETRIC = 8, 1e-6


class PreconditionedSpace(KrylovSpace):
    lowest = 0.0  # a probable lower limit for the eigenvalues of (K, M)
    _least_eigenvalue = 0.0  # of the preconditioned matrix T (K + σ²M)
    # The Gram matrix, in the inner product of T, of the ports and then K v and M v for each vector
    # v.
    _gram: Array

    @property
    def limit(self) -> int:
        return MAX_BASIS

    @property
    def _solver(self) -> PetscIterative:
        assert isinstance(self.pencil.solver, PetscIterative)
        return self.pencil.solver

    @cached_property
    def _stiffness_and_mass(self) -> list[Array]:
        return [np.ascontiguousarray(each.real) for each in self.pencil.nominal[::2]]

    @cached_property
    def _stiffness(self) -> PreciseMatrix:
        return PreciseMatrix(self.pencil.pattern, self._stiffness_and_mass[0])

    @cached_property
    def _ports(self) -> tuple[Array, Array]:
        """Real columns, and the mix of them that gives each column of the inputs and outputs."""
        ports = np.hstack([*self.pencil.inputs, *self.pencil.outputs])
        mix = np.eye(ports.shape[1])
        mix = np.vstack([mix, 1j * mix]) if np.iscomplexobj(ports) else mix
        ports = real_columns(ports)
        used = self.pencil.rows.norms(ports) > 0
        return ports[:, used], mix[used]

    def factor(self, shifts: list[complex], first: bool = False) -> None:
        """One shift serves the whole run."""
        if not (isinstance(shifts[0], RealShift) and not shifts[0].imag):
            raise SolverError(
                f"the result needs a solve at s = {shifts[0]:.3g}, which multigrid cannot do for a "
                "structure; loosen the tolerance, start the band of a free structure higher, or "
                "use a direct solver"
            )
        if shifts != self.shifts:
            super().factor(shifts)
            with self.meter.stage("solve"):
                self._probe(shifts[0].real ** 2)
            self._gram = np.zeros((0, 0))

    def _probe(self, square: float) -> None:
        """Estimate the multigrid's least eigenvalue, and the lowest mode, from random forces."""
        rows, pattern, (K, M) = self.pencil.rows, self.pencil.pattern, self._stiffness_and_mass
        masses, noise = M[pattern.diagonal, None], rows.noise(2, seed=3)
        seen = rows.inner(noise, self._solver.cycle(noise))
        if not abs(seen[0, 1] - seen[1, 0]) <= SYMMETRIC * np.sqrt(abs(seen[0, 0] * seen[1, 1])):
            raise SolverError("a structure needs a symmetric preconditioner; check PETSc's options")
        # These forces drive all modes alike, and massless rows too.
        mean = max(rows.ranks.sum(masses.sum()) / rows.total, 1e-300)
        shape = self._solved(noise[:, :1] * (np.sqrt(masses / mean) + 0.1), THOROUGH)
        self._least_eigenvalue = SAFETY * self._solver.least_eigenvalue()
        if not self._least_eigenvalue >= LEAST_EIGENVALUE:
            raise SolverError(
                f"multigrid leaves a condition number of about {1 / self._least_eigenvalue:.0e}, "
                f"above the limit of {1 / LEAST_EIGENVALUE:.0e}; {self._solver.cure()}"
            )
        forces = pattern.multiply(M, shape)
        shape = self._solved(forces, ROUGH * self._least_eigenvalue**0.5)
        stiffness, mass = (rows.dots(shape, pattern.multiply(each, shape))[0] for each in (K, M))
        self.lowest = max((stiffness / mass + square) / HIDDEN - square, 0.0) if mass > 0 else 0.0

    def _solved(self, forces: Array, share: float) -> Array:
        self.work.solves += forces.shape[1]
        return self._solver.solve_roughly(forces, share)

    def advance(self, mixes: Array | None = None) -> int:
        """Solve for combinations of the Gram matrix's vectors, or the ports; return the growth."""
        ports = forces = self._ports[0]
        with self.meter.stage("project"):
            if mixes is not None:
                forces, multiply = ports @ mixes[: ports.shape[1]], self.pencil.pattern.multiply
                for at, term in enumerate(self._stiffness_and_mass, ports.shape[1]):
                    forces += multiply(term, times(self.projection.V.vectors, mixes[at::2]))
            else:
                forces = self.projection.V.new_directions(ports)
        with self.meter.stage("solve"):
            solved = self._solved(forces, ROUGH * self._least_eigenvalue**0.5)
        with self.meter.stage("project"):
            return self.projection.extend(solved, solved[:, :0])

    def measure(self) -> None:
        """Extend the Gram matrix to the vectors that the basis has gained."""
        ports, V = self._ports[0], self.projection.V.vectors
        with self.meter.stage("estimate"):
            if not len(self._gram):
                self._add(ports, V[:, :0])
            for start in range((len(self._gram) - ports.shape[1]) // 2, self.size, WIDEST_BLOCK):
                stop = start + WIDEST_BLOCK
                self._add(self._images(V[:, start:stop]), V[:, :stop])

    def _images(self, block: Array) -> Array:
        """K and M times each column in turn."""
        block, images = np.ascontiguousarray(block), np.empty((len(block), 2 * block.shape[1]))
        # Rounding in K times a smooth vector would set a floor under the measured residuals.
        lengths = self.pencil.rows.norms(block).clip(1e-300)
        images[:, ::2] = self._stiffness.checked_times(block / lengths, False, False) * lengths
        images[:, 1::2] = self.pencil.pattern.multiply(self._stiffness_and_mass[1], block)
        return images

    def _add(self, new: Array, V: Array) -> None:
        rows, old, count = self.pencil.rows, len(self._gram), new.shape[1]
        cycled = self._solver.cycle(new)
        seen = rows.inner(self._ports[0], cycled)
        if V.shape[1]:
            both = rows.inner(V, self._images(cycled))
            seen = np.vstack([seen, both.reshape(-1, count, 2).swapaxes(1, 2).reshape(-1, count)])
        corner = (seen[old:] + seen[old:].T) / 2
        self._gram = np.block([[self._gram, seen[:old]], [seen[:old].T, corner]])

    def residual_rows(self) -> tuple[ResidualRows, Array]:
        """Rows whose product with a residual is at least as long as its (K + σ²M)⁻¹ norm.

        With them comes the combination, for `advance`, that each row stands for. No solve is
        needed.
        """
        pencil, (ports, mix) = self.pencil, self._ports
        assert pencil.proportional
        lengths = np.sqrt(np.abs(np.diag(self._gram))).clip(1e-150)
        values, vectors = np.linalg.eigh(self._gram / np.outer(lengths, lengths))
        # A negative eigenvalue measures the rounding, below which no residual norm can be trusted.
        values = np.maximum(values, 0) + max(-values[0], np.finfo(float).eps)
        roots = np.sqrt(values / self._least_eigenvalue)
        rows, count = (vectors * roots).T * lengths, ports.shape[1]
        widths = [each.shape[1] for each in (*pencil.inputs, *pencil.outputs)]
        sides = np.hsplit(rows[:, :count] @ mix, np.cumsum(widths)[:-1])
        shares = zip(pencil.proportional.stiffness, pencil.proportional.mass, strict=True)
        terms = [k * rows[:, count::2] + m * rows[:, count + 1 :: 2] for k, m in shares]
        inputs, outputs = sides[: len(pencil.inputs)], sides[len(pencil.inputs) :]
        mixes = vectors / roots / lengths[:, None]
        return ResidualRows(pencil.form, (inputs, outputs), (terms, terms)), mixes
