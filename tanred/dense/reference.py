"""A small model as the standard against which others are measured."""

from functools import cached_property

import numpy as np

from tanred.arrays import Array
from tanred.dense.small import SmallModel
from tanred.models.axis import maximum
from tanred.models.measure import Measure, Scale

# Across an antiresonance the response turns by 180°. Steps of 40° resolve its dip.
LARGEST_TURN = 0.7
# Each pass halves the intervals that turn too far, so this resolves a damping ratio of 1e-9.
MAX_HALVINGS = 30
# A result is measured on a grid this many times finer.
RESULT_PIECES = 4


class Reference:
    """Errors against `model` over its band, in one measure."""

    def __init__(self, model: SmallModel, measure: Measure) -> None:
        self.model, self.measure = model, measure

    @cached_property
    def scale(self) -> Scale:
        return self.measure.scale(self.model.values, self.model.peak[0])

    @cached_property
    def _dips(self) -> Array:
        """Frequencies that resolve the antiresonances, if errors are divided by the gain there."""
        grid, values, added = self.model.grid, self.model.values, [np.zeros(0)]
        for _ in range(MAX_HALVINGS * (self.measure.name == "point")):
            units = np.nan_to_num(values / np.maximum(self.scale.gains(values), 1e-300))
            turns = np.linalg.norm(np.diff(units, axis=0), axis=(1, 2))
            turns /= np.maximum(np.linalg.norm(units[1:], axis=(1, 2)), 1)
            if not (coarse := np.flatnonzero(turns > LARGEST_TURN)).size:
                break
            added.append((grid[coarse] + grid[coarse + 1]) / 2)
            grid = np.insert(grid, coarse + 1, added[-1])
            values = np.insert(values, coarse + 1, self.model(added[-1]), axis=0)
        return np.concatenate(added)

    def grid_with(self, *others: SmallModel) -> Array:
        return np.union1d(self.model.grid_with(*others), self._dips)

    @cached_property
    def grid(self) -> Array:
        return self.grid_with() if self._dips.size else self.model.grid

    @cached_property
    def values(self) -> Array:
        return self.model(self.grid) if self._dips.size else self.model.values

    @cached_property
    def gains(self) -> Array:
        """What the errors on the grid are divided by."""
        return np.maximum(self.scale.gains(self.values), 1e-150)

    @cached_property
    def weights(self) -> Array:
        """For each frequency of the grid: with this and the ports' weights, errors are relative."""
        ports = np.outer(self.scale.output_weights, self.scale.input_weights)
        return 1 / (self.gains * ports).min(axis=(1, 2))

    def errors(self, other: SmallModel, frequencies: Array) -> Array:
        values = self.model(frequencies)
        return self.scale.errors(values - other(frequencies), values)

    def distance(self, other: SmallModel, pieces: int = 1) -> tuple[float, float]:
        """The largest relative error of another model, and its frequency."""
        grid = self.grid_with(other)
        cuts = np.linspace(0, len(grid) - 1, pieces * (len(grid) - 1) + 1)
        grid = np.interp(cuts, np.arange(len(grid)), grid)
        return maximum(lambda frequencies: self.errors(other, frequencies), grid)

    def final_distance(self, other: SmallModel) -> tuple[float, float]:
        """The same for a result, whose error ripples between the points that it was fitted to."""
        return self.distance(other, RESULT_PIECES)
