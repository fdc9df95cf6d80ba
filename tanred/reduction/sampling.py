"""Samples of the full model for a verification: where they are taken, and their values."""

import numpy as np

from tanred.arrays import Array, largest_gain
from tanred.dense.small import SmallModel
from tanred.errors import SingularError
from tanred.models.axis import maximum
from tanred.reduction.search import Search

FEWEST, MOST = 24, 240
# Factor entries, added over all samples, that the number of samples aims for.
BUDGET = 5e7


def sample_count(search: Search) -> int:
    entries = search.pencil.rows.total * max(search.team.fill, 10)
    return int(np.clip(BUDGET / entries, FEWEST, MOST))


def frequencies_to_sample(reference: SmallModel, small: SmallModel, count: int) -> Array:
    """The peaks of gain and error, the strongest resonances of both models, and a sweep."""
    axis, grid = reference.axis, reference.grid_with(small)
    grid = (
        grid[np.abs(grid) <= max(100 * reference.scales.fastest, axis.bottom * 100)]
        if np.isinf(axis.top)
        else grid
    )

    def error(frequencies: Array) -> Array:
        return largest_gain(reference(frequencies) - small(frequencies))

    chosen = [maximum(error, grid)[1], reference.peak[1], grid[0], grid[-1]]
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


def sample(search: Search, frequencies: Array) -> tuple[Array, Array]:
    """The full model's response, at those of the frequencies that are no poles."""
    pencil, team, found = search.pencil, search.team, {}
    for start in range(0, len(frequencies), team.width):
        batch = frequencies[start : start + team.width]
        try:
            team.factor([complex(point) for point in search.axis.points(batch)])
            solutions = team.solve([pencil.B] * len(batch))
        except SingularError:
            continue
        for frequency, point, states in zip(batch, team.points, solutions, strict=True):
            outputs = pencil.ports_at(point, transposed=True)
            found[frequency] = pencil.rows.ranks.sum(outputs.T @ states) + pencil.D
        if len(found) % 20 < team.width:
            search.tell(f"sample {len(found)} of {len(frequencies)}")
    return np.array([*found]), np.array([*found.values()]).reshape(-1, *pencil.D.shape)
