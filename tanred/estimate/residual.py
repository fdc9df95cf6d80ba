"""The estimator for a definite pencil, whose residuals limit the error at every frequency.

The residuals are measured in the norm of P(σ)⁻¹ for a factored real shift σ.
"""

from functools import partial

import numpy as np

from tanred.arrays import Array
from tanred.estimate.history import Envelope
from tanred.estimate.sampled import SampledEstimator
from tanred.krylov.definite import residual_span, step_and_measure
from tanred.krylov.projected import ResidualRows
from tanred.krylov.rational import KrylovSpace

# Each step solves for every port; with more than these, tangential steps are cheaper.
MOST_PORTS = 24
# A weakly coupled mode may hide far below the lowest Ritz value, so the estimate allows for one
# down to this share of it. That costs little, since residuals fall fastest at low frequencies.
LOWEST_SHARE = 1e-8
# Below this share of the peak, rounding moves residuals at different frequencies out of their
# common span.
SMALL_ERROR = 1e-7
# A factor is used for at most as many steps as this many factorizations would cost.
MOST_STEPS_PER_COST = 8


class ResidualEstimator(SampledEstimator):
    """At a shift that is not real, it falls back on `SampledEstimator`."""

    description = "real shifts, until the residuals rule out a larger error"
    # This estimate lies well above the error, so it may take more of the tolerance.
    share = 0.3
    space: KrylovSpace
    _bound = np.inf  # the largest relative error that the envelope allows
    _errors: Array  # the relative error at each of the envelope's frequencies

    @property
    def error(self) -> float:
        return min(self._bound, super().error)

    @property
    def _rounds_to_converge(self) -> int:
        return 3

    def bounds(self, target: float) -> bool:
        return not self.exact and self._bound <= target

    def assess(self, new_shift: bool, size: int | None = None) -> None:
        super().assess(new_shift, size)
        self._bound, self._errors = self.decide(self._relative_errors)

    def _relative_errors(self) -> tuple[float, Array]:
        if not (envelope := self.history.envelope):
            return np.inf, np.zeros(0)
        errors = self.status.scale.errors(
            self._envelope_errors(envelope), self.projection.model(envelope.grid)
        )
        return float(errors.max()), errors

    def _envelope_errors(self, envelope: Envelope) -> Array:
        """An earlier envelope's errors, raised if a pole has since been found below its lowest."""
        grid, status = envelope.grid, self.status
        if status.at_zero and not grid[0]:
            return envelope.errors + np.inf
        now = 0.0 if status.at_zero else status.slowest * LOWEST_SHARE
        rise = np.maximum(1, np.hypot(envelope.lowest, grid) / np.hypot(now, grid))
        return envelope.errors * rise[:, None, None]

    def next_shifts(self, target: float) -> list[complex]:
        if not (self._real_poles and (envelope := self.history.envelope)):
            return super().next_shifts(target)
        slowest, errors = self.status.slowest, self._errors
        grid = np.clip(envelope.grid, slowest, self.highest)
        last, chosen = abs(self.history.shifts[-1]) or slowest, []
        for _ in range(self.space.width):
            # The envelope levels off at both ends; the near end of a plateau is the better shift.
            plateau = grid[errors >= errors.max() / 2]
            shift = float(plateau[np.abs(np.log(plateau / last)).argmin()])
            # At the low end the envelope is dominated by the allowance for a hidden mode, which a
            # much lower shift removes.
            shift = self.history.unused(shift / 1000 if shift == slowest else shift)
            chosen.append(complex(shift))
            errors = errors * np.abs((grid - shift) / (grid + shift)) ** 12
        return chosen

    def use_factors(self, target: float, counts: bool) -> None:
        space, estimates = self.space, list[float]()
        if not all(shift.real > 0 == shift.imag for shift in space.shifts):
            super().use_factors(target, counts)
            return
        if not space.size:
            space.extend(1, self.aim)
            self.assess(new_shift=True)
        while True:
            size, measured = space.size, self._measured_step()
            self.assess(new_shift=not estimates)
            estimates.append(self._bound)
            if not measured or self._bound <= target:
                return
            if not self._real_poles:  # With resonances, the envelope holds for one basis only.
                self.history.envelope, self._bound = None, np.inf
            stuck = space.size == size or space.size >= space.limit or space.interrupted()
            if stuck or self._new_shift_pays(estimates, target):
                return

    def _measured_step(self) -> bool:
        """Take one step at each shift, and update the envelope; false if a factor is indefinite."""
        space, meter = self.space, self.space.meter
        with meter.stage("project"):
            top = max(space.traits.fastest, *map(abs, space.shifts))
            targets = [3.7 * top, *self._small_error_frequencies(), 0.37 * self.status.slowest]
            span = residual_span(space.projection, targets, len(targets) - 1)
        with meter.stage("solve"):
            solutions = space.pool.solve([span] * len(space.shifts))
        size = space.size
        for shift, solved in zip(space.shifts, solutions, strict=True):
            with meter.stage("project"):
                if not (rows := step_and_measure(space.projection, span, solved, size)):
                    return False
            with meter.stage("estimate"):
                self.history.envelope = self.decide(partial(self._envelope, rows, shift.real))
        return True

    def _small_error_frequencies(self) -> list[float]:
        """The worst frequency, if its error is so small that its residual must join the span."""
        if not (envelope := self.history.envelope) or len(self._errors) != len(envelope.grid):
            return []
        worst = self._errors.argmax()
        if envelope.errors[worst].min() > SMALL_ERROR * self.status.scale.peak:
            return []
        return [float(np.clip(envelope.grid[worst], self.status.slowest, self.highest))]

    def _envelope(self, rows: ResidualRows, shift: float) -> Envelope:
        status, grid, pencil = self.status, self.projection.grid, self.space.pencil
        assert pencil.proportional
        lowest = 0.0 if status.at_zero else status.slowest**pencil.degree * LOWEST_SHARE
        scalars = partial(pencil.proportional.scalars, pencil.form.pencil)
        growth = amplification(scalars(self.axis.points(grid)), scalars(shift), lowest)
        right, left = rows.at(self.projection.model, self.axis.points(grid))
        errors = status.scale.bounds(left, right) * growth[:, None, None]
        if earlier := self.history.envelope:
            # A larger basis only lowers the error in the energy norm, so earlier envelopes still
            # hold.
            carried = np.minimum(self._envelope_errors(earlier), 1e300)
            carried = np.apply_along_axis(partial(np.interp, grid, earlier.grid), 0, carried)
            errors = np.minimum(errors, carried)
        return Envelope(grid, errors, lowest * self._real_poles)

    def _new_shift_pays(self, estimates: list[float], target: float) -> bool:
        """Whether a new shift would reach the target sooner than more steps with this one."""
        spent, cost = len(estimates), self.space.factorization_cost
        back = 2 if len(self.space.shifts) == 1 else 1
        if spent <= back or np.isinf(estimates[-1]):
            return spent > back
        rate = np.log(estimates[-1 - back] / estimates[-1]) / back
        needed = np.log(estimates[-1] / target) / rate if rate > 0 else np.inf
        # A structure's estimate falls in jumps, as its modes converge, so its rate is judged later.
        patient = spent < (cost / 2 if self._real_poles else 4 * cost)
        return spent > MOST_STEPS_PER_COST * cost or not (patient or needed <= 1.5 * cost + 1)


def amplification(
    there: tuple[Array, Array], factored: tuple[float, float], lowest: float
) -> Array:
    """The maximum of |P(shift) / P(s)| over all modes with an eigenvalue of `lowest` or more.

    `there` is P(s) and `factored` is P(shift), each as the f and g of f K + g M.
    """
    # Over those modes P(s) / P(shift) runs along a segment; find its distance from 0.
    start = (lowest * there[0] + there[1]) / (lowest * factored[0] + factored[1])
    span = there[0] / factored[0] - start
    along = np.clip(-(start * span.conj()).real / np.maximum(np.abs(span) ** 2, 1e-300), 0, 1)
    return 1 / np.maximum(np.abs(start + along * span), 1e-300)
