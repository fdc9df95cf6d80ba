"""Compression to a passive model."""

import numpy as np

from tanred.arrays import Array
from tanred.compress.balanced import BalancedCompressor
from tanred.compress.protocol import Compressed
from tanred.compress.structure import SecondOrderCompressor
from tanred.dense.passivity import SLACK, worst_violation
from tanred.dense.reference import Reference
from tanred.dense.small import SmallModel
from tanred.models.axis import Axis


class PassiveCompressor:
    """Balanced truncation gives the smaller model, and is often passive; a congruence always is."""

    description = "balanced truncation if that is passive, and else a congruence"

    def __init__(self, reference: Reference, spurious: Array, allowed: float) -> None:
        self._arguments, self._peak = (reference, spurious, allowed), reference.scale.peak

    def to_error(self) -> Compressed:
        return self._passive(BalancedCompressor(*self._arguments).to_error()) or (
            SecondOrderCompressor(*self._arguments).to_error()
        )

    def to_order(self, order: int) -> Compressed:
        return self._passive(BalancedCompressor(*self._arguments).to_order(order)) or (
            SecondOrderCompressor(*self._arguments).to_order(order)
        )

    def _passive(self, result: Compressed) -> Compressed | None:
        return result if active_frequency(result, self._peak) is None else None


def active_frequency(result: Compressed, peak: float) -> float | None:
    """Where a result is not passive, whatever its band was; None if it is passive everywhere."""
    system, small = result.system, result.small
    whole = SmallModel.of(system, Axis(0.0, np.inf, tilt=small.axis.tilt, whole=True), small.scales)
    violation, frequency = worst_violation(system, whole, scattering=False)
    # A term that grows with frequency must be linear and semidefinite, like a capacitor or a coil.
    slope, *higher = [*whole.polynomial[1:], 0 * system.D]
    stores = len(higher) < 2 and np.linalg.eigvalsh(slope + slope.T)[0] >= -SLACK * abs(slope).max()
    return frequency if violation > SLACK * peak or result.unstable_poles or not stores else None
