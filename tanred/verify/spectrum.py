"""Does the reduced model ring at a frequency at which the full model's spectrum has no line?

Such a line may stay below the tolerance, and yet be all that is left of a transient.
"""

import numpy as np

from tanred.arrays import largest_gain
from tanred.errors import InputError, SolverError
from tanred.identify.spectrum.estimation import spectrum
from tanred.verify.evidence import Evidence, Stage
from tanred.verify.frequencies import FLANK, prominence

# The check does not apply if the spectral factor misses the spectrum by this share of its peak.
USABLE = 0.1
# Spectral factorization needs a positive spectrum, so this share of its peak is added.
NOISE_FLOOR = 1e-4
# A line is spurious if it is this many times sharper than any of the spectral factor, and this many
# times higher than the samples show.
MARGIN = 10


def check(evidence: Evidence) -> Stage:
    """The spectrum is the total power of the outputs, with white noise at all inputs."""
    axis, frequencies, lines = evidence.small.axis, evidence.frequencies, evidence.lines
    if reason := evidence.why_fit_cannot_judge:
        return Stage.skip(reason)
    power = np.linalg.norm(evidence.values / evidence.peak, axis=(1, 2)) ** 2 + NOISE_FLOOR
    try:
        found = spectrum(
            power, frequencies, dt=axis.dt or None, continuous=not axis.dt, refine=False
        ).model
    except (InputError, SolverError) as problem:
        return Stage.skip(f"the spectrum gives no factor: {problem}")
    misfit = np.abs(largest_gain(found.frequency_response(frequencies)) ** 2 - power)
    if misfit.max() > USABLE * power.max():
        return Stage.skip(f"{len(frequencies)} samples do not resolve the spectrum")
    rates = axis.rates(found.poles())
    least = float(np.min(np.abs(rates.real) / np.maximum(np.abs(rates), 1e-300), initial=1))
    detail = f"the samples show no damping ratio below {least:.1e}"
    for across, values in zip(lines.frequencies, lines.values, strict=True):
        ratio = (across[2] - across[1]) / FLANK / abs(across[1])
        own, true = (
            prominence(evidence.projection, each[None], values[None])[0]
            for each in (evidence.small(across), values)
        )
        if MARGIN * ratio < least and MARGIN * true < own:
            detail += f"; the samples lack the model's line of damping ratio {ratio:.1e}"
            return Stage.judge(False, detail, own, float(across[1]))
    return Stage.judge(True, f"{detail}; the model adds no sharper line", 0.0, None)
