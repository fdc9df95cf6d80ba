"""Proves that a pencil with parameters is a sum of semidefinite matrices with positive weights."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from tanred.arrays import Array
from tanred.models.box import Box
from tanred.models.expression import Expression
from tanred.models.interval import enclosure
from tanred.solvers.definiteness import LEAST_MARGIN, has_cholesky
from tanred.solvers.pencil import Pencil
from tanred.solvers.proportional import weighted_sum

# A conduction matrix is singular, so rounding leaves it slightly indefinite. All such defects
# together are proved to be below this share of K.
DEFECT = 0.005
# Each range is cut into this many pieces, since interval bounds over all of it may be too wide.
PIECES = 32


@dataclass(frozen=True)
class Weights:
    """P(iω, p) = Σ cᵢ Mᵢ over the terms of K, plus i Σ cᵢ Mᵢ over those of E.

    A weight cᵢ is a term's coefficient, times ω in E. Terms with one coefficient are joined.
    """

    box: Box
    factors: tuple[Expression | None, ...]  # None stands for the factor 1
    signs: Array  # -1 where a factor and its matrix are both negated, to make them positive
    of_mass: Array  # whether a term belongs to E
    mixes: Array  # each Mᵢ as a sum of the pencil's terms

    @classmethod
    def of(cls, pencil: Pencil) -> "Weights":
        coefficients, count = pencil.form.pencil, len(pencil.terms)
        joined: dict[tuple[int, Expression | None], Array] = {}
        for index, factor in enumerate(coefficients.factors):
            varies = factor is not None and bool(factor.names)
            key = coefficients.powers[index], factor if varies else None
            constant = 1.0 if varies or factor is None else factor(0).real
            joined.setdefault(key, np.zeros(count))[index] = constant
        powers, factors = zip(*joined, strict=True)
        mixes = np.array([*joined.values()])
        traces = np.array([term[pencil.pattern.diagonal].sum() for term in pencil.terms])
        traces = pencil.rows.ranks.sum(traces)
        signs = pencil.rows.ranks.decide(lambda: np.where(mixes @ traces < 0, -1.0, 1.0))
        return cls(pencil.box, factors, signs, np.array(powers) == 1, signs[:, None] * mixes)

    def _enclosed(self, lo: Array, hi: Array) -> Array:
        ranges: Mapping[str, tuple[Array, Array]] = {
            name: (lo[:, k], hi[:, k]) for k, name in enumerate(self.box.ranges)
        }
        ends = np.ones((2, len(lo), len(self.factors)))
        for index, factor in enumerate(self.factors):
            if factor:
                ends[0, :, index], ends[1, :, index] = enclosure(factor, ranges)
        return np.where(self.signs > 0, ends, -ends[::-1])

    @cached_property
    def extremes(self) -> Array:
        """Each coefficient lies between these two rows, over the whole box. NaN if not known."""
        count = len(self.box.ranges)
        places = np.linspace(0, 1, PIECES + 1)
        marks = np.array([[*self.box.values(np.full(count, x)).values()] for x in places])
        pieces = np.array([*product(range(PIECES), repeat=count)], int)
        lo, hi = self._enclosed(*(marks[pieces + end, np.arange(count)] for end in (0, 1)))
        return np.array([lo.min(axis=0), hi.max(axis=0)])

    def over(self, lo: Array, hi: Array) -> Array:
        """The lower and the upper weights for cells whose corners are the rows (ω, p₁, p₂, …)."""
        ends, (least, most) = self._enclosed(lo[:, 1:], hi[:, 1:]), self.extremes
        ends = np.array([np.fmax(ends[0], least), np.fmin(ends[1], most)])
        frequencies = np.array([lo[:, :1], hi[:, :1]])
        return ends * np.where(self.of_mass & (ends > 0), frequencies, 1)

    def matrix(self, pencil: Pencil, weights: Array) -> Array:
        """Σ weights[i] Mᵢ on the pencil's pattern."""
        return np.array(weighted_sum(weights @ self.mixes, pencil.terms))


def doubt_on_signs(weights: Weights) -> str | None:
    """Why the weights are not proved to be nonnegative over the box; None if they are."""
    for factor, least in zip(weights.factors, weights.extremes[0], strict=True):
        if not least >= 0:
            term = f"the term with the coefficient {factor.text!r}" if factor else "a constant term"
            return f"{term} could not be shown to be real and of a definite model's sign"
    return None


def doubt_on_matrices(pencil: Pencil, weights: Weights) -> str | None:
    """Why the matrices are not proved to be semidefinite with a definite K; None if they are.

    This costs a factorization for each term, and one of K with its least coefficients.
    """
    pattern, (least, most) = pencil.pattern, weights.extremes
    defect = np.zeros(pencil.rows.count)
    for index, unit in enumerate(np.eye(len(least))):
        values, of_mass = weights.matrix(pencil, unit), weights.of_mass[index]
        diagonal = values[pattern.diagonal]
        if pattern.everywhere(np.count_nonzero(values) == np.count_nonzero(diagonal > 0)):
            continue
        margin = -LEAST_MARGIN if of_mass else LEAST_MARGIN
        empty = pattern.sums(np.abs(values)) == 0
        values[pattern.diagonal] = np.where(empty, 1, (1 + margin) * diagonal)
        if not has_cholesky(pencil, values):
            if of_mass:
                return "a term of E, without its zero rows, could not be proved positive definite"
            return "a term of −A could not be proved positive semidefinite"
        # Twice the margin, for the rounding of the factorization.
        defect += 0 if of_mass else 2 * LEAST_MARGIN * most[index] * diagonal
    values = weights.matrix(pencil, least * ~weights.of_mass)
    values[pattern.diagonal] *= 1 - LEAST_MARGIN
    values[pattern.diagonal] -= defect / DEFECT
    if not has_cholesky(pencil, values):
        return "−A, with each coefficient at its least, could not be proved positive definite"
    return None
