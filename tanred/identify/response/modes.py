"""Samples of a response, and the poles with output directions that are fitted to them."""

from dataclasses import dataclass, replace

import numpy as np

from tanred.arrays import Array

# The least damping ratio of a pole that is to be stable.
LEAST_DAMPING = 1e-9


@dataclass(frozen=True)
class ResponseSamples:
    frequencies: Array  # rising; scaled to lie around 1, or in radians a step if discrete
    values: Array  # samples x outputs x inputs
    discrete: bool
    point_weights: Array | None = None  # one a sample
    pair_weights: Array | None = None  # outputs x inputs

    def weights(self) -> Array:
        """The factor on the error of each value."""
        weights = np.ones(self.values.shape)
        if self.point_weights is not None:
            weights *= self.point_weights[:, None, None]
        return weights if self.pair_weights is None else weights * self.pair_weights

    def is_weighted(self) -> bool:
        return self.point_weights is not None or self.pair_weights is not None

    def only(self, kept: Array) -> "ResponseSamples":
        weights = None if self.point_weights is None else self.point_weights[kept]
        frequencies, values = self.frequencies[kept], self.values[kept]
        return replace(self, frequencies=frequencies, values=values, point_weights=weights)

    def rates(self, poles: Array) -> Array:
        """The inverse of `points`."""
        return np.log(np.where(poles == 0, 1e-300, poles) + 0j) if self.discrete else poles

    def points(self, rates: Array | None = None) -> Array:
        """s or z, at the samples or at other complex frequencies."""
        rates = 1j * self.frequencies if rates is None else rates
        return np.exp(rates) if self.discrete else rates

    def equations(self) -> int:
        """Real numbers in one channel: the response is real at 0 and at half the rate."""
        distinct = np.unique(self.frequencies)
        at_half_rate = self.discrete and distinct[-1] > np.pi * (1 - 1e-12)
        return 2 * len(distinct) - int(distinct[0] == 0) - int(at_half_rate)

    def spare_fraction(self, order: int) -> float:
        """The share of the data beyond the number of a model's unknowns."""
        _, outputs, inputs = self.values.shape
        return 1 - (order * (outputs + inputs) / (outputs * inputs) + 1) / self.equations()

    def margin(self, poles: Array) -> Array:
        """How far inside the boundary stable poles are kept."""
        if self.discrete:
            return np.full(len(poles), LEAST_DAMPING)
        return LEAST_DAMPING * np.maximum(abs(poles), self.frequencies[self.frequencies > 0][0])

    def excess(self, poles: Array) -> Array:
        """How far the poles lie on the unstable side."""
        return abs(poles) - 1 if self.discrete else poles.real

    def outward(self, poles: Array) -> Array:
        if not self.discrete:
            return np.ones(len(poles), complex)
        return np.where(poles == 0, 1, poles / np.maximum(abs(poles), 1e-300))

    def stabilized(self, poles: Array) -> Array:
        """Unstable poles go to their mirror images."""
        image = self.outward(poles) / np.maximum(abs(poles), 1) if self.discrete else -poles.conj()
        poles = np.where(self.excess(poles) > 0, image, poles)
        beyond = np.maximum(self.excess(poles) + self.margin(poles), 0)
        return poles - beyond * self.outward(poles)


@dataclass(frozen=True)
class Modes:
    """Each pair of conjugate poles is listed once."""

    poles: Array
    directions: Array  # outputs x poles
    paired: Array

    @property
    def order(self) -> int:
        return len(self.poles) + int(self.paired.sum())


def fractions(points: Array, poles: Array, paired: Array, power: int = 1) -> Array:
    """Real rational functions u for each pole, then v for each pair.

    With its conjugate, the term r / (x - pole)^power is Re(r) u + Im(r) v.
    """
    own, other = (1 / (points[:, None] - each) for each in (poles, poles.conj()))
    if power > 1:
        own, other = own**power, other**power
    return np.hstack([own + other, 1j * (own - other)[:, paired]])


def stacked(array: Array) -> Array:
    return np.concatenate([array.real, array.imag])
