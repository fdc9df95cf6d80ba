"""The Lagrange–Sylvester subspace step, in a basis that is orthonormal on the nodes.

Powers of z are replaced by polynomials over a denominator whose roots follow the samples, so that
every decade is resolved alike.
"""

import numpy as np

from tanred.arrays import Array
from tanred.identify.response.modes import Modes, ResponseSamples, fractions, stacked
from tanred.identify.response.range import ObservabilityRange, capacity, recurrence

_TINY = 1e-13
# A pole beyond this multiple of the highest frequency cannot be told from a constant in D.
_FAR = 1e8


def highest_order(samples: ResponseSamples, size: int | None = None) -> int:
    """The highest order that a basis of this size, or of the best size, can determine."""
    _, outputs, inputs = samples.values.shape
    size = size or _balanced_size(samples)
    return capacity(samples.equations(), size, outputs, inputs)


def _balanced_size(samples: ResponseSamples) -> int:
    return max(range(1, samples.equations() + 1, 2), key=lambda size: highest_order(samples, size))


class ModeSubspace:
    """The observability range, for models of up to `order` states.

    A `lean` basis is enough if the outputs share the states about evenly.
    """

    def __init__(self, samples: ResponseSamples, order: int, *, lean: bool = False) -> None:
        count, outputs, _ = samples.values.shape
        wanted = 3 * order // (2 * outputs) if lean else max(order, 2 * order // outputs)
        size = min(wanted + 2, samples.equations() // 2) | 1
        if highest_order(samples, size) < order:
            size = _balanced_size(samples)
        basis = _basis(samples, size // 2)
        functions = basis[:count] + 1j * basis[count:]
        products = functions[:, None, :, None] * samples.values.transpose(0, 2, 1)[:, :, None, :]
        points = samples.points()
        nodes = points if samples.discrete else (1 + points) / (1 - points)
        relation = recurrence(basis, stacked(nodes[:, None] * functions))
        self._range = ObservabilityRange(basis, products, relation)
        self.singular_values: Array = self._range.singular_values[: highest_order(samples, size)]
        self._discrete, self._farthest = samples.discrete, _FAR * samples.frequencies[-1]

    def modes(self, order: int) -> Modes:
        blocks = self._range.blocks[:, :, :order]
        poles, vectors = np.linalg.eig(self._range.state_matrix(order))
        kept = poles.imag >= 0
        poles, paired = poles[kept].astype(complex), poles[kept].imag > 0
        # Every block of an eigenvector is a multiple of the mode's output direction.
        shapes = (blocks @ vectors[:, kept]).astype(complex)
        strongest = np.linalg.norm(shapes, axis=1).argmax(axis=0)
        directions = shapes[strongest, :, np.arange(len(poles))].T
        if not self._discrete:
            poles = (poles - 1) / np.where(abs(poles + 1) < _TINY, _TINY, poles + 1)
            far = ~paired & (abs(poles) > self._farthest)
            poles[far] = -self._farthest * (1 + np.arange(far.sum()))
        return Modes(poles + _TINY * (abs(poles) + _TINY), directions, paired)


def _basis(samples: ResponseSamples, pairs: int) -> Array:
    """An orthonormal basis of the constant and of partial fractions spread like the samples."""
    distinct = np.unique(samples.frequencies)
    places = np.linspace(0, len(distinct) - 1, 2 * pairs + 1)
    marks = np.interp(places, np.arange(len(distinct)), distinct)
    roots = samples.points(1j * marks[1::2] - np.diff(marks[::2]) / 2)
    columns = fractions(samples.points(), roots, np.ones(pairs, bool))
    return np.linalg.qr(stacked(np.hstack([np.ones((len(columns), 1)), columns])))[0]
