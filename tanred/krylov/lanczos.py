"""Block Lanczos steps on a structure, at real shifts inside its band.

The factor is that of K − τM, without the damping, so it is real. With the rows of the dashpots
among the ports, the damped residuals at all frequencies still lie in one space of low dimension.
Rounding can push them out of that space, so what lies outside is measured too.
"""

from functools import partial

import numpy as np

from tanred.arrays import Array
from tanred.krylov.basis import Basis, independent_directions, leading_directions, real_columns
from tanred.krylov.projected import ResidualRows
from tanred.krylov.projection import Projection
from tanred.krylov.rational import KrylovSpace
from tanred.parallel.ranks import times

# The residuals are computed at this many times the fastest pole, where they are never tiny.
UNCONVERGED = 3.7
# A burst is this many steps without orthogonalization against the basis. About half of each step
# falls back into the basis, so a longer burst would add too little.
BURST = 8
# This many directions of the residuals outside their span join a step.
STRAY_DIRECTIONS = 2


def starting_block(projection: Projection) -> Array:
    """An orthonormal basis of the inputs, the outputs and the rows of the dashpots."""
    pencil, rows = projection.pencil, projection.pencil.rows
    assert pencil.proportional
    local = np.arange(rows.start, rows.stop)[:, None] == pencil.proportional.local_rows
    ports = real_columns(np.hstack([*pencil.inputs, *pencil.outputs, local]))
    return times(ports, independent_directions(rows, ports))


class Lanczos:
    def __init__(self, space: KrylovSpace) -> None:
        self._space, self._pencil, self._projection = space, space.pencil, space.projection
        self._ports = starting_block(space.projection)
        self._K, _, self._M = (np.ascontiguousarray(each.real) for each in space.pencil.nominal)
        self._span, self._next = self._ports, list[Array]()
        self.width = max(self._ports.shape[1], 1)  # of a step
        self.stray_point: complex | None = None  # where the residuals have left their span

    def restart(self) -> None:
        """Solve for the residuals with the present factors; the next steps go on from there."""
        space = self._space
        with space.meter.stage("project"):
            self._span = self._residual_span() if space.size else self._ports
        with space.meter.stage("solve"):
            self._next = space.pool.solve([self._span] * len(space.shifts))

    @property
    def port_count(self) -> int:
        return self._ports.shape[1]

    def true_ports(self, most: int) -> Array:
        """The combinations of the first block that span the ports, without the dashpots."""
        pencil = self._pencil
        ports = real_columns(np.hstack([*pencil.inputs, *pencil.outputs]))
        seen = pencil.rows.inner(self._ports, ports / pencil.rows.norms(ports).clip(1e-300))
        vectors, values, _ = pencil.rows.ranks.decide(lambda: np.linalg.svd(seen, False))
        return vectors[:, : np.clip((values > 1e-8).sum(), 1, most)]

    def narrow(self, directions: Array) -> None:
        """Go on along these combinations of the residuals only."""
        self._next, self.width = [times(x, directions) for x in self._next], directions.shape[1]

    def advance(self, steps: int) -> None:
        """Take the steps in bursts, so that a pass over the basis serves several of them."""
        space, bursts = self._space, -(-steps // BURST)
        for burst, part in enumerate(np.array_split(np.arange(steps), bursts)):
            if burst:
                self.restart()
            added = 0
            for block in self._burst(len(part)):
                with space.meter.stage("project"):
                    added += self._projection.extend(block, block[:, :0])
            if not added or space.size >= space.limit or space.interrupted():
                return

    def _burst(self, steps: int) -> list[Array]:
        """A short chain at each shift, orthogonalized only against itself.

        It starts from the residuals, which hold none of the modes that have converged, so those do
        not grow back within so few steps.
        """
        space, pattern = self._space, self._pencil.pattern
        chains, blocks = [Basis(pattern.rows, real=True) for _ in self._next], self._next
        for step in range(steps):
            if step:
                with space.meter.stage("solve"):
                    blocks = space.pool.solve([pattern.multiply(self._M, x) for x in blocks])
            with space.meter.stage("project"):
                blocks = list(map(Basis.new_directions, chains, blocks))
                for chain, block in zip(chains, blocks, strict=True):
                    chain.append(block)
        return [chain.vectors for chain in chains]

    def residual_rows(self, squares: list[float]) -> list[tuple[ResidualRows, Array]]:
        """After `restart`, for each shift τ: rows that give `(K − τM)⁻¹ r` in the norm of K + τM.

        With them comes the combination of the residuals that each leading row stands for. The other
        rows are a random sketch of what lies outside the span, scaled by the largest gain within
        it.
        """
        pencil, rows, span = self._pencil, self._pencil.rows, self._span
        images = np.hstack([pencil.multiply(k, span) for k in range(len(pencil.terms))])
        seen = rows.inner(self._projection.V.vectors, images).T
        terms = np.vsplit(seen, len(pencil.terms))
        ports = [[rows.inner(span, x) for x in side] for side in (pencil.inputs, pencil.outputs)]
        overlap, found = rows.inner(self._projection.sketch, span), []
        sketches = (*self._projection.sketched_ports, self._projection.sketched_terms[0])
        for square, solved in zip(squares, self._next, strict=True):
            energy = pencil.pattern.multiply(self._K, solved)
            energy += square * pencil.pattern.multiply(self._M, solved)
            values, vectors = rows.ranks.decide(partial(np.linalg.eigh, rows.inner(solved, energy)))
            norm = (vectors * np.sqrt(np.abs(values))).T
            weight = np.sqrt(np.abs(values).max(initial=0))
            inputs, outputs, own = (
                [
                    np.vstack([norm @ inside, weight * (whole - overlap @ inside)])
                    for inside, whole in zip(*side, strict=True)
                ]
                for side in zip((*ports, terms), sketches, strict=True)
            )
            mixes = vectors / np.sqrt(np.abs(values)).clip(1e-300)
            found.append((ResidualRows(pencil.form, (inputs, outputs), (own, own)), mixes))
        return found

    def _residual_span(self) -> Array:
        pencil, rows, V = self._pencil, self._pencil.rows, self._projection.V.vectors
        assert pencil.proportional
        K, M = pencil.proportional.stiffness_and_mass(self._projection.terms)
        square, forces = (UNCONVERGED * pencil.fastest) ** 2, rows.inner(V, self._ports)
        states = times(V, rows.ranks.decide(lambda: np.linalg.solve(K + square * M, forces)))
        residual = self._ports - pencil.pattern.multiply(self._K, states)
        residual -= square * pencil.pattern.multiply(self._M, states)
        span = self._orthonormal(residual)
        if self.stray_point is None:
            return span
        mixes = [np.eye(count) for count in pencil.D.shape[::-1]]
        stray = real_columns(np.hstack(self._projection.residuals(self.stray_point, mixes)))
        stray = stray - times(span, rows.inner(span, stray))
        stray = times(stray, leading_directions(rows, stray)[1][:, :STRAY_DIRECTIONS])
        return self._orthonormal(np.hstack([span, stray]))

    def _orthonormal(self, block: Array) -> Array:
        for _ in range(2):  # The second pass makes the columns orthonormal to rounding.
            block = times(block, independent_directions(self._pencil.rows, block))
        return block
