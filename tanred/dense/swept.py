"""A small model with any coefficients, evaluated frequency by frequency."""

from functools import cached_property

import numpy as np
from scipy.linalg.lapack import zgetrf, zgetrs

from tanred.arrays import Array
from tanred.dense.decomposed import Decomposed, Scales, halving_points
from tanred.dense.sums import Sums
from tanred.models.axis import Axis
from tanred.models.terms import Form

# The grid resolves this many random rows and columns of P(s)⁻¹. Unlike the ports, they show every
# pole about equally.
PROBES = 12, 3
INPUTS, OUTPUTS, RANDOM = range(3)
# The cache of solutions is emptied when it holds this many numbers.
KEPT_ENTRIES = 10**7


class Swept(Decomposed):
    """A model without exact poles. Its grid is bisected wherever P(s)⁻¹ changes direction fast."""

    form: Form

    _ports: tuple[list[Array], list[Array], list[Array]]  # inputs, outputs and feedthrough

    def between(self, points: Array, rows: Array, side: int) -> Array:
        """`rows` times the solutions for the `loads` of a side, at each point."""
        raise NotImplementedError

    @cached_property
    def loads(self) -> list[Array]:
        """The inputs, the outputs (for the transposed pencil), and some random forces."""
        probes = np.random.default_rng(0).normal(size=(self.size, PROBES[1]))
        return [np.hstack(self._ports[0]), np.hstack(self._ports[1]), probes]

    def _driven(self, points: Array, rows: Array) -> Array:
        inputs = self._ports[0]
        each = np.split(self.between(points, rows, INPUTS), len(inputs), axis=2)
        return self.form.inputs.sum(each, points[:, None, None])

    def response(self, points: Array) -> Array:
        points = np.atleast_1d(points) + 0j
        (_, outputs, direct), s = self._ports, points[:, None, None]
        each = np.split(self._driven(points, np.hstack(outputs).T), len(outputs), axis=1)
        return self.form.outputs.sum(each, s) + self.form.feedthrough.sum(direct, s)

    def states(self, points: Array, right: Array, left: Array) -> tuple[Array, Array]:
        points, outputs = np.atleast_1d(points) + 0j, self._ports[1]
        seen = self.between(points, left, OUTPUTS)
        transposed = self.form.outputs.sum(np.split(seen, len(outputs), 2), points[:, None, None])
        return self._driven(points, right), transposed

    @cached_property
    def refinement(self) -> Array:
        rows = np.random.default_rng(1).normal(size=(PROBES[0], self.size))

        def directions(frequencies: Array) -> Array:
            values = np.nan_to_num(self.between(self.axis.points(frequencies), rows, RANDOM))
            return values / np.linalg.norm(values, axis=(1, 2), keepdims=True).clip(1e-300)

        return halving_points(directions, self._pole_grid((self,)))

    def sharpest(self, count: int) -> Array:
        if self.poles.size:
            return super().sharpest(count)
        # The grid is finest at the sharpest resonances, and only one point of each is wanted.
        grid = self.grid
        steps = np.diff(grid) / np.maximum(np.abs(grid[1:]), 1e-300)
        least = (steps[1:-1] < steps[:-2]) & (steps[1:-1] <= steps[2:])
        return grid[2:-1][least][np.argsort(steps[1:-1][least])[:count]]


class SweptModel(Swept):
    """One dense factorization at each frequency gives all its solutions, which are cached."""

    def __init__(self, sums: Sums, axis: Axis, scales: Scales) -> None:
        self._sums, self.axis, self.scales = sums, axis, scales
        self.form, self.size = sums.form, sums.size
        self._ports = sums.inputs, sums.outputs, sums.feedthrough
        self._solutions: dict[complex, list[Array]] = {}

    @property
    def sums(self) -> Sums:
        return self._sums

    def between(self, points: Array, rows: Array, side: int) -> Array:
        values = np.zeros((len(points), len(rows), self.loads[side].shape[1]), complex)
        if len(self._solutions) * sum(each.size for each in self.loads) > KEPT_ENTRIES:
            self._solutions.clear()
        rows, weights = rows.astype(complex), self._sums.weights(points)
        for index, s in enumerate(points.tolist() if self.size else ()):
            if s not in self._solutions:
                self._solutions[s] = self._solve(self._sums.matrices(weights[[index]])[0])
            values[index] = rows @ self._solutions[s][side]
        return values

    def _solve(self, matrix: Array) -> list[Array]:
        # LAPACK factors the transpose, whose columns are contiguous.
        lu, pivots, _ = zgetrf(matrix.T, overwrite_a=True)
        sides = zip(self.loads, (1, 0, 1), strict=True)
        return [zgetrs(lu, pivots, loads, trans=trans)[0] for loads, trans in sides]
