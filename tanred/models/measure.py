"""How an error is counted: against the peak, each pair's own peak, or the gain at each point.

Responses are arrays of frequencies x outputs x inputs.
"""

from dataclasses import dataclass

import numpy as np

from tanred.arrays import Array, equilibrate_maxima, largest_gain
from tanred.errors import InputError

# Sums over the modes of a small model are off by up to this share of their largest term.
ROUNDING_NOISE = 1e-12


def relative(error: float, peak: float) -> float:
    return error / peak if 0 < peak < np.inf else (np.inf if error else 0.0)


class Scale:
    """What errors are divided by. This base class divides by the peak gain."""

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
        """The norm of the matrix of errors at each frequency."""
        return largest_gain(gaps)

    def errors(self, gaps: Array, values: Array, directions: Array | None = None) -> Array:
        """The relative error at each frequency, for the differences `gaps` from the `values`.

        With `directions`, the gaps are known only along these orthonormal, weighted inputs.
        """
        return self.sizes(_divided(gaps, self.gains(values)))

    def absolute(self, gaps: Array) -> Array:
        """The absolute errors, in the shape of `gains`."""
        return largest_gain(gaps)[:, None, None]

    def bounds(self, left: Array, right: Array) -> Array:
        """An upper bound on `leftᵀ right` for two stacks of residuals, in the shape of `gains`."""
        return (largest_gain(left) * largest_gain(right))[:, None, None]

    def held_to_noise(self, values: Array) -> int:
        """How many pairs or frequencies are so weak that the floor replaces their gain."""
        return 0


class PairScale(Scale):
    name, meaning = "pair", "each pair's own peak"

    def __init__(self, values: Array, peak: float, floor: float) -> None:
        super().__init__(values, peak, floor)
        self._own = own = np.where(np.isfinite(values), np.abs(values), 0).max(axis=0)
        # The rounding error of a pair is proportional to the sizes of its input and its output.
        rows, columns = _port_factors(own)
        self._peaks = np.maximum(own, floor / np.outer(rows, columns))
        # A port's weakest pair sets the accuracy that it needs, so equilibrate 1 / peak.
        rows, columns = _port_factors(_divided(1.0 * (own >= self._peaks), self._peaks))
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
    """The user's choice of a `Scale`, before the response is known.

    A gain below `noise / tolerance` of the peak counts as that large, since the tolerance would
    otherwise ask for an error below the rounding noise.
    """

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
    """`gaps / gains`. Where the gain is zero, a zero gap gives 0 and any other infinity."""
    with np.errstate(all="ignore"):
        return np.where(gaps == 0, 0, gaps / gains)


def _port_factors(sizes: Array) -> tuple[Array, Array]:
    """Row and column factors that bring the largest entry of each row and column to 1."""
    rows, columns = equilibrate_maxima(sizes, sweeps=20)
    # A port with no response at all takes the units of the strongest.
    for factors, axis in ((rows, 1), (columns, 0)):
        if (alive := sizes.any(axis=axis)).any():
            factors[~alive] = factors[alive].min()
    return rows, columns


def narrow_sides(input_weights: Array, output_weights: Array) -> tuple[Array, Array]:
    """The weights, with zeros for a side that has over twice the ports of the other.

    A basis that holds the solutions for either the inputs or the outputs makes a projection
    exact. With both, each needs only half the digits, but that is not worth many more vectors.
    """
    inputs, outputs = len(input_weights), len(output_weights)
    return input_weights * (inputs <= 2 * outputs), output_weights * (outputs <= 2 * inputs)


def meaning_of(name: str) -> str:
    """The words for a measure in a report. A superelement has one that no user can choose."""
    return (
        "the energy K + w^2 M of each interface motion"
        if name == "energy"
        else Measure(name).meaning
    )
