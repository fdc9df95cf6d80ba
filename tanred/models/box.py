"""The ranges of a model's parameters, seen as a unit cube."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np

from tanred.arrays import Array

# A positive range of at least this ratio is sampled logarithmically.
DECADE = 10
# Up to this many parameters, every corner of the box is tested.
FEW_PARAMETERS = 3


@dataclass(frozen=True)
class Box:
    """A "place" is a point of the unit cube, with one coordinate for each parameter."""

    ranges: Mapping[str, tuple[float, float]]

    def values(self, place: Array) -> dict[str, float]:
        """The values at a place in the cube. Its corners give the ends exactly."""
        found = {}
        for (name, (lo, hi)), share in zip(self.ranges.items(), place, strict=True):
            inside = lo * (hi / lo) ** share if is_logarithmic(lo, hi) else lo + share * (hi - lo)
            found[name] = hi if share == 1 else float(np.clip(inside, lo, hi))
        return found

    def place(self, values: Mapping[str, float]) -> Array:
        """The inverse of `values`."""
        shares = []
        for name, (lo, hi) in self.ranges.items():
            if is_logarithmic(lo, hi):
                shares.append(np.log(values[name] / lo) / np.log(hi / lo))
            else:
                shares.append((values[name] - lo) / (hi - lo) if hi > lo else 0.0)
        return np.array(shares)

    def all_corners(self) -> Array:
        """The corners as rows. There are no rows with more than FEW_PARAMETERS parameters."""
        sides = [(0.0, 1.0) if hi > lo else (0.0,) for lo, hi in self.ranges.values()]
        corners = list(product(*sides)) if len(sides) <= FEW_PARAMETERS else []
        return np.reshape(corners, (len(corners), len(sides)))

    def draw(self, random: np.random.Generator, count: int) -> Array:
        """Random places. Errors peak on the boundary, so many lie on a face, edge or corner."""
        places = random.random((count, len(self.ranges)))
        snapped = random.random(places.shape) < np.linspace(-0.3, 1.1, count)[:, None]
        return np.where(snapped, np.round(places), places)

    @property
    def centre(self) -> dict[str, float]:
        return self.values(np.full(len(self.ranges), 0.5))


def is_logarithmic(lo: float, hi: float) -> bool:
    return lo * hi > 0 and max(hi / lo, lo / hi) >= DECADE


def described(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.6g}" for name, value in values.items())
