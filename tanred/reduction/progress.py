"""Detects that the loop has reached its noise floor, or has stalled."""

from collections import deque

import numpy as np

from tanred.estimate.base import Estimator
from tanred.reduction.goal import Reason, Stop

# The loop stops after this many rounds in a row at the noise floor, or without progress.
ROUNDS_AT_NOISE, ROUNDS_WITHOUT_PROGRESS = 3, 4
# The noise is measured by one sample, so changes up to this many times larger count as noise.
NOISE_SPREAD = 10
# Progress means that the change falls by at least this factor.
LEAST_GAIN = 3
# A frequency within this relative distance of an earlier shift counts as visited.
SAME_FREQUENCY = 0.01
# A lack of progress below this error is put down to rounding, whatever noise was measured.
PLATEAU = 1e-9


class Progress:
    def __init__(self, estimator: Estimator) -> None:
        self._estimator = estimator
        # For each round: its change, its noise, and whether that change was at an earlier shift.
        self._rounds: list[tuple[float, float, bool]] = []
        self.recent_frequencies: deque[float] = deque(
            maxlen=ROUNDS_WITHOUT_PROGRESS
        )  # of the largest changes

    def note_round(self) -> None:
        """Record the round's change and noise. Call it before the shifts join the history."""
        estimator, status = self._estimator, self._estimator.status
        used = estimator.axis.rates(np.array(estimator.history.shifts)).imag
        again = (np.abs(used - status.where) < SAME_FREQUENCY * abs(status.where)).any()
        self.recent_frequencies.append(status.where)
        self._rounds.append((status.change, status.noise, bool(again)))

    def stop_reason(self) -> Reason | None:
        """Why further rounds would not lower the error, or None."""
        history, accuracy = self._estimator.history, self._estimator.space.traits.accuracy
        # While the error is of order 1, a spurious resonance can make a projection look noisy.
        # Changes that large must therefore stay at the noise level three times as long.
        for count, most in ((ROUNDS_AT_NOISE, 0.1), (3 * ROUNDS_AT_NOISE, np.inf)):
            if len(self._rounds) > count:
                changes, noises, _ = np.transpose(self._rounds[-count:])
                level = noises.max() if most < 1 else np.median(noises)
                if np.minimum(changes, 1).max() <= min(NOISE_SPREAD * level, most):
                    return Reason(Stop.NOISE_FLOOR)
        if len(self._rounds) <= ROUNDS_WITHOUT_PROGRESS:
            return None
        if history.sizes[-1 - ROUNDS_WITHOUT_PROGRESS] == history.sizes[-1]:
            return Reason(Stop.NOISE_FLOOR)
        changes, _, again = np.transpose(self._rounds)
        recent = changes[-ROUNDS_WITHOUT_PROGRESS:].min()
        if recent <= changes[:-ROUNDS_WITHOUT_PROGRESS].min() / LEAST_GAIN:
            return None
        if recent < max(PLATEAU, 100 * accuracy):
            return Reason(Stop.NOISE_FLOOR)
        return (
            Reason(Stop.STALLED)
            if again[-ROUNDS_WITHOUT_PROGRESS:].all() and recent < 0.1
            else None
        )
