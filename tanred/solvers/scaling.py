"""Diagonal scalings that take the user's units out of a pencil. All are powers of two."""

import numpy as np

from tanred.arrays import Array
from tanred.solvers.pattern import Pattern

# A row this many times stiffer than the typical one is a penalty for a fixed value, not a pole.
PENALTY_RATIO = 1e12


def power_of_two(scale: Array) -> Array:
    return np.exp2(np.round(np.log2(scale)))


def reciprocal(values: Array) -> Array:
    """1 / values, and 1 where they are 0."""
    return 1 / np.where(values > 0, values, 1)


def equilibrate(
    pattern: Pattern, sizes: Array, symmetric: bool, sweeps: int = 1000
) -> tuple[Array, Array]:
    """Row and column factors that bring the sums of `sizes` near 1 (Sinkhorn and Knopp)."""
    left = right = np.ones(pattern.rows.count)
    if symmetric:
        diagonal = sizes[pattern.diagonal]
        left = right = np.sqrt(reciprocal(diagonal)) if pattern.everywhere(diagonal > 0) else left
    for _ in range(sweeps):
        sums = left * pattern.multiply(sizes, right[:, None])[:, 0]
        slack = np.abs(np.log(reciprocal(sums)))
        if symmetric:
            if pattern.everywhere(slack < 1.5):
                break
            left = right = left * np.sqrt(reciprocal(sums))
            continue
        left = left * reciprocal(sums)
        sums = right * pattern.multiply(sizes, left[:, None], transposed=True)[:, 0]
        right = right * reciprocal(sums)
        if pattern.everywhere(np.abs(np.log(reciprocal(sums))) < 0.1):
            break
    return power_of_two(left), power_of_two(right)


def balance_parts(pattern: Pattern, inputs: Array, outputs: Array) -> Array:
    """State factors that give each uncoupled part of the model equally large rows of B and Cᵀ.

    The pencil does not show the units of such a part, for example a mode; only B and C do.
    """
    parts, closed = pattern.parts
    drive, view = (np.bincount(parts, (abs(x) ** 2).sum(1), len(closed)) for x in (inputs, outputs))
    usable = (drive > 0) & (view > 0) & closed
    logs = np.log2(drive[usable]) - np.log2(view[usable])
    total, number = pattern.rows.ranks.sum(np.array([logs.sum(), len(logs)]))
    exponents = np.zeros(len(closed))
    exponents[usable] = np.round((logs - total / max(number, 1)) / 4)
    return np.exp2(exponents)[parts]


def typical_frequency(pattern: Pattern, lowest: Array, highest: Array, degree: int) -> float:
    """The frequency at which the first and the last term of a pencil are of one size."""
    ranks = pattern.rows.ranks
    low, high = np.abs(lowest[pattern.diagonal]), np.abs(highest[pattern.diagonal])
    # Ratios of diagonal entries do not depend on the states' units. Row sums do, and serve only
    # where too few rows have both entries.
    if ranks.sum(np.count_nonzero((low > 0) & (high > 0))) < pattern.rows.total / 4:
        left, right = equilibrate(pattern, np.abs(highest), False, sweeps=1)
        scale = pattern.by_row(left) * pattern.by_column(right)
        low, high = pattern.sums(np.abs(lowest) * scale), pattern.sums(np.abs(highest) * scale)
    both = (low > 0) & (high > 0)
    logs = np.log2(low[both]) - np.log2(high[both])
    # The median, from a histogram, which the ranks can sum.
    octaves = np.arange(-1100, 1101)
    counts = ranks.sum(
        np.bincount(np.clip(np.round(logs), -1100, 1100).astype(int) + 1100, None, 2201)
    )
    if not counts.any():
        return 1.0
    return float(2.0 ** (octaves[np.searchsorted(np.cumsum(counts), counts.sum() / 2)] / degree))


def fastest_frequency(pattern: Pattern, terms: list[Array], typical: float) -> float:
    """About the largest finite pole of an equilibrated pencil, from the sizes of its rows."""
    sums = [pattern.sums(np.abs(term)) for term in terms]
    fastest = typical
    leading = np.ones(pattern.rows.count, bool)
    for top in range(len(terms) - 1, 0, -1):
        rows = leading & (sums[top] > 0)
        leading &= ~rows
        for low in range(top):
            ratios = sums[low][rows] / sums[top][rows]
            ratios = ratios[ratios < PENALTY_RATIO * typical ** (top - low)]
            fastest = max(fastest, ratios.max(initial=0) ** (1 / (top - low)))
    return float(pattern.rows.ranks.max(fastest))
