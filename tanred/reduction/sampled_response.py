"""The response of a small sum of terms, at frequencies that resolve it."""

from typing import Any

import numpy as np

from tanred.arrays import Array, dense, largest_gain
from tanred.errors import InputError, SingularError
from tanred.models.measure import Measure

MAX_SAMPLES = 20_000
FIRST_PER_DECADE = 20
# The largest second difference of log det P over one interval. A nearby pole makes it about 1.
BEND = 0.5
# No interval is bisected below this relative width.
NARROWEST = 1e-8
# Each interval is checked at these fractions, which are uneven so that no regular ripple is missed.
CHECKS = np.array([0.11, 0.24, 0.39, 0.5, 0.63, 0.77, 0.9])


class SampledResponse:
    """A response with cached samples, on a `grid` that grows as a fit needs it."""

    def __init__(self, model: Any, band: tuple[float, float], measure: Measure) -> None:
        self.model, self._known = model, dict[float, Array]()
        self.grid = _resolving(model, *band)
        values = self(self.grid)
        self.scale = measure.scale(values, float(largest_gain(values).max()))
        self._resolve_changes()

    def _resolve_changes(self) -> None:
        """Bisect where the response changes by its own size in the measure, as at a sharp zero."""
        narrowest = NARROWEST * self.grid[1]
        while True:
            values, steps = self(self.grid), np.diff(self.grid)
            ends = (values[:-1], values[1:])
            changes = np.maximum(*(self.scale.errors(np.diff(values, axis=0), end) for end in ends))
            coarse = (changes > 1) & (steps > narrowest + NARROWEST * self.grid[1:])
            if not coarse.any():
                return
            self.add((self.grid[:-1] + steps / 2)[coarse])

    def __call__(self, frequencies: Array) -> Array:
        wanted = frequencies.tolist()
        if new := list(set(wanted) - self._known.keys()):
            try:
                values = self.model.transfer(1j * np.array(new))
            except SingularError as problem:
                raise InputError(
                    f"{problem}, and no stable model has its infinite response; add damping, or "
                    "leave that frequency out of the band (--band)"
                ) from None
            self._known.update(zip(new, values, strict=True))
        return np.array([self._known[frequency] for frequency in wanted])

    def between(self) -> Array:
        """Frequencies that no fit has seen, with a row for each interval of the grid."""
        return self.grid[:-1, None] + np.diff(self.grid)[:, None] * CHECKS

    def add(self, frequencies: Array) -> None:
        self.grid = _checked(np.union1d(self.grid, frequencies))


def _resolving(model: Any, lo: float, hi: float) -> Array:
    """A grid bisected where log det P curves, which finds even weakly coupled resonances."""
    terms = [dense(term) for term in model._terms()]

    def log_det(frequencies: Array) -> Array:
        pairs = [np.linalg.slogdet(model._form.pencil.sum(terms, 1j * w)) for w in frequencies]
        return np.array([size + 1j * np.angle(sign) for sign, size in pairs])

    start = lo or 1e-6 * hi
    grid = np.union1d(
        np.geomspace(start, hi, int(FIRST_PER_DECADE * np.log10(hi / start)) + 24), lo
    )
    values = log_det(grid)
    left, right, at_left, at_right = grid[:-1], grid[1:], values[:-1], values[1:]
    while len(left):
        middle = np.where(left > 0, np.sqrt(left * right), right / 2)
        at_middle = log_det(middle)
        with np.errstate(all="ignore"):
            bent = np.abs(np.exp(at_left + at_right - 2 * at_middle) - 1) > BEND
        bent &= right - left > NARROWEST * np.maximum(right, start)
        grid = _checked(np.union1d(grid, middle))
        left, right = np.append(left[bent], middle[bent]), np.append(middle[bent], right[bent])
        at_left = np.append(at_left[bent], at_middle[bent])
        at_right = np.append(at_middle[bent], at_right[bent])
    return grid


def _checked(grid: Array) -> Array:
    if len(grid) > MAX_SAMPLES:
        raise InputError(
            f"a state-space model of this response would need more than {MAX_SAMPLES:,} samples; "
            "narrow the band (--band) or raise the tolerance (--tol)"
        )
    return grid
