"""Does the factor identified from the full model's power spectrum agree?"""

import numpy as np

from tanred.arrays import Array, largest_gain
from tanred.errors import InputError, SolverError
from tanred.identify.spectrum.estimation import spectrum
from tanred.verify.evidence import Evidence, Stage

SAMPLES = 257
# A factor that misses the spectrum by more than this share of its peak judges nothing.
USABLE = 0.05
# The paper's method needs a spectrum that stays positive; this share of its peak is added.
NOISE_FLOOR = 1e-4


def check(evidence: Evidence) -> Stage:
    """The spectrum is that of the strongest output direction. It needs hundreds of even samples,
    which come from the fresh projection, itself checked against the full model's samples."""
    reference, axis = evidence.reference, evidence.reference.axis
    if axis.tilt or not reference.real:
        return Stage.skip("it needs a real, damped model")
    _, top = reference.peak
    direction = np.abs(np.linalg.svd(reference(np.array([top]))[0])[0][:, 0])

    def power(values: Array) -> Array:
        return largest_gain((direction @ values)[:, None] / evidence.peak) ** 2 + NOISE_FLOOR

    if axis.dt:
        frequencies = np.linspace(axis.lo, axis.hi, SAMPLES)
    else:
        middle = float(np.clip(top or reference.scales.centre, axis.lo, axis.hi))
        ends = np.arctan(
            np.array([axis.lo, min(axis.hi, reference.grid[-1], 300 * middle)]) / middle
        )
        frequencies = middle * np.tan(np.linspace(ends[0], ends[1], SAMPLES))
    full = power(reference(frequencies))
    try:
        found = spectrum(
            full, frequencies, dt=axis.dt or None, continuous=not axis.dt, refine=False
        )
    except (InputError, SolverError) as problem:
        return Stage.skip(f"the spectrum gives no factor: {problem}")
    identified = largest_gain(found.model.transfer(axis.points(frequencies))) ** 2
    doubt = np.abs(identified - full)
    if doubt.max() > USABLE:
        return Stage.skip(f"{SAMPLES} even samples do not resolve the spectrum")
    error = evidence.tolerance + evidence.reference_error
    gaps = np.abs(identified - power(evidence.small(frequencies)))
    excess = gaps - doubt - error * (2 * np.sqrt(full) + error)
    worst = int(excess.argmax())
    detail = f"a factor of order {found.model.order} differs in power by {gaps[worst]:.2e}"
    return Stage.judge(excess[worst] <= 0, detail, gaps[worst], float(frequencies[worst]))
