"""A and C from values and derivatives, in powers or in an orthonormal rational basis."""

import numpy as np

from tanred.arrays import Array
from tanred.errors import InputError
from tanred.identify.response.lagrange_sylvester.series import Series
from tanred.identify.response.modes import stacked
from tanred.identify.response.range import (
    ObservabilityRange,
    capacity,
    lower_factor,
    orthogonal_part,
    recurrence,
)

# These factors are not round numbers, since a pole of the basis must not be one of the system.
_SHIFTS = np.exp([0.11, -0.29, 0.47, -0.67, 0.89, -1.13, 1.37])
_ASIDE = np.exp(-1.1)
_LARGEST_POWER = 1e50


class InterpolationSubspace:
    """Works in x = (shift + s) / (shift - s), with `size` basis functions."""

    def __init__(self, series: Series, size: int, *, powers: bool, shift: float | None) -> None:
        data = series.data
        shift = _shift(series, shift, powers)
        moebius = np.array([[1, shift], [-1, shift]])
        start = series.one()
        if powers:
            columns = [start]
            for _ in range(size - 1):
                columns.append(series.mapped(moebius, columns[-1]))
                if abs(columns[-1]).max() > _LARGEST_POWER:
                    raise InputError("the powers of the nodes are too large; leave out powers")
            functions, plain = np.transpose(columns), 1 / series.factors
            basis = np.linalg.qr(stacked(plain[:, None] * functions))[0]
            relation = np.eye(size)[:-1], np.eye(size)[1:]
        else:
            if data.noise is not None:
                start /= np.linalg.norm(data.noise / data.noise.max(), axis=1)
            functions, plain = _orthonormal(series, start, size), np.ones(len(start))
            basis = stacked(functions)
            shifted = np.transpose([series.mapped(moebius, each) for each in functions.T])
            relation = recurrence(basis, stacked(shifted))
        products = series.times_data(functions)
        products *= plain[:, None, None, None]
        weighting = _weighting(series, functions, plain)
        self.range = ObservabilityRange(basis, products, relation, weighting=weighting)
        self.size, self.scale = size, float(np.linalg.norm(products)) / size**0.5
        self.powers = powers
        self.capacity = capacity(data.multiplicity, size, *data.values.shape[1:])
        self._moebius = moebius @ [[1, -1], [1, 1]] if series.discrete else moebius

    def matrices(self, order: int) -> tuple[Array, Array]:
        """A in the variable of the nodes, and C."""
        X, (a, b, c, d) = self.range.state_matrix(order), self._moebius.ravel()
        identity = np.eye(order)
        A = np.linalg.lstsq(a * identity - c * X, d * X - b * identity, rcond=1e-16)[0]
        return A, self.range.blocks[0, :, :order]


def _shift(series: Series, given: float | None, powers: bool) -> float:
    if given is not None and series.distance(given) < 1e-8:
        raise InputError(f"the shift {given:g} is a node, and maps it to infinity; give another")
    if powers and series.discrete and series.distance(1) > 0:
        return 1.0  # x = z
    return given or float(max(series.unit * _SHIFTS, key=series.distance))


def _orthonormal(series: Series, start: Array, size: int) -> Array:
    """`size` real orthonormal functions by the rational Arnoldi method, beginning with `start`."""
    count, basis = len(start), np.zeros((2 * len(start), size), order="F")
    basis[:, 0], filled = stacked(start) / np.linalg.norm(start), 1
    for root in _roots(series, size - 1):
        last = basis[:count, filled - 1] + 1j * basis[count:, filled - 1]
        own, other = (
            series.mapped(np.array([[0, abs(root)], [1, -each]]), last)
            for each in (root, np.conj(root))
        )
        for function in (1j * (own - other), own + other) if root.imag else (own,):
            column = orthogonal_part(
                basis[:, :filled], orthogonal_part(basis[:, :filled], stacked(function))
            )
            basis[:, filled], filled = column / np.linalg.norm(column), filled + 1
    return basis[:count] + 1j * basis[count:]


def _roots(series: Series, degree: int) -> list[complex]:
    """Stable poles that mirror the nodes, so that every decade is resolved alike."""
    nodes = abs(series.inner_nodes.real) + 1j * abs(series.inner_nodes.imag)
    nodes = nodes[np.argsort(abs(nodes))]
    low, high = abs(nodes[[0, -1]]) if len(nodes) else (series.unit, series.unit)
    nodes = np.r_[[low] * series.at_zero, nodes, [high] * series.at_infinity]
    places = np.linspace(0, len(nodes) - 1, degree // 2 * 2 + 1)
    marks = np.interp(places, np.arange(len(nodes)), nodes)
    roots = [complex(-series.unit * _SHIFTS[0])] * (degree % 2)
    for centre, width in zip(marks[1::2], abs(np.diff(marks[::2])), strict=True):
        damping = centre.real + width / 2
        damping = _SHIFTS[0] * damping if damping > 1e-9 * abs(centre) else _ASIDE * abs(centre)
        roots.append(complex(-damping, max(centre.imag, _ASIDE * damping)))
    # Nodes may lie on the stable side too, so move each root away from them.
    return [
        max(root + root.real * _ASIDE * np.arange(3), key=lambda each: _clearance(series, each))
        for root in roots
    ]


def _clearance(series: Series, root: complex) -> float:
    """The distance of a root and its conjugate from the nodes; 0.01 is far enough."""
    return min(series.distance(root), series.distance(root.conjugate()), 0.01)


def _weighting(series: Series, functions: Array, plain: Array) -> Array | None:
    """K of McKelvey, Akçay and Ljung: K Kᵀ is the covariance of the noise in the products."""
    data = series.data
    if data.noise is None:
        return None
    deviations, variances = data.noise * series.factors[:, None], np.zeros(data.noise.shape)
    for lag in range(data.derivatives.max() + 1):
        rows = np.flatnonzero(data.derivatives >= lag)
        variances[rows - lag] += (plain[rows, None] * deviations[data.first[rows] + lag]) ** 2
    size, outputs = functions.shape[1], data.values.shape[1]
    K = np.zeros((size, outputs, size, outputs))
    for at, variance in enumerate(variances.T):
        K[:, at, :, at] = lower_factor(stacked(np.sqrt(variance)[:, None] * functions))
    return K.reshape(size * outputs, -1)
