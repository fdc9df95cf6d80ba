"""How an error is counted: against the peak, each pair's own peak, or the gain at each point.

Responses are arrays of frequencies x outputs x inputs.
"""

from dataclasses import dataclass

import numpy as np

from tanred.arrays import Array, largest_gain
from tanred.errors import InputError

# Sums over the modes of a small model are off by up to this share of their largest term.
ROUNDING_NOISE = 1e-12


def relative(error: float, peak: float) -> float:
    return error / peak if 0 < peak < np.inf else (np.inf if error else 0.0)


class Scale:
    """What errors are divided by, once the response is known. This one is the peak gain."""

    name, meaning = "peak", "the peak gain"

    def __init__(self, values: Array, peak: float, floor: float) -> None:
        """`values` is the response on a grid. No gain counts as less than `floor` of the peak."""
        self.peak, self.floor = peak, floor
        # Factors that bring the ports to one size in this measure.
        self.output_weights, self.input_weights = map(np.ones, values.shape[1:])

    def gains(self, values: Array) -> Array:
        """The divisor of each entry's error, or an array that broadcasts to it."""
        return np.full((len(values), 1, 1), self.peak)

    def sizes(self, gaps: Array) -> Array:
        """The figure that stands for a matrix of errors, at each frequency."""
        return largest_gain(gaps)

    def errors(self, gaps: Array, values: Array, directions: Array | None = None) -> Array:
        """The relative error at each frequency.

        With `directions`, the gaps are known only along these orthonormal, weighted inputs.
        """
        return self.sizes(_divided(gaps, self.gains(values)))

    def absolute(self, gaps: Array) -> Array:
        """The sizes of some errors, in the shape of `gains`."""
        return largest_gain(gaps)[:, None, None]

    def bounds(self, left: Array, right: Array) -> Array:
        """What two stacks of residuals allow `leftᵀ right` to be, in the shape of `gains`."""
        return (largest_gain(left) * largest_gain(right))[:, None, None]

    def held_to_noise(self, values: Array) -> int:
        """How many pairs or points are so weak that the floor stands in for their gain."""
        return 0


class PairScale(Scale):
    name, meaning = "pair", "each pair's own peak"

    def __init__(self, values: Array, peak: float, floor: float) -> None:
        super().__init__(values, peak, floor)
        self._own = own = np.where(np.isfinite(values), np.abs(values), 0).max(axis=0)
        # The noise in a pair goes with the sizes of its input and of its output.
        rows, columns = _leveled(own)
        self._peaks = np.maximum(own, floor / np.outer(rows, columns))
        # Weak pairs set the accuracy that a port needs, so these weights level the reciprocals.
        rows, columns = _leveled(_divided(1.0 * (own >= self._peaks), self._peaks))
        self.output_weights, self.input_weights = rows.min() / rows, columns.min() / columns

    def gains(self, values: Array) -> Array:
        return self._peaks[None]

    def sizes(self, gaps: Array) -> Array:
        return np.nan_to_num(np.abs(gaps), nan=np.inf, posinf=np.inf).max(axis=(1, 2))

    def errors(self, gaps: Array, values: Array, directions: Array | None = None) -> Array:
        peaks = self._peaks if directions is None else self._peaks @ np.abs(directions)
        return self.sizes(_divided(gaps, peaks))

    def absolute(self, gaps: Array) -> Array:
        return np.abs(gaps)

    def bounds(self, left: Array, right: Array) -> Array:
        return np.linalg.norm(left, axis=1)[:, :, None] * np.linalg.norm(right, axis=1)[:, None]

    def held_to_noise(self, values: Array) -> int:
        return int((self._own < self._peaks).sum())


class PointScale(Scale):
    name, meaning = "point", "the gain at each frequency"

    def gains(self, values: Array) -> Array:
        return np.maximum(largest_gain(values), self.floor * self.peak)[:, None, None]

    def held_to_noise(self, values: Array) -> int:
        return int((largest_gain(values) < self.floor * self.peak).sum())


SCALES = {kind.name: kind for kind in (Scale, PairScale, PointScale)}


@dataclass(frozen=True)
class Measure:
    """A kind of scale. A gain below `noise / tolerance` is held to the noise instead."""

    name: str = "peak"
    tolerance: float = 1e-4
    noise: float = ROUNDING_NOISE

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or self.name not in SCALES:
            raise InputError(
                f"an error cannot be relative to {self.name!r}; choose one of {', '.join(SCALES)}"
            )

    @property
    def meaning(self) -> str:
        return SCALES[self.name].meaning

    def scale(self, values: Array, peak: float) -> Scale:
        return SCALES[self.name](values, peak, min(self.noise / self.tolerance, 1.0))


def _divided(gaps: Array, gains: Array) -> Array:
    """Where there is no gain, no error is 0 and any other is infinite."""
    with np.errstate(all="ignore"):
        return np.where(gaps == 0, 0, gaps / gains)


def _leveled(sizes: Array) -> tuple[Array, Array]:
    """Row and column factors that bring the largest entry of each row and column to 1."""
    rows, columns = map(np.ones, sizes.shape)
    for _ in range(20):
        scaled = rows[:, None] * sizes * columns
        for factors, axis in ((rows, 1), (columns, 0)):
            largest = scaled.max(axis=axis)
            factors /= np.sqrt(np.where(largest > 0, largest, 1))
    # A port with no response at all takes the units of the strongest.
    for factors, axis in ((rows, 1), (columns, 0)):
        if (alive := sizes.any(axis=axis)).any():
            factors[~alive] = factors[alive].min()
    return rows, columns


def narrow_sides(input_weights: Array, output_weights: Array) -> tuple[Array, Array]:
    """The weights, with zeros for a side that has over twice the ports of the other.

    The states of either side alone make a projection exact. Those of both halve the digits that
    each must have, which does not pay for many more vectors.
    """
    inputs, outputs = len(input_weights), len(output_weights)
    return input_weights * (inputs <= 2 * outputs), output_weights * (outputs <= 2 * inputs)


def meaning_of(name: str) -> str:
    """Of a measure's name in a report. A superelement has its own, which no user chooses."""
    return (
        "the energy K + w^2 M of each interface motion"
        if name == "energy"
        else Measure(name).meaning
    )
