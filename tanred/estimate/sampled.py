"""The estimator for any model: the error is the change that the last few shifts caused.

Each shift is placed where the error is likely largest, so a small change is evidence of a small
error.
"""

import numpy as np

from tanred.arrays import Array, largest_gain
from tanred.estimate.base import Estimator

# A shift on a pole needs no long chain: its first steps bring the mode in.
STEPS_AT_A_POLE = 3
# With fewer steps a factorization is wasted; beyond the most, a new shift gains more.
FEWEST_STEPS, MOST_STEPS = 4, 8
# Convergence needs one round less if a factorization costs more than COSTLY_FACTORIZATION steps and
# all damping ratios exceed RESONANT.
COSTLY_FACTORIZATION, RESONANT = 5, 0.1
# If the predicted error is within NEARLY_DONE times the target, iterative solves at
# CONFIRMING_FREQUENCIES frequencies replace the last rounds.
CONFIRMING_FREQUENCIES, NEARLY_DONE = 4, 30


class SampledEstimator(Estimator):
    description = "shifts on the axis, until several in a row change little"
    # A shift's change may be only a part of the error, so the projection gets a small share.
    share = 0.04

    @property
    def error(self) -> float:
        changes, patience = self.history.changes, self._rounds_to_converge
        if self.exact:
            return 0.0
        return max(changes[-patience:]) if len(changes) >= patience else np.inf

    @property
    def _rounds_to_converge(self) -> int:
        """How many rounds in a row must change the response by less than the target."""
        return 2 if self._real_poles or self._smooth_and_costly else 3

    @property
    def _smooth_and_costly(self) -> bool:
        return (
            self.space.factorization_cost > COSTLY_FACTORIZATION and self.status.damping > RESONANT
        )

    @property
    def _real_poles(self) -> bool:
        """Whether all poles are real, so that there is no resonance and real shifts suffice."""
        return self.history.definite and self.space.traits.degree == 1

    def use_factors(self, target: float, counts: bool) -> None:
        steps = int(np.clip(self.space.factorization_cost / 2, FEWEST_STEPS, MOST_STEPS))
        self.space.extend(steps if counts else STEPS_AT_A_POLE, self.aim)
        self.assess(new_shift=True)

    def frequencies_to_confirm(self, target: float) -> list[float]:
        if not self._smooth_and_costly or self.history.envelope:
            return []

        def choose_frequencies() -> list[float]:
            if len(self._stages) < 2:  # Only the deciding rank holds the stages.
                return []
            grid, left = self._likely_errors(explore=False)
            if left.max() > NEARLY_DONE * target:
                return []
            # Half go where the last change was, and half where the residuals are largest.
            half = CONFIRMING_FREQUENCIES // 2
            residuals = self._likely_errors(explore=True)[1]
            return sorted(
                {
                    *self._best_frequencies(grid, left, half),
                    *self._best_frequencies(grid, residuals, half),
                }
            )

        with self.space.meter.stage("estimate"):
            return self.decide(choose_frequencies)

    def confirm(self, error: float) -> None:
        self.history.changes += [error] * self._rounds_to_converge

    def next_shifts(self, target: float) -> list[complex]:
        history = self.history
        # Every third round goes by the residuals alone, so that the shifts do not stay in one
        # place.
        explore = len(history.sizes) % 3 == 0 or self.status.change <= target
        with self.space.meter.stage("estimate"):
            frequencies = self.decide(
                lambda: self._best_frequencies(*self._likely_errors(explore), self.space.width)
            )
        if self._real_poles:
            return [complex(history.unused(max(w, self.status.slowest))) for w in frequencies]
        return [complex(self.axis.points(w)) for w in frequencies]

    def _likely_errors(self, explore: bool) -> tuple[Array, Array]:
        """A grid and a guess at the error on it; to `explore`, from the residuals alone."""
        (now, _), (before, _) = self._stages[-1], self._stages[0]
        grid = now.grid_with(before.model)
        grid = grid[np.abs(grid) <= self.highest]
        residuals = self._residual_sizes(grid)
        if len(self._stages) > 1 and not explore:
            # The last change was the old model's error; the residuals tell how much of it is left.
            left_over = residuals / np.maximum(self._residual_sizes(grid, 0), 1e-300)
            score = now.errors(before.model, grid) * np.minimum(left_over, 1)
        else:
            score = residuals / now.scale.gains(now.model(grid)).max(axis=(1, 2)).clip(1e-300)
            if not self.axis.dt:
                # The decay of P(s)⁻¹ with frequency is unknown, so rounds alternate between
                # assuming that it starts at the fastest pole and at the centre.
                knee = self.scales.fastest if len(self.history.sizes) % 2 else self.scales.centre
                score = score / (np.abs(grid) + knee / 10) ** self.space.traits.degree
        score, points = np.nan_to_num(score, posinf=0) + 1e-300, self.axis.points(grid)
        for shift in self.history.shifts:
            score[np.abs(points - shift) <= 1e-6 * abs(shift - bool(self.axis.dt))] = 0
        return grid, score

    def _best_frequencies(self, grid: Array, score: Array, count: int) -> list[float]:
        """The frequencies with the highest scores, kept apart from each other."""
        chosen = []
        for _ in range(count):
            chosen.append(w := float(grid[score.argmax()]))
            # Shifts of one round stay apart, since each will lower the error around itself.
            gaps = np.abs(grid - w) / (np.abs(grid) + abs(w) + self.scales.centre / 100)
            score = score * gaps**4
        return chosen

    def _residual_sizes(self, grid: Array, stage: int = -1) -> Array:
        """The product of the lengths of both residuals, with the ports weighted."""
        right, left = self.residuals(self.axis.points(grid), stage)
        scale = self.status.scale
        sizes = largest_gain(right * scale.input_weights), largest_gain(left * scale.output_weights)
        return np.nan_to_num(sizes[0] * sizes[1], posinf=0)
