"""Pencils that two matrices make up, so that one set of modes makes them diagonal."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg.blas import daxpy

from tanred.arrays import Array
from tanred.models.terms import polynomial
from tanred.parallel.ranks import Ranks


@dataclass(frozen=True)
class Proportional:
    """A definite pencil of the form P(s) = stiffness(s) K + mass(s) M, by their coefficients."""

    stiffness: list[float]
    mass: list[float]

    @classmethod
    def of(cls, terms: list[Array], ranks: Ranks) -> "Proportional | None":
        """None if the damping is no mix of M and K."""
        if len(terms) == 2:
            return cls([1.0], [0.0, 1.0])
        K, damping, M = terms
        rest, fit = damping.copy(), np.zeros(2)
        gram = ranks.sum(np.array([[M @ M, M @ K], [M @ K, K @ K]]))
        lengths = np.maximum(np.sqrt(np.diag(gram)), 1e-150)
        gram /= np.outer(lengths, lengths)
        for _ in range(2):  # the second pass takes out the rounding of the long sums
            overlap = ranks.sum(np.array([M @ rest, K @ rest])) / lengths
            change = ranks.decide(partial(np.linalg.lstsq, gram, overlap))[0] / lengths
            if rest.size:
                rest = daxpy(K, daxpy(M, rest, a=-change[0]), a=-change[1])
            fit += change
        misfit, size = ranks.sum(np.array([rest @ rest, damping @ damping]))
        if misfit > 1e-24 * size:
            return None
        alpha, beta = np.maximum(fit, 0)
        return cls([1.0, beta], [0.0, alpha, 1.0])

    def amplification(self, points: Array, factored: float, lowest: float) -> Array:
        """The most that |P(factored) / P(s)| can be on a mode with K/M of `lowest` or more."""

        def on_mode(s: Array | float) -> Array:
            return lowest * polynomial(self.stiffness, s) + polynomial(self.mass, s)

        # Over those modes P(s) / P(factored) runs along a segment; find its distance from 0.
        start = on_mode(points) / on_mode(factored)
        span = polynomial(self.stiffness, points) / polynomial(self.stiffness, factored) - start
        along = np.clip(-(start * span.conj()).real / np.maximum(np.abs(span) ** 2, 1e-300), 0, 1)
        return 1 / np.maximum(np.abs(start + along * span), 1e-300)
