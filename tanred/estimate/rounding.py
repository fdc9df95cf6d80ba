"""Measures the rounding noise of a projection, and finds the decomposition with the least."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tanred.arrays import largest_gain
from tanred.dense.conditioning import DECOMPOSITIONS
from tanred.dense.decomposed import Decomposed, Scales
from tanred.dense.kinds import decomposed
from tanred.dense.reference import Reference
from tanred.dense.small import SmallModel
from tanred.krylov.projected import Projected
from tanred.models.axis import Axis
from tanred.models.measure import Measure
from tanred.solvers.proportional import Proportional

# The pole of a projection is the full model's if its residual is below this share of its distance
# from the axis. That distance counts as no less than UNIT times the size of the pole.
TRUE_POLE, UNIT = 1e-6, 1e-4
# The response is compared at these distances from a pole, relative to its size.
NEAR, BESIDE = 1e-10, 1e-6
# Only this many of the strongest undamped poles have their residuals checked.
POLES_TRIED = 3
# Noise below this share of the tolerance is harmless.
QUIET = 0.01
# Noise is measured by one sample, so another decomposition must be this many times better.
CLEAR_GAIN = 3
# The assumed noise level is never raised above this share of the peak.
HIGHEST_NOISE_FLOOR = 1e-9


class Decomposition(NamedTuple):
    reference: Reference
    noise: float
    change: float  # the relative distance of an earlier projection
    where: float  # the frequency at which that is largest


def least_noisy_decomposition(
    projected: Projected,
    axis: Axis,
    scales: Scales,
    measure: Measure,
    earlier: Decomposed | None,
    mix: Proportional | None,
) -> Decomposition:
    """Decompose the projection; if that is noisy, try the other coordinates and keep the best."""

    def assessed(model: Decomposed, measure: Measure) -> Decomposition:
        new = Reference(model, measure)
        change, where = new.distance(earlier) if earlier else (np.inf, model.peak[1])
        return Decomposition(new, _measured_noise(new, projected, where), change, where)

    best, quiet = (
        assessed(decomposed(projected, axis, scales, mix), measure),
        QUIET * measure.tolerance,
    )
    for name in DECOMPOSITIONS if isinstance(best.reference.model, SmallModel) else ():
        # While the error is far above the noise, a better decomposition would change nothing.
        masked = best.noise < min(best.change, 1) / 1000 and earlier
        if name != scales.coordinates and best.noise > quiet and not masked:
            other = assessed(
                decomposed(projected, axis, replace(scales, coordinates=name)), measure
            )
            best = other if other.noise < best.noise / CLEAR_GAIN else best
    reference = best.reference
    if best.noise > quiet and reference.scale.held_to_noise(reference.values):
        # Errors in weak parts of the response are relative to an assumed noise level, and the true
        # one is higher.
        noise = min(measure.noise * best.noise / quiet, HIGHEST_NOISE_FLOOR)
        other = assessed(reference.model, replace(measure, noise=noise))
        best = other if other.noise < best.noise / CLEAR_GAIN else best
    return best


def _measured_noise(reference: Reference, projected: Projected, frequency: float) -> float:
    """The relative difference between the decomposed projection and a direct solve with it.

    The two round differently, so the difference is a sample of the noise in the outputs. It is
    taken at the given frequency and at the peak.
    """
    frequencies = np.unique([frequency, reference.model.peak[1]])
    plain = projected.response(reference.model.axis.points(frequencies))
    values = reference.model(frequencies)
    return float(np.nan_to_num(reference.scale.errors(values - plain, values), nan=0).max())


def shows_undamped_pole(model: Decomposed, projected: Projected) -> bool:
    """Whether a pole on the axis, within the band, is seen by the ports and is not spurious."""
    axis, poles = model.axis, model.poles[model.marginal]
    frequencies = axis.rates(poles).imag
    if not (poles := poles[(axis.lo <= frequencies) & (frequencies <= axis.hi)]).size:
        return False
    outward = poles if axis.dt else np.abs(poles)
    near, beside = (largest_gain(model.response(poles + gap * outward)) for gap in (NEAR, BESIDE))
    seen = np.flatnonzero(near > 10 * beside)
    strongest = poles[seen[np.argsort(-beside[seen])[:POLES_TRIED]]]
    return any(projected.pole_residual(pole, UNIT * abs(pole)) < TRUE_POLE for pole in strongest)
