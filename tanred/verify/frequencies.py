"""Where a verification samples the full model."""

import numpy as np

from tanred.arrays import Array, largest_gain
from tanred.dense.decomposed import Decomposed
from tanred.dense.reference import Reference
from tanred.models.axis import maximum

# The number of samples stays within these limits.
FEWEST, MOST = 24, 240
# The number of samples times the entries of a factor aims at this.
BUDGET = 5e7
# A spectral line (a resonance peak) is sampled at its centre, and this many half-widths aside.
FLANK = 3
# Lines lower than this share of the tolerance are ignored.
FAINT = 0.1
MOST_LINES = 3


def sample_count(order: int, fill: float, share: float) -> int:
    entries = order * max(fill, 10)
    return int(share * np.clip(BUDGET / entries, FEWEST, MOST))


def inner_grid(projection: Reference, small: Decomposed) -> Array:
    """The frequencies that resolve both models, up to well above the full model's fastest pole."""
    reference, grid = projection.model, projection.grid_with(small)
    if np.isfinite(reference.axis.top):
        return grid
    return grid[np.abs(grid) <= 100 * max(reference.scales.fastest, reference.axis.bottom)]


def frequencies_to_sample(projection: Reference, small: Decomposed, count: int) -> Array:
    """The peaks of gain and error, the strongest resonances of both models, and a sweep."""
    reference = projection.model
    axis, grid = reference.axis, inner_grid(projection, small)
    chosen = [
        maximum(lambda w: projection.errors(small, w), grid)[1],
        reference.peak[1],
        grid[0],
        grid[-1],
        grid[np.abs(grid).argmin()],
    ]
    # The largest gap may be the projection's own error, and must not hide one at the reduced
    # model's poles, so the worst of those are sampled too.
    centres = np.unique(axis.rates(small.poles[~small.at_zero]).imag)
    centres = centres if small.poles.size else small.sharpest(count)
    centres = centres[(grid[0] <= centres) & (centres <= grid[-1]) & (centres != 0)]
    if centres.size:
        chosen += list(centres[np.argsort(-projection.errors(small, centres))[:MOST_LINES]])
    for model in (small, reference):
        if not model.poles.size:
            chosen += list(model.sharpest(count // 3))
            continue
        rates = axis.rates(model.poles)
        rates = rates[
            (np.abs(rates.real) < np.abs(rates.imag) / 3)
            & (rates.imag >= grid[0])
            & (rates.imag <= grid[-1])
        ]
        if not rates.size:
            continue
        # A resonance's height is how far it stands out from the response beside it.
        beside = np.clip(rates.imag + 3 * np.abs(rates.real), grid[0], grid[-1])
        heights = largest_gain(model(rates.imag) - model(beside))
        strongest = rates[np.argsort(-heights)[: count // 3]]
        # Both models' resonances mostly coincide, so the projection's are sampled on their flanks.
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
        if lowest < highest and sizes.size
        else (axis.bottom or axis.top / 1e3, np.abs(grid).max())
    )
    sweep = np.geomspace(lowest, highest, max(count - len(chosen), 8))
    sweep[::2] *= -1 if axis.lo < 0 else 1
    frequencies = np.unique(np.clip([*chosen, *sweep], grid[0], grid[-1]))
    # A pole at 0 may be invisible at the ports. Frequencies near 0 show that; 0 itself is singular.
    return frequencies[frequencies != 0] if small.at_zero.any() else frequencies


def extra_resonances(projection: Reference, small: Decomposed, tolerance: float) -> Array:
    """Three frequencies across each of the sharpest resonances that the projection lacks."""
    grid, rates = inner_grid(projection, small), small.axis.rates(small.poles[~small.at_zero])
    rows = rates.imag[:, None] + FLANK * np.abs(rates.real)[:, None] * [-1, 0, 1]
    rows = rows[(rows[:, 0] > max(grid[0], 0)) & (rows[:, 2] < grid[-1])]
    if not rows.size:
        return rows
    shape = (*rows.shape, *projection.values.shape[1:])
    own, true = (model(rows.ravel()).reshape(shape) for model in (small, projection.model))
    height = prominence(projection, own, true)
    rows = rows[(height > FAINT * tolerance) & (prominence(projection, true, true) < height / 2)]
    return rows[np.argsort(rows[:, 2] / rows[:, 1])[:MOST_LINES]]


def prominence(projection: Reference, values: Array, full: Array) -> Array:
    """For rows of three responses, how far the middle one stands out, counted as an error."""
    return projection.scale.errors(values[:, 1] - (values[:, 0] + values[:, 2]) / 2, full[:, 1])
