"""The estimator for a structure under multigrid, which uses one definite matrix K + σ²M.

On a mode with the eigenvalue λ, the pencil at a frequency is the scalar f λ + g. The error is at
most the product of both residuals' norms in (K + σ²M)⁻¹, times the maximum of
`(λ + σ²) / |f λ + g|` over λ. That holds for any basis, so the solves may be rough.
"""

from functools import partial

import numpy as np

from tanred.arrays import Array
from tanred.estimate.history import Envelope
from tanred.estimate.residual import LOWEST_SHARE, ResidualEstimator, amplification
from tanred.krylov.basis import real_columns
from tanred.krylov.preconditioned import PreconditionedSpace
from tanred.models.axis import Axis
from tanred.solvers.pencil import RealShift

# The shift is at least this share of the top of the band, so that a free structure stays definite.
LEAST_SHIFT = 1e-3
# A round, after which a checkpoint is saved, adds this many vectors or this share of the basis.
ROUND, ROUND_SHARE = 32, 0.5
# A step takes the leading directions of the residuals, down to this share of the strongest.
WIDEST_STEP, WEAK_DIRECTION = 8, 0.3
# The dense work of a step grows with the basis, so a step adds at least this share of it.
LEAST_GROWTH = 0.02
# If a round changes nothing and leaves this share of the bound, the bound is at its noise floor.
STALLED = 0.9


def shift_below(axis: Axis) -> RealShift:
    return RealShift(max(axis.bottom / 2, LEAST_SHIFT * axis.top))


class PreconditionedEstimator(ResidualEstimator):
    description = (
        "multigrid at one shift below the band, until the residuals rule out a larger error"
    )
    space: PreconditionedSpace
    _stalled = False

    @property
    def error(self) -> float:
        return 0.0 if self.exact else self._bound

    def _envelope_errors(self, envelope: Envelope) -> Array:
        return envelope.errors

    def frequencies_to_confirm(self, target: float) -> list[float]:
        return []

    def next_shifts(self, target: float) -> list[complex]:
        return [shift_below(self.axis)]

    def use_factors(self, target: float, counts: bool) -> None:
        if self._stalled:  # The loop stops after some rounds without growth.
            return
        space, history, start = self.space, self.history, self.space.size
        goal = min(start + max(ROUND, ROUND_SHARE * start), space.limit)
        mixes = self._measure(target) if start else None
        new_shift, before = True, self._bound
        while new_shift or not (self._bound <= target or space.size >= goal or space.interrupted()):
            if not space.advance(mixes) and not new_shift:
                return
            history.envelope = None
            self.assess(new_shift)
            mixes, new_shift = self._measure(target), False
        if space.size >= goal and self.status.change <= target:
            self._stalled = self._bound > max(STALLED * before, target)

    def _measure(self, target: float) -> Array:
        """Update the envelope, and return the combinations of residuals for the next step."""
        self.space.measure()
        with self.space.meter.stage("estimate"):
            self.history.envelope, mixes = self.decide(partial(self._envelope_and_step, target))
            self._bound, self._errors = self.decide(self._relative_errors)
        return mixes

    @np.errstate(over="ignore", invalid="ignore")  # On a pole at 0, the bound is infinite.
    def _envelope_and_step(self, target: float) -> tuple[Envelope, Array]:
        space, status, now = self.space, self.status, self.projection
        assert space.traits.proportional
        points, scale = self.axis.points(now.grid), status.scale
        lowest = max(space.lowest, status.slowest**2 * LOWEST_SHARE)
        there = space.traits.proportional.scalars(space.traits.form.pencil, points)
        factored = 1.0, space.shifts[0].real ** 2
        gain = amplification(there, factored, 0.0 if status.at_zero else lowest)
        rows, mixes = space.residual_rows()
        right, left = rows.at(now.model, points)
        errors = np.nan_to_num(scale.bounds(left, right) * gain[:, None, None], nan=np.inf)
        relative = scale.errors(errors, now.values)
        # All frequencies that miss the target get equal weight, however large their errors.
        undone = ~(relative < min(target, relative.max()))
        sides = right[undone] * scale.input_weights, left[undone] * scale.output_weights
        units = [x / np.linalg.norm(x, axis=(1, 2), keepdims=True).clip(1e-300) for x in sides]
        columns = np.nan_to_num(np.concatenate(units, axis=2)).swapaxes(0, 1)
        columns = real_columns(columns.reshape(len(mixes), -1))
        values, vectors = np.linalg.eigh(columns @ columns.T)
        count = min((values > WEAK_DIRECTION**2 * values[-1]).sum(), WIDEST_STEP)
        count = max(count, 1, int(LEAST_GROWTH * space.size))
        return Envelope(now.grid, errors, 0.0), mixes @ vectors[:, ::-1][:, :count]
