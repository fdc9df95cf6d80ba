"""What a projection can and cannot tell apart from rounding."""

import numpy as np

from tanred.arrays import largest_gain
from tanred.dense.reference import Reference
from tanred.dense.small import SmallModel
from tanred.krylov.projected import Projected

# The pole of a projection is the full model's if its residual is below this share of its distance
# from the axis. That distance counts as no less than UNIT times the size of the pole.
TRUE_POLE, UNIT = 1e-6, 1e-4
# The response is compared at these distances from a pole, relative to its size.
NEAR, BESIDE = 1e-10, 1e-6
POLES_TRIED = 3


def measured_noise(reference: Reference, projected: Projected, frequency: float) -> float:
    """The relative gap between the decomposed projection and a plain solve with its matrices.

    Both round in their own ways, so the gap is a sample of the noise in the outputs. It is taken
    at the given frequency and at the peak.
    """
    frequencies = np.unique([frequency, reference.model.peak[1]])
    plain = np.array(
        [projected.response(complex(s)) for s in reference.model.axis.points(frequencies)]
    )
    values = reference.model(frequencies)
    return float(np.nan_to_num(reference.scale.errors(values - plain, values), nan=0).max())


def shows_undamped_pole(model: SmallModel, projected: Projected) -> bool:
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
