"""The fewest inner coordinates that meet a tolerance, by dense algebra on the intermediate model.

Every mode in the band is kept. On the rest, K − ω²M is positive definite throughout the band, so
the error of a projection is an energy: it has no pole, and falls with each further direction.
"""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from tanred.arrays import Array
from tanred.reduction.superelement.part import unit_motions

EVEN_POINTS = 12
# A mode so near to the top of the band counts as inside it.
EDGE = 1e-6


@dataclass(frozen=True)
class Intermediate:
    """The part projected on its static shapes and on modes of unit stiffness, the slowest first."""

    stiffness: Array  # of the static shapes
    mass: Array  # of the static shapes
    modal_mass: Array  # 1 / ω² of each mode
    coupling: Array  # the mass between modes and static shapes

    def unit_motions(self, square: float) -> Array:
        """Interface motions that are orthonormal in the condensed K + ω²M, for ω² = `square`."""
        loads = square * self.coupling
        relief = loads.T @ (loads / (1 + square * self.modal_mass)[:, None])
        return unit_motions(self.stiffness + square * self.mass - relief)

    def loads(self, square: float) -> Array:
        """The modal inertia loads at ω² = `square`, of interface motions with unit energy."""
        return square * self.coupling @ self.unit_motions(square)


@dataclass(frozen=True)
class Selection:
    mixes: Array  # of the intermediate modes: a column for each inner coordinate
    modes_in_band: int
    error: float
    worst: float  # the ω² of that error


def select(model: Intermediate, top: float, target: float) -> Selection:
    kept = int(np.count_nonzero(top * model.modal_mass >= 1 - EDGE))
    masses = model.modal_mass[kept:]
    if not len(masses):
        return Selection(np.eye(kept), kept, 0.0, top)
    squares = _grid(top, gap=1 - top * masses[0])
    loads = [model.loads(square)[kept:] for square in squares]
    gramian = np.zeros((len(masses),) * 2)
    for square, load in zip(squares, loads, strict=True):
        response = load / (1 - square * masses)[:, None]
        gramian += response @ response.T
    # The second candidate takes the modes by rising frequency, as Craig–Bampton does, so the result
    # is never larger than that method's.
    orders = [np.linalg.eigh(gramian)[1][:, ::-1], np.eye(len(masses))]
    choices = []
    for directions in orders:
        mass, count, remainders = (directions.T * masses) @ directions, 0, []
        for square, load in zip(squares, loads, strict=True):
            lower = np.linalg.cholesky(np.eye(len(mass)) - square * mass)
            remainders.append(scipy.linalg.solve_triangular(lower, directions.T @ load, lower=True))
            count = _fewest(remainders[-1], count, target)
        errors = [_energy(each[count:]) for each in remainders]
        choices.append((count, max(errors), squares[np.argmax(errors)], directions))
    count, error, worst, directions = min(choices, key=lambda choice: choice[:2])
    mixes = scipy.linalg.block_diag(np.eye(kept), directions)[:, : kept + count]
    return Selection(mixes, kept, error, float(worst))


def _grid(top: float, gap: float) -> Array:
    """Descending ω², denser near the top, since the next mode is a relative `gap` above it."""
    even = np.arange(EVEN_POINTS) / EVEN_POINTS
    near = even[1] * 0.5 ** np.arange(1, np.log2(4 * even[1] / gap))
    return top * (1 - np.sort(np.append(even, near)))


def _fewest(remainder: Array, least: int, target: float) -> int:
    """The least k that meets `target`, where the error is the energy of `remainder[k:]`."""

    def suffices(count: int) -> bool:
        return _energy(remainder[count:]) <= target

    return (
        least if suffices(least) else bisect_left(range(len(remainder)), True, least, key=suffices)
    )


def _energy(rows: Array) -> float:
    gram = rows.T @ rows if len(rows) > rows.shape[1] else rows @ rows.T
    return float(np.linalg.eigvalsh(gram).max(initial=0))
