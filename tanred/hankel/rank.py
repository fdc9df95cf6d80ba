"""Where to cut the singular values of a Hankel matrix."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from tanred.arrays import Array
from tanred.hankel.operator import BlockHankel

MAX_RANK = 600
# A value below this share of the one before it marks a gap.
GAP = 1e-3
# A plateau is a value whose PLATEAU-th successor is still above LEVEL times it.
PLATEAU, LEVEL = 8, 0.3
# Below this fraction of the Frobenius norm, the energy that remains is lost to cancellation.
RESOLVED = 1e-6


@dataclass(frozen=True)
class RankRule:
    """Chooses the rank from the leading singular values: at a gap, the noise or a floor."""

    shape: tuple[int, int]
    norm: float  # Frobenius
    rank: int | None
    floor: float
    noise: float  # at most the typical value that noise gives, relative to `norm`

    @property
    def rounding(self) -> float:
        return rounding_level(self.shape)

    def cut(self, values: Array) -> tuple[int, str] | None:
        """The rank and the reason for it, or None if the leading `values` do not tell yet."""
        if self.rank is not None:
            return (self.rank, "rank given") if len(values) >= self.rank else None
        zero = self.rounding * values[0]
        kept = int(np.sum(values > max(self.floor * values[0], zero)))
        exact = kept < len(values) and values[kept] <= zero
        if exact and (kept == 0 or values[kept] < GAP * values[kept - 1]):
            return kept, "gap"
        if (start := self._noise_start(values)) is not None and start <= kept:
            return start, "noise floor"
        # Samples printed with few digits have noise that decays with them and is not white. A gap
        # before a plateau shows it.
        drops = (values[1:] < GAP * values[:-1])[:-PLATEAU] & _flat(values[1:])
        if not self.floor and drops[:kept].any():
            return int(drops.argmax()) + 1, "gap"
        if kept < len(values):
            return kept, "rounding" if exact else "floor"
        if kept == min(self.shape):
            return kept, "full rank"
        return (MAX_RANK, "rank limit") if kept > MAX_RANK else None

    def _noise_start(self, values: Array) -> int | None:
        """The first value on a plateau that noise with all the remaining energy would reach.

        A plateau alone proves nothing: lightly damped modes of like strength make one too.
        """
        size, unit = min(self.shape), values / self.norm
        if len(values) == size:
            remaining, resolved = np.cumsum(unit[::-1] ** 2)[::-1], 0.0
        else:
            remaining, resolved = 1 - np.cumsum(unit**2) + unit**2, RESOLVED
        typical = np.sqrt(remaining.clip(0) / (size - np.arange(len(values))))
        typical = typical.clip(max=self.noise)
        # The singular values of noise follow its Fourier coefficients, whose largest is about √(2
        # log 2n) times the typical one.
        noisy = (unit <= np.sqrt(2 * np.log(2 * size)) * typical) | (remaining < resolved**2)
        found = np.flatnonzero(noisy[:-PLATEAU] & _flat(values))
        return int(found[0]) if len(found) else None


def rounding_level(shape: tuple[int, int]) -> float:
    """Relative to the largest value, what counts as zero."""
    return float(8 * np.finfo(float).eps * max(shape) ** 0.5)


def noise_ceiling(operator: BlockHankel, norm: float) -> float:
    """Twice the typical value of white noise at the level of the spectrum between its peaks."""
    window = np.blackman(len(operator.blocks) + 2)[1:-1, None, None]
    size = scipy.fft.next_fast_len(len(window))
    power = np.abs(scipy.fft.fft(window * (operator.blocks / norm), size, axis=0)) ** 2
    variance = np.median(power, axis=0).sum() / np.log(2) / np.sum(window**2)
    return (
        2 * (variance * operator.block_rows * operator.block_columns / min(operator.shape)) ** 0.5
    )


def _flat(values: Array) -> Array:
    return values[PLATEAU:] > LEVEL * values[:-PLATEAU]
