"""The ranges of a model's parameters, seen as a unit cube."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from tanred.arrays import Array

# A positive range of at least this ratio is sampled logarithmically.
DECADE = 10


@dataclass(frozen=True)
class Box:
    ranges: Mapping[str, tuple[float, float]]

    def values(self, place: Array) -> dict[str, float]:
        """The values at a place in the cube. Its corners give the ends exactly."""
        found = {}
        for (name, (lo, hi)), share in zip(self.ranges.items(), place, strict=True):
            inside = lo * (hi / lo) ** share if is_logarithmic(lo, hi) else lo + share * (hi - lo)
            found[name] = hi if share == 1 else float(np.clip(inside, lo, hi))
        return found

    @property
    def centre(self) -> dict[str, float]:
        return self.values(np.full(len(self.ranges), 0.5))


def is_logarithmic(lo: float, hi: float) -> bool:
    return lo * hi > 0 and max(hi / lo, lo / hi) >= DECADE
