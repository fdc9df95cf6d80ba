"""Functions as Taylor series at the nodes, so that products and Möbius maps need no chain rule."""

import numpy as np
from scipy.special import factorial

from tanred.arrays import Array
from tanred.identify.response.lagrange_sylvester.data import Data

# Within this of z = 1 or z = -1, a node says nothing about the frequency scale.
_EDGE = 1e-10


class Series:
    """A function is a vector of Taylor coefficients, one for each row of the data.

    All is written in the variable s, which in discrete time is (z - 1) / (z + 1). It is kept as a
    fraction of two linear series, so that infinity is a node like any other.
    """

    def __init__(self, data: Data, *, discrete: bool, scaled: bool) -> None:
        self.data, self.discrete = data, discrete
        orders, finite = data.derivatives, np.isfinite(data.nodes)
        self._rows = [np.flatnonzero(orders == j) for j in range(1, orders.max() + 1)]
        # Coefficients of the local variable: x - node, or 1 / x at infinity.
        top = np.array([np.where(finite, data.nodes, 1), finite])
        bottom = np.array([finite, ~finite], complex)
        top, bottom = (top - bottom, top + bottom) if discrete else (top, bottom)
        inner = np.minimum(abs(top[0]), abs(bottom[0])) > _EDGE * discrete
        self.inner_nodes: Array = top[0, inner] / bottom[0, inner]
        self.at_zero = int(np.sum(~inner & (abs(top[0]) < abs(bottom[0]))))
        self.at_infinity = int(np.sum(~inner)) - self.at_zero

        taylor = 1 / np.where(finite, factorial(orders), 1)
        radii = _radii(data, np.linalg.norm(data.values, axis=(1, 2)) * taylor)
        self.unit = 1.0
        if inner.any():
            self.unit = float(np.exp(np.median(np.log(abs(self.inner_nodes)))))
        elif not discrete and np.isfinite(radii).any():
            self.unit = float(np.exp(np.mean((np.log(radii) * (2 * finite - 1))[radii < np.inf])))
        reach = 1.0 if discrete else self.unit
        radii = np.minimum(radii, np.where(finite, np.maximum(abs(data.nodes), reach), 1 / reach))
        # Turns a derivative into a number that is comparable with the values.
        self.levels: Array = taylor * radii**orders
        self.factors: Array = self.levels if scaled else taylor
        self._top, self._bottom = top, bottom
        for part in (top, bottom) if scaled else ():
            part[1] *= radii

    def one(self) -> Array:
        """The constant function 1."""
        return (self.data.derivatives == 0).astype(complex)

    def mapped(self, moebius: Array, function: Array) -> Array:
        """The function times (a s + b) / (c s + d), for `moebius` = [[a, b], [c, d]]."""
        above, below = (a * self._top + b * self._bottom for a, b in moebius)
        result = above[0] * function
        for rows in self._rows:
            result[rows] += above[1, rows] * function[rows - 1]
        result /= below[0]
        for rows in self._rows:
            result[rows] -= below[1, rows] / below[0, rows] * result[rows - 1]
        return result

    def distance(self, point: complex) -> float:
        """The distance of `point` from the nearest node, relative to the sizes of both."""
        top, bottom = self._top[0], point * self._bottom[0]
        return float((abs(top - bottom) / (abs(top) + abs(bottom))).min())

    def times_data(self, functions: Array) -> Array:
        """The series of each function times the data, as rows x inputs x functions x outputs."""
        data = self.data
        terms = (self.factors[:, None, None] * data.values).transpose(0, 2, 1)
        terms.imag[data.nodes.imag == 0] = 0
        products = functions[:, None, :, None] * terms[data.first, :, None, :]
        for lag in range(1, len(self._rows) + 1):
            rows = np.flatnonzero(data.derivatives >= lag)
            lagged = terms[data.first[rows] + lag, :, None, :]
            products[rows] += functions[rows - lag, None, :, None] * lagged
        return products


def _radii(data: Data, sizes: Array) -> Array:
    """For each row, the largest step from its node at which no Taylor term outgrows the values."""
    radii, peak = np.full(len(sizes), np.inf), sizes[data.derivatives == 0].max()
    for start in np.unique(data.first[data.derivatives > 0]):
        rows = data.first == start
        terms = np.trim_zeros(np.r_[peak, sizes[rows][1:]])
        if len(terms) > 1:
            with np.errstate(divide="ignore"):
                radii[rows] = np.min((terms[0] / terms[1:]) ** (1 / np.arange(1, len(terms))))
    return radii
