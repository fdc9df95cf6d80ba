"""Checks the reduced model beyond the full model's poles, towards frequency 0 and infinity.

A decomposition may mistake a very slow pole for 0, or a weak power of s for rounding. So here the
reduced model is solved directly, with a bound on the rounding error of each solve.
"""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from tanred.arrays import Array
from tanred.dense.decomposed import Decomposed
from tanred.dense.reference import Reference
from tanred.dense.resolvent import ROUNDING
from tanred.dense.response import Response
from tanred.dense.small import SmallModel
from tanred.dense.stability import split_by
from tanred.dense.sums import Sums
from tanred.models.axis import maximum
from tanred.verify.evidence import Samples
from tanred.verify.frequencies import inner_grid

# An open end of the band is probed at these multiples of the last frequency of the grid.
PROBE_FACTORS = 10.0 ** np.array([1, 2, 3, 4, 5, 6, 8, 10, 12, 14, 17, 20, 25, 30])
# The entries of a computed model are taken to be off by this share of their size.
ENTRY_NOISE = 100 * ROUNDING


def end_samples(projection: Reference, small: Decomposed, tolerance: float) -> Samples:
    """Frequencies beyond the grid at which the reduced model is wrong, and the projection there.

    Towards each open end, these are the first frequency that misses the tolerance, where the full
    model is easiest to solve, and the first that misses it tenfold.
    """
    model = projection.model
    response: Callable[[Array], Array] = model.response
    if isinstance(model, SmallModel):
        # The full response is known to be bounded, so any growth of the projection towards 0 or
        # infinity is rounding, and is left out.
        bounded, constant = split_by(model.parts[0], model, model.at_zero)[1], model.polynomial[:1]
        response = Response(bounded, model.B, model.C, constant, model.scales.condition)
    chosen = []
    for probes in _probes_of_open_ends(projection, small, response):
        values = response(model.axis.points(probes))
        errors = errors_beyond_rounding(projection, small, Samples(probes, values))
        chosen += [probes[errors > factor * tolerance][:1] for factor in (1, 10)]
    frequencies = np.unique(np.concatenate([np.zeros(0), *chosen]))
    if not frequencies.size:
        return Samples(frequencies, model.values[:0])
    return Samples(frequencies, response(model.axis.points(frequencies)))


def errors_beyond_rounding(projection: Reference, small: Decomposed, full: Samples) -> Array:
    """The reduced model's relative errors at the samples, less what rounding can explain."""
    errors = []
    for s, value in zip(small.axis.points(full.frequencies), full.values, strict=True):
        own, noise = _solved(small.sums, complex(s))
        gap, rounding = (
            projection.scale.errors(x[None], value[None])[0] for x in (own - value, noise)
        )
        errors.append(max(gap - rounding, 0.0) if np.isfinite(rounding) else 0.0)
    return np.array(errors)


def _probes_of_open_ends(
    projection: Reference, small: Decomposed, response: Callable[[Array], Array]
) -> list[Array]:
    """For each open end and each sign, frequencies from the grid outwards."""
    axis, sizes = small.axis, np.abs(inner_grid(projection, small))
    rates = axis.rates(small.poles)
    own = np.concatenate([rates.imag, np.abs(rates), -np.abs(rates)])

    def errors(frequencies: Array) -> Array:
        values = response(axis.points(frequencies))
        return projection.scale.errors(values - small(frequencies), values)

    ends = []
    for sign in (1, -1):
        if np.isinf(axis.hi if sign > 0 else axis.lo):
            probes = [*sizes.max() * PROBE_FACTORS, *(sign * own)[sign * own > sizes.max()]]
            if (beyond := small.grid[sign * small.grid > sizes.max()]).size:
                probes.append(sign * maximum(errors, beyond)[1])
            ends.append(sign * np.unique(probes))
        if not axis.bottom and (axis.hi if sign > 0 else axis.lo):
            lowest = sizes[sizes > 0].min()
            probes = [
                *lowest / PROBE_FACTORS,
                *(sign * own)[(sign * own > 0) & (sign * own < lowest)],
            ]
            ends.append(sign * np.unique(probes)[::-1])
    return ends


def _solved(rom: Sums, s: complex) -> tuple[Array, Array]:
    """The response at s, and a first-order bound on the rounding in each of its entries."""
    form = rom.form
    D = form.feedthrough.sum(rom.feedthrough, s)
    if not rom.size:
        return D, np.zeros(D.shape)
    pencil = form.pencil.sum(rom.terms, s) + 0j
    getrf, getrs = scipy.linalg.get_lapack_funcs(("getrf", "getrs"), (pencil,))
    lu, pivots, singular = getrf(pencil)
    if singular:
        return D, np.full(D.shape, np.inf)
    B, outputs = form.inputs.sum(rom.inputs, s), form.outputs.sum(rom.outputs, s)
    with np.errstate(all="ignore"):
        right, left = getrs(lu, pivots, B)[0], getrs(lu, pivots, outputs, trans=1)[0]
        sizes = sum(abs(f) * np.abs(X) for f, X in zip(form.pencil.at(s), rom.terms, strict=True))
        forces = ENTRY_NOISE * sizes @ np.abs(right) + 2 * np.abs(pencil @ right - B)
        return outputs.T @ right + D, np.abs(left).T @ forces
