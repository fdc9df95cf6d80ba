"""A small model as the loop sees it: quick to evaluate, with a grid that resolves its response."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tanred.arrays import Array, largest_gain
from tanred.dense.part import MODAL_CONDITION
from tanred.dense.sums import Sums
from tanred.models.axis import Axis, maximum

# Rounding in a stiffness moves a rigid-body pole by up to this share of the fastest pole.
RIGID_RADIUS = 2e-8
UNDAMPED = 1e-11  # a damping ratio
# Across a pole or a zero a function turns by 180°. Steps of 40° resolve it.
LARGEST_TURN = 0.7
# Each pass halves the intervals that turn too far, so this resolves a damping ratio of 1e-9.
MAX_HALVINGS = 30
# A function that is only noise would be halved for ever.
MAX_POINTS = 100_000


@dataclass(frozen=True)
class Scales:
    """Frequencies that tell what counts as slow, fast and infinite in a model."""

    centre: float
    fastest: float
    far: float = np.inf  # faster poles count as infinite; finite only with algebraic equations
    condition: float = MODAL_CONDITION  # the worst eigenvector condition for a modal sum
    coordinates: str = "plain"  # see `conditioning`


class Decomposed:
    """The base of all small models. Calling one gives its response at frequencies in rad/s."""

    axis: Axis
    scales: Scales
    size: int
    # The finite poles as far as they are known, and masks over them.
    poles: Array = np.zeros(0, complex)
    at_zero = unstable = marginal = np.zeros(0, bool)

    @property
    def sums(self) -> Sums:
        raise NotImplementedError

    def response(self, points: Array) -> Array:
        """At any points: an array of points x outputs x inputs."""
        raise NotImplementedError

    def states(self, points: Array, right: Array, left: Array) -> tuple[Array, Array]:
        """`right` times P(s)⁻¹ B, and `left` times P(s)⁻ᵀ Cᵀ, at each point."""
        raise NotImplementedError

    @property
    def refinement(self) -> Array:
        """Extra frequencies for resonances that `poles` does not list accurately."""
        return np.zeros(0)

    def __call__(self, frequencies: Array) -> Array:
        """The grids of two models share most of their points, so known values are looked up."""
        frequencies, known = np.atleast_1d(frequencies), vars(self).get("values")
        if known is None or not len(known):
            return self.response(self.axis.points(frequencies))
        places = np.searchsorted(self.grid, frequencies).clip(0, len(known) - 1)
        values, new = known[places], self.grid[places] != frequencies
        if new.any():
            values[new] = self.response(self.axis.points(frequencies[new]))
        return values

    def grid_with(self, *others: "Decomposed") -> Array:
        """A grid that resolves this model's response and those of the others."""
        models = (self, *others)
        return np.unique(np.concatenate([self._pole_grid(models), *(m.refinement for m in models)]))

    def _pole_grid(self, models: tuple["Decomposed", ...]) -> Array:
        # Unless the axis is tilted, a pole on it is spurious or invisible, and has no peak to
        # resolve.
        poles = [m.poles[~(m.at_zero | (m.marginal & (not self.axis.tilt)))] for m in models]
        span = (self.scales.centre / 10, 100 * self.scales.fastest)
        grid = self.axis.grid(np.concatenate(poles), span, not any(m.at_zero.any() for m in models))
        return grid[np.abs(grid) <= self.scales.far]

    @cached_property
    def grid(self) -> Array:
        return self.grid_with()

    @cached_property
    def values(self) -> Array:
        """The response on the grid."""
        return self(self.grid)

    @cached_property
    def peak(self) -> tuple[float, float]:
        """The largest gain over the band, and its frequency."""
        return maximum(lambda w: largest_gain(self(w)), self.grid, largest_gain(self.values))

    def sharpest(self, count: int) -> Array:
        """The frequencies of the least damped resonances in the band."""
        rates = self.axis.rates(self.poles[~self.at_zero])
        inside = (self.axis.lo < rates.imag) & (rates.imag < self.axis.hi)
        rates = rates[inside & (np.abs(rates.real) < np.abs(rates.imag))]
        return rates[np.argsort(np.abs(rates.real / rates.imag))[:count]].imag

    @property
    def next_scales(self) -> Scales:
        """The scales with the centre moved to the middle of the poles that the band sees."""
        sizes = np.abs(self.axis.rates(self.poles[~self.at_zero]))
        if not sizes.size:
            return self.scales
        ends = np.clip([sizes.min(), sizes.max()], self.axis.bottom, self.axis.top)
        ends = np.minimum(ends, 1e3 * max(self.scales.fastest, self.axis.bottom))
        return replace(self.scales, centre=float(np.sqrt(ends[0]) * np.sqrt(ends[1])))

    @property
    def shows_integrators(self) -> bool:
        """Whether poles at frequency 0 make the response grow towards it."""
        if not self.at_zero.any():
            return False
        slow = np.abs(self.axis.rates(self.poles[~self.at_zero])).min(initial=self.scales.centre)
        higher, lower = largest_gain(self(slow * np.array([1e-3, 1e-4])))
        return bool(lower > 2 * higher)

    @property
    def is_improper(self) -> bool:
        """Whether the response is known to grow without bound at high frequencies."""
        return False


def halving_points(directions: Callable[[Array], Array], grid: Array) -> Array:
    """The points that bisection adds to a grid until it resolves a function.

    `directions` gives the function's values, scaled to a length of about 1.
    """
    units, added = directions(grid), [np.zeros(0)]
    for _ in range(MAX_HALVINGS):
        turns = np.linalg.norm(np.diff(units, axis=0), axis=(1, 2))
        turns /= np.maximum(np.linalg.norm(units[1:], axis=(1, 2)), 1)
        coarse = np.flatnonzero(turns > LARGEST_TURN)
        if not coarse.size or len(grid) > MAX_POINTS:
            break
        added.append((grid[coarse] + grid[coarse + 1]) / 2)
        grid = np.insert(grid, coarse + 1, added[-1])
        units = np.insert(units, coarse + 1, directions(added[-1]), axis=0)
    return np.concatenate(added)
