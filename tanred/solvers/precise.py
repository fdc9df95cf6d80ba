"""Sparse products that keep their digits where the terms of a row cancel.

A stiffness matrix times a smooth vector is many decades smaller than its terms, and a resonance
magnifies the rounding of that sum. So both factors are cut into a leading part, short enough for
its products and their sums to be exact, and a rest (after Ozaki, Ogita, Oishi and Rump).
"""

from functools import cached_property

import numpy as np

from tanred.arrays import Array
from tanred.solvers.pattern import Pattern

# Products of two such parts leave 9 bits of a double for the sum over a row.
LEADING_BITS = 22
# A product is computed again, precisely, if it is below this share of its terms.
CANCELLED = 1e-6
# A resonance may magnify the rounding this many times.
RESONANCE = 1e4


class PreciseMatrix:
    def __init__(self, pattern: Pattern, values: Array) -> None:
        self._pattern, self._values = pattern, values

    @cached_property
    def _parts(self) -> tuple[Array, Array]:
        largest = self._pattern.rows.ranks.max(np.abs(self._values).max(initial=0))
        head = _leading(self._values, largest)
        return head, self._values - head

    def times(self, block: Array, transposed: bool = False) -> Array:
        pattern, (head, tail) = self._pattern, self._parts
        top = _leading(block, pattern.rows.ranks.max(np.abs(block).max(axis=0, initial=0)))
        exact, rest = np.hsplit(
            pattern.multiply(head, np.hstack([top, block - top]), transposed), 2
        )
        return exact + (rest + pattern.multiply(tail, block, transposed))

    def checked_times(self, block: Array, transposed: bool, resonant: bool) -> Array:
        """For an equilibrated matrix and unit vectors: the plain product, unless that cancels."""
        product = self._pattern.multiply(self._values, block, transposed)
        poor = self._pattern.rows.norms(product) < CANCELLED * (RESONANCE if resonant else 1)
        if poor.any():
            product[:, poor] = self.times(block[:, poor], transposed)
        return product


def _leading(numbers: Array, largest: Array | float) -> Array:
    """The numbers rounded to LEADING_BITS bits of the largest one."""
    unit = np.exp2(np.ceil(np.log2(np.maximum(largest, 1e-290))) - LEADING_BITS)
    return np.round(numbers / unit) * unit
