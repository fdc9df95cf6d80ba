"""The frequencies over which an error is measured, and maxima over them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tanred.arrays import Array
from tanred.errors import InputError

# The error of an undamped model is measured as if it had this damping ratio.
TILT = 1e-3
POINTS_PER_DECADE = 12
# Where a resonance is sampled: the distances from its centre, in half-widths.
RESONANCE_OFFSETS = np.array([-27, -9, -3.5, -1.5, -0.6, 0, 0.6, 1.5, 3.5, 9, 27])
# `maximum` refines this many of the highest peaks, and halves the interval of each this often.
REFINED_PEAKS, HALVINGS = 40, 5


@dataclass(frozen=True)
class Axis:
    """Frequencies `lo` to `hi` in rad/s, on the imaginary axis or, with `dt`, the unit circle.

    With a `tilt` the points are ω (i + tilt), which miss the poles of an undamped model.
    """

    lo: float
    hi: float
    dt: float = 0.0
    tilt: float = 0.0
    whole: bool = False  # whether the band covers all frequencies

    @classmethod
    def of(cls, band: tuple[float, float] | None, dt: float = 0.0, real: bool = True) -> "Axis":
        top = np.pi / dt if dt else np.inf
        bottom = 0.0 if real else -top
        if band is None:
            return cls(bottom, top, dt, whole=True)
        try:
            lo, hi = map(float, band)
        except (TypeError, ValueError):
            raise InputError(f"the band must be two frequencies, not {band!r}") from None
        if not lo < hi:
            raise InputError(f"the band {lo:g} to {hi:g} is empty; give the lower frequency first")
        if real and lo < 0:
            raise InputError(f"the band starts at {lo:g}; for a real model start at 0 or above")
        if dt and max(hi, -lo) > top * (1 + 1e-3):
            raise InputError(
                f"the band reaches {max(hi, -lo):g} rad/s, above the Nyquist frequency {top:g} "
                f"of dt = {dt:g}; narrow it"
            )
        return cls(max(lo, bottom), min(hi, top), dt, whole=lo <= bottom and hi >= top)

    @property
    def top(self) -> float:
        """The largest absolute frequency. A complex model's band may hold negative ones."""
        return max(self.hi, -self.lo)

    @property
    def bottom(self) -> float:
        """The smallest absolute frequency."""
        return max(self.lo, -self.hi, 0.0)

    def points(self, frequencies: Array | float) -> Array:
        """The values of s, or of z with `dt`, at these frequencies."""
        s = 1j * np.asarray(frequencies) + self.tilt * np.abs(frequencies)
        return np.exp(s * self.dt) if self.dt else s

    def rates(self, poles: Array) -> Array:
        """Poles as continuous-time ones: the real part is growth, the imaginary frequency."""
        poles = np.asarray(poles, complex)
        return np.log(np.where(poles == 0, 1e-30, poles)) / self.dt if self.dt else poles

    def grid(self, poles: Array, span: tuple[float, float], with_zero: bool = True) -> Array:
        """Frequencies that resolve a function with these poles, and cover at least `span`."""
        rates = self.rates(poles)
        sizes = np.abs(rates[rates != 0])
        high = self.top if np.isfinite(self.top) else max(span[1], 100 * sizes.max(initial=0))
        high = max(high, 100 * self.bottom) if np.isinf(self.top) else high
        low = self.bottom or min(span[0], sizes.min(initial=np.inf) / 100, high / 100)
        count = int(POINTS_PER_DECADE * np.log10(high / low)) + 24
        sweep = np.geomspace(low, high, count)
        if self.dt:
            sweep = np.concatenate([sweep, np.linspace(0, high, 64)[1:]])
        widths = np.abs(rates.real - self.tilt * np.abs(rates.imag))
        sharp = widths < np.abs(rates.imag) / 2
        centres = rates.imag[sharp, None]
        widths = np.maximum(widths[sharp, None], 1e-13 * np.abs(centres))
        near = widths * np.abs(RESONANCE_OFFSETS) < np.abs(centres)
        # On a lattice of powers of two, resonances that overlap share their points, and so do two
        # models with nearly the same poles.
        steps = np.exp2(np.floor(np.log2(widths * np.maximum(np.abs(RESONANCE_OFFSETS), 1) / 2)))
        clusters = (np.round((centres + widths * RESONANCE_OFFSETS) / steps) * steps)[near]
        edges = [edge for edge in (self.lo, self.hi) if edge and np.isfinite(edge)]
        grid = np.unique(np.concatenate([-sweep, sweep, clusters, edges, [0.0] * with_zero]))
        return grid[(self.lo <= grid) & (grid <= self.hi)]


def maximum(
    function: Callable[[Array], Array], grid: Array, known: Array | None = None
) -> tuple[float, float]:
    """The largest value of a function that the grid resolves, and its frequency.

    `known` are its values on the grid, if they are at hand.
    """
    values = function(grid) if known is None else known
    padded = np.concatenate([[-np.inf], values, [-np.inf]])
    peaks = np.flatnonzero((values >= padded[:-2]) & (values >= padded[2:]))
    peaks = peaks[np.argsort(-values[peaks])[:REFINED_PEAKS]]
    peaks = peaks[values[peaks] >= values.max() * (0.7 if values.max() > 0 else 1.4)]
    best, where = values.max(), grid[values.argmax()]
    lows, highs = grid[np.maximum(peaks - 1, 0)], grid[np.minimum(peaks + 1, len(grid) - 1)]
    places = np.array([lows, grid[peaks], highs])
    heights, each = values[peaks], np.arange(len(peaks))
    for _ in range(HALVINGS if np.isfinite(best) and len(peaks) else 0):
        middles = (places[1:] + places[:-1]) / 2
        beside = function(middles.ravel()).reshape(middles.shape)
        top = np.array([beside[0], heights, beside[1]]).argmax(axis=0)
        fine = np.array([places[0], middles[0], places[1], middles[1], places[2]])
        places, heights = (
            fine[top + np.arange(3)[:, None], each],
            np.fmax(heights, beside.max(axis=0)),
        )
    if heights.size and heights.max() > best:
        best, where = heights.max(), places[1, heights.argmax()]
    return float(best), float(where)
