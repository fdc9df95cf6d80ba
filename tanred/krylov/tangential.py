"""One step of the Krylov chains at a point, along the leading directions of the residuals.

The residual of a projection lies, at every frequency, in one space with a dimension for each
port. A solve with it therefore continues the chains of whichever point was factored, while the
frequency of the residual chooses the tangential directions. Unlike a solve with the last vector,
it also works for a second-order pencil, and does not pile up the errors of inexact solves.
"""

from dataclasses import dataclass

import numpy as np

from tanred.arrays import Array
from tanred.krylov.basis import leading_directions, real_columns
from tanred.krylov.projection import Projection
from tanred.parallel.ranks import Rows

DIRECTIONS = 8  # at most, for each side of one step
# Directions weaker than this share of the strongest wait for a later step.
DIRECTION_SHARE = 0.02
# With more than MANY_PORTS on a side, a step uses OVERSAMPLING random combinations per direction.
MANY_PORTS, OVERSAMPLING = 32, 2
# Relative to the right-hand side, a smaller residual is rounding.
EXHAUSTED = 1e-14


@dataclass
class Step:
    """The right-hand sides of one step: those for P, then those for Pᵀ.

    A two-sided step solves its narrower side first. The solutions times the other residual are
    the error at the target, whose leading directions the other side then takes.
    """

    transposed_first: bool
    first: Array
    _other: Array
    _follows: bool
    _rows: Rows

    @classmethod
    def at(
        cls, projection: Projection, target: complex, real: bool, weights: tuple[Array, Array]
    ) -> "Step":
        """A step that lowers the error at `target`, with `weights` on the inputs and outputs.

        `real` asks for blocks for a real factor.
        """
        pencil, rows = projection.pencil, projection.pencil.rows
        outputs, inputs = pencil.D.shape
        width = min(2 * min(outputs, inputs) + 2, DIRECTIONS + projection.size // 64)
        residuals, blocks = [], []
        mixes = [_port_mixes(side, width, projection.size) for side in weights]
        for transposed, residual in enumerate(projection.residuals(target, mixes)):
            ports = rows.norms(pencil.ports_at(target, bool(transposed))) * weights[transposed]
            floor = EXHAUSTED * ports.max()
            residuals.append(real_columns(residual) if real and pencil.real else residual)
            # With algebraic equations, multipliers that no output sees can dominate a residual, so
            # no direction is dropped as weak.
            share = 0.0 if pencil.algebraic else DIRECTION_SHARE
            blocks.append(_directions(rows, residuals[-1], floor, share, width))
        if projection.two_sided:
            side = int(outputs < inputs)
            return cls(bool(side), blocks[side], residuals[1 - side], True, rows)
        if not pencil.symmetric:
            return cls(False, blocks[0], blocks[1], False, rows)
        # One solve serves both sides; ports that are both input and output are solved once.
        both = np.hstack(blocks)
        values, mix = leading_directions(rows, both)
        return cls(False, both @ mix[:, values > 1e-6], both[:, :0], False, rows)

    def second(self, solved: Array) -> Array:
        """The block for the other side, given the solutions for the first."""
        if not self._follows:
            return self._other
        error = self._rows.ranks.sum(self._other.T @ solved)
        directions = self._rows.ranks.decide(lambda: np.linalg.qr(error.conj())[0])
        return self._other @ directions


def _port_mixes(weights: Array, width: int, seed: int) -> Array:
    """Each port with its weight; of many ports, random mixes that hold the leading directions."""
    count = OVERSAMPLING * width
    if len(weights) <= max(count, MANY_PORTS):
        return np.diag(weights)
    noise = np.random.default_rng(seed).normal(size=(len(weights), count))
    return weights[:, None] * noise / np.sqrt(count)


def _directions(rows: Rows, residual: Array, floor: float, share: float, width: int) -> Array:
    """Unit vectors along a residual's leading singular directions."""
    values, mix = leading_directions(rows, residual)
    count = min(width, int((values > max(floor, share * values.max(initial=0))).sum()))
    return residual @ (mix[:, :count] / values[:count])
