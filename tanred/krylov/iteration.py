"""Solves with the full model at new points, preconditioned by a factor from another point.

The method is the generalized conjugate residual method, on all points at once. It starts from the
projection's own solution, so the correction that it finds is the projection's error.
"""

from collections import deque
from itertools import compress

import numpy as np
import scipy.linalg

from tanred.arrays import Array
from tanred.krylov.projection import Projection
from tanred.models.terms import Point
from tanred.parallel.ranks import times
from tanred.solvers.pool import FactorPool

# Once the residual is this share of the projection's, the projection's error is known to 2 digits.
RESIDUAL_SHARE = 1e-2
# Relative to the right-hand side and the solution, a smaller residual is rounding.
ROUNDING, LARGEST_ROUNDING = 1e-14, 1e-6
# A point that needs more solves than this gets a factorization of its own.
MAX_SOLVES = 12
# Older search directions are forgotten, which keeps the memory near that of the basis.
KEPT_DIRECTIONS = 8


def iterated_responses(
    projection: Projection, pool: FactorPool, points: list[complex], directions: Array
) -> list[Array | None]:
    """H times the input directions at each point, or None where the iteration does not converge."""
    systems = _Systems(projection, points, directions.shape[1])
    pencil, rows = projection.pencil, projection.pencil.rows
    forces = np.hstack([pencil.ports_at(s, False) @ directions for s in points]).astype(complex)
    active = np.arange(forces.shape[1])
    states = systems.projected_solve(forces, active)
    residual = forces - systems.apply(states, active)
    sizes = systems.norms(forces, active)
    noise = ROUNDING * (sizes + systems.sizes * rows.norms(states))
    # A nearly singular projection starts far off, which must not loosen the test.
    allowed = RESIDUAL_SHARE * np.minimum(systems.norms(residual, active), sizes)
    allowed = np.maximum(allowed, np.minimum(noise, LARGEST_ROUNDING * sizes))
    earlier: deque[tuple[Array, Array]] = deque(maxlen=KEPT_DIRECTIONS)
    for step in range(2 * MAX_SOLVES + 1):
        going = systems.norms(residual, active) > allowed[active]
        if not going.all():
            active, residual = active[going], residual[:, going]
            earlier.extend([(z[:, going], image[:, going]) for z, image in _drained(earlier)])
        if not active.size or step == 2 * MAX_SOLVES:
            break
        if step % 2:  # Far above the factored shift, the diagonal is the better preconditioner.
            search = systems.diagonal_solve(residual, active)
        else:
            (search,) = pool.solve([residual])
            search += systems.projected_solve(-systems.apply(search, active) + residual, active)
        image = systems.apply(search, active)
        for old, old_image in earlier:
            overlap = systems.dots(old_image, image, active)
            search, image = search - old * overlap, image - old_image * overlap
        lengths = np.maximum(systems.norms(image, active), 1e-300)
        earlier.append((search / lengths, image / lengths))
        stride = systems.dots(earlier[-1][1], residual, active)
        states[:, active] += earlier[-1][0] * stride
        residual = residual - earlier[-1][1] * stride
    # The recurrence can drift from the true residual, so the true one decides convergence.
    every = np.arange(forces.shape[1])
    residual = pencil.precise_residual(systems.weights, forces, states)
    solved = (systems.norms(residual, every) <= 2 * allowed).reshape(len(points), -1).all(axis=1)
    # With the residual orthogonal to the left basis, the outputs are off only to second order.
    states += systems.projected_solve(residual, every)
    return [
        pencil.read(s, block, directions) if good else None
        for s, block, good in zip(points, np.hsplit(states, len(points)), solved, strict=True)
    ]


def _drained(pairs: deque[tuple[Array, Array]]) -> list[tuple[Array, Array]]:
    return [pairs.popleft() for _ in range(len(pairs))]


class _Systems:
    """P(s) for a block whose columns belong to different points, `width` columns to each."""

    def __init__(self, projection: Projection, points: list[complex], width: int) -> None:
        self._projection, self._pencil, self._width = projection, projection.pencil, width
        pencil, small = self._pencil, projection.small
        weights = np.array([pencil.form.pencil.at(s) for s in points], complex)
        self.weights = np.repeat(weights, width, axis=0).T
        self._diagonals = np.array([term[pencil.pattern.diagonal] for term in pencil.terms]).T
        largest = [pencil.rows.ranks.max(np.abs(term).max(initial=0)) for term in pencil.terms]
        self.sizes = largest @ np.abs(self.weights)
        self._rows = self._row_weights(points)
        self._terms = self._merged()
        getrf = scipy.linalg.lapack.zgetrf  # unlike lu_factor, it is silent about a zero pivot
        self._factors = [getrf(small.form.pencil.sum(small.terms, s))[:2] for s in points]

    def _row_weights(self, points: list[complex]) -> Array | None:
        """Row weights for the residual norm; None without parameters.

        The rows were equilibrated at the centre of the box. Elsewhere, rows that a parameter makes
        large would dominate the residual, and the iteration would stop before the others converge.
        """
        centre = self._pencil.traits.box.centre
        if not centre:
            return None
        usual = np.array([self._pencil.form.pencil.at(Point(s, centre)) for s in points])
        scaled, here = (
            np.abs(self._diagonals) @ np.abs(weights)
            for weights in (np.repeat(usual, self._width, axis=0).T, self.weights)
        )
        return np.divide(scaled, here, out=np.ones_like(here), where=scaled * here > 0)

    def dots(self, left: Array, right: Array, columns: Array) -> Array:
        weighted = right if self._rows is None else right * self._rows[:, columns]
        return self._pencil.rows.dots(left, weighted)

    def norms(self, block: Array, columns: Array) -> Array:
        return np.sqrt(self.dots(block, block, columns).real)

    def _merged(self) -> list[tuple[Array, Array]]:
        """Terms and their weights. With parameters, those without s are summed to save products."""
        pairs = list(zip(self._pencil.terms, self.weights, strict=True))
        fixed = [(each == each[0].real).all() and self._rows is not None for _, each in pairs]
        if not any(fixed):
            return pairs
        total = sum(each[0].real * term for term, each in compress(pairs, fixed))
        return [
            (np.asarray(total), np.ones_like(self.weights[0])),
            *compress(pairs, np.logical_not(fixed)),
        ]

    def apply(self, block: Array, columns: Array) -> Array:
        block, multiply = np.ascontiguousarray(block), self._pencil.pattern.multiply
        return np.asarray(sum(multiply(term, block) * each[columns] for term, each in self._terms))

    def diagonal_solve(self, block: Array, columns: Array) -> Array:
        diagonal = self._diagonals @ self.weights[:, columns]
        return block / np.where(diagonal == 0, np.inf, diagonal)

    def projected_solve(self, block: Array, columns: Array) -> Array:
        projection, ranks = self._projection, self._pencil.rows.ranks
        forces = ranks.sum(times(projection.Z.vectors.T, block))

        def solve() -> Array:
            solutions = [
                scipy.linalg.lu_solve(self._factors[at // self._width], force, check_finite=False)
                for at, force in zip(columns, forces.T, strict=True)
            ]
            return np.nan_to_num(np.array(solutions).T, posinf=0, neginf=0)

        return times(projection.V.vectors, ranks.decide(solve))
