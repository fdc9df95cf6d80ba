"""Where a verification samples the full model."""

import numpy as np

from tanred.arrays import Array, largest_gain
from tanred.dense.reference import Reference
from tanred.dense.small import SmallModel
from tanred.models.axis import maximum

FEWEST, MOST = 24, 240
# Factor entries, added over all samples, that the number of samples aims for.
BUDGET = 5e7


def sample_count(order: int, fill: float) -> int:
    entries = order * max(fill, 10)
    return int(np.clip(BUDGET / entries, FEWEST, MOST))


def frequencies_to_sample(standard: Reference, small: SmallModel, count: int) -> Array:
    """The peaks of gain and error, the strongest resonances of both models, and a sweep."""
    reference = standard.model
    axis, grid = reference.axis, standard.grid_with(small)
    grid = (
        grid[np.abs(grid) <= max(100 * reference.scales.fastest, axis.bottom * 100)]
        if np.isinf(axis.top)
        else grid
    )

    chosen = [
        maximum(lambda w: standard.errors(small, w), grid)[1],
        reference.peak[1],
        grid[0],
        grid[-1],
    ]
    for model in (small, reference):
        rates = axis.rates(model.poles)
        rates = rates[
            (np.abs(rates.real) < np.abs(rates.imag) / 3)
            & (rates.imag >= grid[0])
            & (rates.imag <= grid[-1])
        ]
        # How far a resonance stands out from the response beside it.
        beside = np.clip(rates.imag + 3 * np.abs(rates.real), grid[0], grid[-1])
        heights = largest_gain(model(rates.imag) - model(beside))
        strongest = rates[np.argsort(-heights)[: count // 3]]
        # The reference's are sampled on their flanks, since the centres are mostly the same.
        chosen += list(
            np.clip(
                strongest.imag + (model is reference) * np.abs(strongest.real), grid[0], grid[-1]
            )
        )
    sizes = np.abs(axis.rates(small.poles[~small.at_zero]))
    lowest = max(axis.bottom, sizes.min(initial=reference.scales.centre) / 3)
    highest = min(np.abs(grid).max(), 10 * sizes.max(initial=reference.scales.centre))
    lowest, highest = (
        (lowest, highest)
        if lowest < highest
        else (axis.bottom or axis.top / 1e3, np.abs(grid).max())
    )
    sweep = np.geomspace(lowest, highest, max(count - len(chosen), 8))
    sweep[::2] *= -1 if axis.lo < 0 else 1
    return np.unique(np.clip([*chosen, *sweep], grid[0], grid[-1]))
