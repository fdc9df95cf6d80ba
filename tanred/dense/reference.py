"""A small model as the reference against which the errors of others are measured."""

from functools import cached_property

import numpy as np

from tanred.arrays import Array
from tanred.dense.decomposed import Decomposed, halving_points
from tanred.dense.small import SmallModel
from tanred.models.axis import maximum
from tanred.models.measure import Measure, Scale

# A result is measured on a grid this many times finer.
RESULT_PIECES = 4


class Reference:
    """Errors against `model` over its band, in one measure."""

    def __init__(self, model: Decomposed, measure: Measure) -> None:
        self.model, self.measure = model, measure

    @cached_property
    def schur(self) -> SmallModel:
        """The same model with all its poles, if its coefficients are polynomials."""
        model = self.model
        if isinstance(model, SmallModel):
            return model
        return SmallModel(*model.sums.polynomial, model.axis, model.scales)

    @cached_property
    def scale(self) -> Scale:
        return self.measure.scale(self.model.values, self.model.peak[0])

    @cached_property
    def _dips(self) -> Array:
        """Frequencies that resolve the antiresonances, if errors are divided by the gain there."""
        if self.measure.name != "point":
            return np.zeros(0)

        def directions(frequencies: Array) -> Array:
            values = self.model(frequencies)
            return np.nan_to_num(values / np.maximum(self.scale.gains(values), 1e-300))

        return halving_points(directions, self.model.grid)

    def grid_with(self, *others: Decomposed) -> Array:
        return np.union1d(self.model.grid_with(*others), self._dips)

    @cached_property
    def grid(self) -> Array:
        return np.union1d(self.model.grid, self._dips)

    @cached_property
    def values(self) -> Array:
        return self.model(self.grid) if self._dips.size else self.model.values

    @cached_property
    def gains(self) -> Array:
        """What the errors on the grid are divided by."""
        return np.maximum(self.scale.gains(self.values), 1e-150)

    def gains_at(self, span: slice) -> Array:
        return self.gains if len(self.gains) == 1 else self.gains[span]

    @cached_property
    def weights(self) -> Array:
        """For each frequency of the grid, the factor that makes a port-weighted error relative."""
        ports = np.outer(self.scale.output_weights, self.scale.input_weights)
        return np.broadcast_to(1 / (self.gains * ports).min(axis=(1, 2)), self.grid.shape)

    def errors(self, other: Decomposed, frequencies: Array) -> Array:
        values = self.model(frequencies)
        return self.scale.errors(values - other(frequencies), values)

    def distance(self, other: Decomposed, pieces: int = 1) -> tuple[float, float]:
        """The largest relative error of another model, and its frequency."""
        grid = self.grid_with(other)
        cuts = np.linspace(0, len(grid) - 1, pieces * (len(grid) - 1) + 1)
        grid = np.interp(cuts, np.arange(len(grid)), grid)
        return maximum(lambda frequencies: self.errors(other, frequencies), grid)

    def final_distance(self, other: Decomposed) -> tuple[float, float]:
        """`distance` on a finer grid, since a result's error ripples between the fitted points."""
        return self.distance(other, RESULT_PIECES)
