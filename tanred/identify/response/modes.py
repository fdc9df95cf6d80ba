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
        """The count of real numbers in one channel.

        A sample gives two, except at 0 and at the Nyquist frequency, where the response is real.
        """
        distinct = np.unique(self.frequencies)
        at_half_rate = self.discrete and distinct[-1] > np.pi * (1 - 1e-12)
        return 2 * len(distinct) - int(distinct[0] == 0) - int(at_half_rate)

    def spare_fraction(self, order: int) -> float:
        """The fraction of the data that is left over after counting a model's unknowns."""
        _, outputs, inputs = self.values.shape
        return 1 - (order * (outputs + inputs) / (outputs * inputs) + 1) / self.equations()

    def margin(self, poles: Array) -> Array:
        """How far inside the stability boundary each stable pole is kept."""
        if self.discrete:
            return np.full(len(poles), LEAST_DAMPING)
        return LEAST_DAMPING * np.maximum(abs(poles), self.frequencies[self.frequencies > 0][0])

    def instability(self, poles: Array) -> Array:
        """How far each pole lies beyond the stability boundary; negative if it is stable."""
        return abs(poles) - 1 if self.discrete else poles.real

    def outward(self, poles: Array) -> Array:
        """The unit normal of the stability boundary at each pole, toward the unstable side."""
        if not self.discrete:
            return np.ones(len(poles), complex)
        return np.where(poles == 0, 1, poles / np.maximum(abs(poles), 1e-300))

    def stabilized(self, poles: Array) -> Array:
        """Reflect unstable poles in the stability boundary, and keep all poles a margin inside."""
        image = self.outward(poles) / np.maximum(abs(poles), 1) if self.discrete else -poles.conj()
        poles = np.where(self.instability(poles) > 0, image, poles)
        beyond = np.maximum(self.instability(poles) + self.margin(poles), 0)
        return poles - beyond * self.outward(poles)


@dataclass(frozen=True)
class Modes:
    """Poles with their output directions. A conjugate pair is listed once, and is `paired`."""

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
    """The real parts above the imaginary parts, for a real least-squares problem."""
    return np.concatenate([array.real, array.imag])
