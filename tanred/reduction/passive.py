"""The checks around a passive reduction."""

import numpy as np

from tanred.compress.balanced import Compressed
from tanred.dense.passivity import SLACK, structure_fault, worst_violation
from tanred.dense.small import SmallModel
from tanred.errors import InputError
from tanred.krylov.projection import Projection
from tanred.models.axis import Axis
from tanred.reduction.search import Search


def missing_structure(search: Search) -> str | None:
    """Why the model's structure does not show it to be passive, judged on the span of V."""
    pencil, projection = search.pencil, search.projection
    if pencil.dt or not pencil.real:
        return "it is not a real model in continuous time"
    if not (pencil.congruent and pencil.symmetric_terms[-1]):
        return f"{'E' if pencil.degree == 1 else 'M'} is not symmetric"
    if projection.two_sided:
        vectors, projection = projection.V.vectors, Projection(pencil, two_sided=False)
        projection.append(vectors, vectors)
    matrices = (projection.terms, projection.B, projection.C, pencil.D)
    return search.decide(lambda: structure_fault(*matrices))


def require_passive_structure(search: Search) -> None:
    if fault := missing_structure(search):
        raise InputError(
            f"the structure does not show a passive model: {fault}. Write it with the energy in E "
            "and the ports in B = Cᵀ, or reduce it without asking for passivity"
        )


def passivity_fault(compressed: Compressed, peak: float) -> str | None:
    """Check a result at all frequencies, whatever its band was."""
    system, small = compressed.system, compressed.small
    whole = SmallModel.of(system, Axis(0.0, np.inf, tilt=small.axis.tilt, whole=True), small.scales)
    violation, frequency = worst_violation(system, whole, scattering=False)
    # A part that grows with frequency must be that of a capacitor or a coil.
    slope, *higher = [*whole.polynomial[1:], 0 * system.D]
    stores = len(higher) < 2 and np.linalg.eigvalsh(slope + slope.T)[0] >= -SLACK * abs(slope).max()
    if violation > SLACK * peak or compressed.unstable_poles or not stores:
        return f"the result is not passive at {frequency:g} rad/s"
    return None
