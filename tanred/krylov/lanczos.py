"""Block Lanczos steps on a structure, at real shifts inside its band.

The factor is that of K − τM, without the damping, so it is real. With the rows of the dashpots
among the ports, the damped residuals at all frequencies still lie in one thin space.
"""

import numpy as np

from tanred.arrays import Array
from tanred.krylov.basis import independent_directions, real_columns
from tanred.krylov.projected import ResidualRows
from tanred.krylov.projection import Projection
from tanred.krylov.rational import KrylovSpace
from tanred.parallel.ranks import times

# The residuals are taken at this many times the fastest pole, where no basis makes them small.
UNCONVERGED = 3.7


def starting_block(projection: Projection) -> Array:
    """An orthonormal basis of the inputs, the outputs and the rows with local parts."""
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
        self.width = max(self._ports.shape[1], 1)

    def restart(self) -> None:
        """Solve for the residuals with the present factors; the next steps go on from there."""
        space = self._space
        with space.meter.stage("project"):
            self._span = self._residual_span() if space.size else self._ports
        with space.meter.stage("solve"):
            self._next = space.pool.solve([self._span] * len(space.shifts))

    def advance(self, steps: int) -> None:
        """The terms are projected only at the end, in wide blocks, which is faster."""
        space, basis, pattern = self._space, self._projection.V, self._pencil.pattern
        for remaining in reversed(range(steps)):
            with space.meter.stage("project"):
                newest = []
                for block in self._next:
                    newest.append(basis.novel(block))
                    basis.append(newest[-1])
            done = not any(block.shape[1] for block in newest) or basis.size >= space.limit
            if done or not remaining or space.interrupted():
                break
            with space.meter.stage("solve"):
                self._next = space.pool.solve([pattern.multiply(self._M, x) for x in newest])
        with space.meter.stage("project"):
            self._projection.catch_up()

    def residual_rows(self, squares: list[float]) -> list[ResidualRows]:
        """After `restart`, for each shift τ: rows that give `(K − τM)⁻¹ r` in the norm K + τM."""
        pencil, rows, span = self._pencil, self._pencil.rows, self._span
        images = np.hstack([pencil.multiply(k, span) for k in range(len(pencil.terms))])
        seen = rows.inner(self._projection.V.vectors, images).T
        terms = np.vsplit(seen, len(pencil.terms))
        ports = [[rows.inner(span, x) for x in side] for side in (pencil.inputs, pencil.outputs)]
        found = []
        for square, solved in zip(squares, self._next, strict=True):
            energy = pencil.pattern.multiply(self._K, solved)
            energy += square * pencil.pattern.multiply(self._M, solved)
            values, vectors = np.linalg.eigh(rows.inner(solved, energy))
            norm = (vectors * np.sqrt(np.abs(values))).T
            inputs, outputs, own = ([norm @ x for x in side] for side in (*ports, terms))
            found.append(ResidualRows(pencil.form, (inputs, outputs), (own, own)))
        return found

    def _residual_span(self) -> Array:
        pencil, rows, V = self._pencil, self._pencil.rows, self._projection.V.vectors
        assert pencil.proportional
        K, M = pencil.proportional.stiffness_and_mass(self._projection.terms)
        square, forces = (UNCONVERGED * pencil.fastest) ** 2, rows.inner(V, self._ports)
        states = times(V, rows.ranks.decide(lambda: np.linalg.solve(K + square * M, forces)))
        residual = self._ports - pencil.pattern.multiply(self._K, states)
        residual -= square * pencil.pattern.multiply(self._M, states)
        for _ in range(2):  # The second pass makes the columns orthonormal to rounding.
            residual = times(residual, independent_directions(rows, residual))
        return residual
