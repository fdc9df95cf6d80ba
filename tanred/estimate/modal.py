"""The estimator for a structure in a band, which uses real factors of K − τM inside the band.

On a mode with the eigenvalue λ, the pencil at a frequency is the scalar f λ + g. Let u be
(K − τM)⁻¹ r for each side's residual r. The error is at most the product of both norms of u in
K + τM, times the maximum of `(λ − τ)² / ((λ + τ) |f λ + g|)` over λ.
"""

from functools import partial

import numpy as np

from tanred.arrays import Array
from tanred.estimate.history import Envelope
from tanred.estimate.residual import LOWEST_SHARE, ResidualEstimator
from tanred.estimate.sampled import SampledEstimator
from tanred.krylov.lanczos import BURST, Lanczos
from tanred.krylov.projected import ResidualRows
from tanred.models.axis import Axis
from tanred.solvers.pencil import RealShift

# A shift is used for LEAST_STAY steps, or for the cost of STAY factorizations if that is more.
# Later steps mostly converge distant modes, which a new shift would find sooner.
LEAST_STAY, STAY = 40, 6
# Between two estimates the basis grows by GROWTH, or down to LAST_GROWTH as the band converges.
GROWTH, LAST_GROWTH = 0.5, 0.08
FEWEST_STEPS = 2
# With more ports and dashpots than this, a step takes only the leading directions of the residuals,
# down to this share of the strongest.
WIDEST_STEP, WEAK_DIRECTION = 12, 0.3
# With dashpots, a mode that is not yet found is assumed to have at least this share of the least
# damping ratio found, and at least LEAST_DAMPING.
UNSEEN_DAMPING, LEAST_DAMPING = 0.1, 1e-9


class ModalEstimator(ResidualEstimator):
    description = "real shifts inside the band, until the residuals rule out a larger error"
    _lanczos: Lanczos | None = None

    @property
    def error(self) -> float:
        return self._bound if self.history.envelope and not self.exact else super().error

    def bounds(self, target: float) -> bool:
        # The bound does not cover dashpots, or modes with a negative stiffness.
        unstable = self.status.unstable[np.abs(self.status.unstable) > self.status.slowest / 2]
        buckled = ((unstable.real > 0) & (unstable.imag == 0)).any()
        return super().bounds(target) and not (self._has_local_parts or buckled)

    @property
    def _has_local_parts(self) -> bool:
        mix = self.space.traits.proportional
        return bool(mix and len(mix.local_rows))

    def _envelope_errors(self, envelope: Envelope) -> Array:
        return envelope.errors

    def next_shifts(self, target: float) -> list[complex]:
        """Shifts in the middle of the widest stretches of the band that miss the target."""
        if not (envelope := self.history.envelope) or (self._errors <= target).all():
            return super().next_shifts(target)
        edges = np.flatnonzero(np.diff(np.pad(self._errors > target, 1).astype(int)))
        stretches = [envelope.grid[start:stop] for start, stop in edges.reshape(-1, 2)]
        while len(stretches) < self.space.width:
            longest = stretches.pop(int(np.argmax([len(each) for each in stretches])))
            stretches += np.array_split(longest, 2) if len(longest) > 1 else [longest, longest / 2]
        stretches.sort(key=len, reverse=True)
        return [self._shift_for(float(np.median(each))) for each in stretches[: self.space.width]]

    def _shift_for(self, frequency: float) -> RealShift:
        """A shift just beside the undamped mode that would resonate at this frequency."""
        f, g = self._scalars(np.array([abs(frequency) or self.status.slowest / 10]))
        return RealShift(1.003j * np.sqrt(np.abs(g / f)).item())

    def _scalars(self, frequencies: Array) -> tuple[Array, Array]:
        """f and g at each frequency, such that the pencil is f K + g M."""
        traits = self.space.traits
        assert traits.proportional
        f, g = traits.proportional.scalars(traits.form.pencil, self.axis.points(frequencies))
        return f + 0j * frequencies, g + 0j * frequencies

    def use_factors(self, target: float, counts: bool) -> None:
        space, history = self.space, self.history
        if not all(isinstance(shift, RealShift) for shift in space.shifts):
            history.envelope = None
            SampledEstimator.use_factors(self, target, counts)
            return
        lanczos = self._lanczos = self._lanczos or Lanczos(space)
        earlier, taken = history.envelope, 0
        stay = max(LEAST_STAY, STAY * space.factorization_cost)
        lanczos.restart()
        if self._is_wide(lanczos):
            self._narrow(lanczos, earlier)
        while True:
            left = float((self._errors > target).mean()) if history.envelope else 1.0
            growth = np.clip(left, LAST_GROWTH, GROWTH) * max(space.size, 4 * lanczos.width)
            steps = max(FEWEST_STEPS, int(growth / lanczos.width / len(space.shifts)))
            steps = BURST if self._is_wide(lanczos) else steps
            size, history.envelope = space.size, None
            lanczos.advance(steps)
            self.assess(new_shift=not taken)
            lanczos.restart()
            history.envelope, directions = self._measure(lanczos, earlier)
            self._bound, self._errors = self.decide(self._relative_errors)
            taken += steps
            stuck = space.size == size or space.size >= space.limit or space.interrupted()
            if self._bound <= target or stuck or taken >= stay:
                return
            if self._is_wide(lanczos):
                lanczos.narrow(directions)

    def _is_wide(self, lanczos: Lanczos) -> bool:
        """Whether the ports are so many that each burst takes only their leading directions."""
        return lanczos.port_count > WIDEST_STEP

    def _narrow(self, lanczos: Lanczos, earlier: Envelope | None) -> None:
        if self.space.size:
            lanczos.narrow(self._measure(lanczos, earlier)[1])
        else:
            lanczos.narrow(lanczos.true_ports(WIDEST_STEP))

    def _measure(self, lanczos: Lanczos, earlier: Envelope | None) -> tuple[Envelope, Array]:
        with self.space.meter.stage("estimate"):
            squares = [abs(shift) ** 2 for shift in self.space.shifts]
            measured = list(zip(lanczos.residual_rows(squares), squares, strict=True))
            envelope, directions, stray = self.decide(
                partial(self._modal_envelope, measured, earlier)
            )
        lanczos.stray_point = lanczos.stray_point if stray is None else stray
        return envelope, directions

    def _modal_envelope(
        self, measured: list[tuple[tuple[ResidualRows, Array], float]], earlier: Envelope | None
    ) -> tuple[Envelope, Array, complex | None]:
        """The envelope, the directions for the next steps, and a stray point if there is one.

        The directions are the leading ones of the residuals where the envelope is high. The stray
        point is the worst point, if the residuals there lie mostly outside their span. `earlier` is
        the envelope from before the current shifts.
        """
        now, grid, scale = self.projection, self.projection.grid, self.status.scale
        bounds = []
        for (rows, _), square in measured:
            right, left = rows.at(now.model, self.axis.points(grid))
            bounds.append(scale.bounds(left, right) * self._gain(grid, square)[:, None, None])
            sides = right * scale.input_weights, left * scale.output_weights
        if earlier:
            old = np.minimum(earlier.errors, 1e300)
            old = np.apply_along_axis(partial(np.interp, grid, earlier.grid), 0, old)
            bounds.append(old + scale.absolute(now.values - self._stages[0][0].model(grid)))
        errors = np.nan_to_num(np.fmin.reduce(bounds), nan=np.inf)
        mixes = measured[-1][0][1]
        # All frequencies that miss the tolerance get equal weight, however large their errors.
        relative = scale.errors(errors, now.values) / self.measure.tolerance
        emphasis, worst = np.sqrt(np.minimum(relative, 1)), relative.argmax()
        inside, outside = np.split(np.hstack([x[worst] for x in sides]), [len(mixes)])
        strays = np.linalg.norm(outside) > np.linalg.norm(inside)
        sides = sides[0][:, : len(mixes)], sides[1][:, : len(mixes)]
        units = [
            x * (emphasis / np.linalg.norm(x, axis=(1, 2)).clip(1e-300))[:, None, None]
            for x in sides
        ]
        columns = (
            np.nan_to_num(np.concatenate(units, axis=2)).swapaxes(0, 1).reshape(len(mixes), -1)
        )
        values, vectors = np.linalg.eigh((columns @ columns.conj().T).real)
        count = np.clip((values > WEAK_DIRECTION**2 * values.max(initial=0)).sum(), 1, WIDEST_STEP)
        stray = complex(self.axis.points(grid)[worst]) if strays else None
        return Envelope(grid, errors, 0.0), mixes @ vectors[:, ::-1][:, :count], stray

    def _gain(self, grid: Array, square: float) -> Array:
        """The bound's maximum over λ, which is at the lowest, highest or resonant mode."""
        status, (f, g) = self.status, self._scalars(grid)
        lowest = 0.0 if status.at_zero else status.slowest**2 * LOWEST_SHARE
        resonant = -g / f
        near = resonant.real + np.array([[-1], [0], [1]]) * resonant.imag
        modes = np.maximum(np.vstack([near, 0 * grid]), lowest)
        damping = max(UNSEEN_DAMPING * status.damping, LEAST_DAMPING)
        least = 2 * damping * np.abs(g) if self._has_local_parts else 1e-300
        gains = (modes - square) ** 2 / (modes + square) / np.maximum(np.abs(f * modes + g), least)
        return np.maximum(gains.max(axis=0), 1 / np.abs(f))


def shifts_in_band(axis: Axis, count: int) -> list[complex]:
    """The first shifts, spread evenly in ω² over the band, but with the first one lower.

    Seen from a higher shift, the lowest modes are clustered and converge slowly.
    """
    middles = (np.arange(1, count) + 0.5) / count
    squares = axis.bottom**2 + middles * (axis.top**2 - axis.bottom**2)
    lowest = max(axis.bottom, axis.top / 100) * axis.top
    return [RealShift(1j * np.sqrt(square)) for square in (lowest, *squares)]
