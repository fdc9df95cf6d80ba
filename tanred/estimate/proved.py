"""Combines snapshots of the projection into a bound for a reduced model, on rank 0."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from tanred.arrays import Array
from tanred.dense.modal import modal_form
from tanred.dense.small import SmallModel
from tanred.dense.supremum import Rational, supremum
from tanred.krylov.bound import Snapshot
from tanred.models.measure import relative
from tanred.solvers.definiteness import Floor
from tanred.systems.first_order import System


@dataclass(frozen=True)
class Bound:
    error: float  # relative to a lower bound of the peak
    frequency: float  # where the bound is largest
    compression: float  # about the part that is due to the compression, not the basis


@dataclass(frozen=True)
class Certificate:
    snapshots: list[Snapshot]
    floor: Floor

    def bound(self, system: System, guide: SmallModel) -> Bound:
        """Bound the error of `system`. The projection `guide` only suggests where to look."""
        axis, scales = guide.axis, guide.scales
        if not (reduced := modal_form(system, scales.centre)):
            return Bound(np.inf, axis.lo, np.inf)
        gaps = [shot.model - reduced for shot in self.snapshots]
        slowest = np.abs(guide.poles).min(initial=scales.centre)
        span = (slowest / 10, 10 * max(scales.fastest, slowest))
        bound, frequency = supremum(partial(self._above, gaps), (axis.lo, axis.hi), span)
        peak = self._below(np.clip([0, frequency, guide.peak[1]], axis.lo, axis.hi))
        where = np.array([frequency])
        compression = relative(float(gaps[-1].above(where, where)[0]), max(peak, guide.peak[0]))
        return Bound(relative(bound, peak), frequency, compression)

    def _above(self, gaps: list[Rational], lo: Array, hi: Array) -> Array:
        """The least bound from the triangle inequality through any snapshot's model."""
        bounds = np.full(len(lo), np.inf)
        for shot, gap in zip(self.snapshots[::-1], gaps[::-1], strict=True):
            own = shot.error(self.floor, lo, hi) + gap.rounding(lo, hi)
            if (useful := own < bounds).any():
                total = own[useful] + gap.above(lo[useful], hi[useful])
                bounds[useful] = np.fmin(bounds[useful], total)
        return bounds

    def _below(self, frequencies: Array) -> float:
        """A lower bound of the full model's largest gain at these frequencies."""
        ends = frequencies, frequencies
        gains = [
            shot.model.above(*ends) - shot.model.rounding(*ends) - shot.error(self.floor, *ends)
            for shot in self.snapshots
        ]
        return float(np.nanmax(gains, initial=0))
