"""A small model with any coefficients, evaluated by a solve at each frequency."""

from functools import cached_property

import numpy as np

from tanred.arrays import Array
from tanred.dense.decomposed import Decomposed, Scales, halving_points
from tanred.dense.sums import Sums
from tanred.models.axis import Axis
from tanred.models.terms import Form

# Random rows and columns of P(s)⁻¹. Unlike the ports, they show every pole about equally.
PROBES = 12, 4


class SweptModel(Decomposed):
    """Its poles are unknown, so the grid is halved wherever the inverse of the pencil turns."""

    form: Form

    def __init__(self, sums: Sums, axis: Axis, scales: Scales) -> None:
        self._sums, self.axis, self.scales = sums, axis, scales
        self.form, self.size = sums.form, sums.size
        self._ports = sums.inputs, sums.outputs, sums.feedthrough

    @property
    def sums(self) -> Sums:
        return self._sums

    def between(self, points: Array, rows: Array, columns: Array) -> Array:
        """`rows P(s)⁻¹ columns` at each point."""
        if len(rows) < columns.shape[1]:
            return self._sums.solve(points, rows.T, transposed=True).swapaxes(1, 2) @ columns
        return rows @ self._sums.solve(points, columns)

    def _driven(self, points: Array, rows: Array) -> Array:
        inputs = self._ports[0]
        each = np.split(self.between(points, rows, np.hstack(inputs)), len(inputs), axis=2)
        return self.form.inputs.sum(each, points[:, None, None])

    def response(self, points: Array) -> Array:
        points = np.atleast_1d(points) + 0j
        (_, outputs, direct), s = self._ports, points[:, None, None]
        each = np.split(self._driven(points, np.hstack(outputs).T), len(outputs), axis=1)
        return self.form.outputs.sum(each, s) + self.form.feedthrough.sum(direct, s)

    def states(self, points: Array, right: Array, left: Array) -> tuple[Array, Array]:
        points, outputs = np.atleast_1d(points) + 0j, self._ports[1]
        seen = self.between(points, np.hstack(outputs).T, left.T).swapaxes(1, 2)
        transposed = self.form.outputs.sum(np.split(seen, len(outputs), 2), points[:, None, None])
        return self._driven(points, right), transposed

    @cached_property
    def refinement(self) -> Array:
        random = np.random.default_rng(0)
        rows, columns = (random.normal(size=(count, self.size)) for count in PROBES)

        def directions(frequencies: Array) -> Array:
            values = np.nan_to_num(self.between(self.axis.points(frequencies), rows, columns.T))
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
