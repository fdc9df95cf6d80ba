"""Pencils whose terms are linear combinations of one stiffness K and one mass M.

Rayleigh damping is the usual case. A few "local" rows, such as those with a dashpot, may differ.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from tanred.arrays import Array
from tanred.models.terms import Coefficients
from tanred.solvers.pattern import Pattern

# A row is local if it differs from the combination by more than this share of its size.
ROUNDING = 1e-12
# The work at each frequency grows with the square of the number of local rows.
MOST_LOCAL_ROWS = 128
# Each pass of the fit leaves out the rows whose misfit is within this factor of the largest.
OUTLIER, PASSES = 30, 8


@dataclass(frozen=True)
class Proportional:
    """Term i is `stiffness[i] K + mass[i] M`, plus a part on `local_rows` if `has_local[i]`."""

    stiffness: Array
    mass: Array
    has_local: Array
    local_rows: Array
    recipe: Array  # the weights of the terms' real parts in K, and in M

    @classmethod
    def of(cls, pattern: Pattern, terms: list[Array], recipe: Array) -> "Proportional | None":
        """None if too many rows differ from any combination of K and M."""
        K, M = _stiffness_and_mass(recipe, terms)
        fits, local = [], np.zeros((len(terms), pattern.rows.count), bool)
        for index, term in enumerate(terms):
            if term is K or term is M:
                fits.append(np.array([term is K, term is M], float))
                continue
            fit, local[index] = _fit(pattern, term, K, M)
            fits.append(fit)
            if pattern.rows.ranks.sum(np.count_nonzero(local.any(axis=0))) > _most_local(pattern):
                return None
        ranks, (stiffness, mass) = pattern.rows.ranks, np.transpose(fits)
        rows = np.concatenate(ranks.gather(np.flatnonzero(local.any(axis=0)) + pattern.rows.start))
        return cls(stiffness, mass, ranks.max(local.any(axis=1).astype(int)) > 0, rows, recipe)

    def stiffness_and_mass(self, terms: list[Array]) -> list[Array]:
        return _stiffness_and_mass(self.recipe, terms)

    def scalars(self, coefficients: Coefficients, s: Any) -> tuple[Any, Any]:
        """The f and g of P(s) = f K + g M, without the local parts."""
        return coefficients.sum(list(self.stiffness), s), coefficients.sum(list(self.mass), s)


def _stiffness_and_mass(recipe: Array, terms: list[Array]) -> list[Array]:
    return [
        weighted_sum(weights, [term.real if np.iscomplexobj(term) else term for term in terms])
        for weights in recipe
    ]


def weighted_sum(weights: Array, terms: list[Array]) -> Array:
    """Σ weights[i] terms[i]. A term that is the whole sum is returned itself, not as a copy."""
    used = np.flatnonzero(weights)
    if len(used) == 1 and weights[used[0]] == 1:
        return terms[used[0]]
    return sum((weights[k] * terms[k] for k in used), np.zeros(terms[0].shape))


def _most_local(pattern: Pattern) -> int:
    return min(MOST_LOCAL_ROWS, pattern.rows.total // 4)


def _fit(pattern: Pattern, term: Array, K: Array, M: Array) -> tuple[Array, Array]:
    """The weights of K and M that match most rows of a term, and the mask of the other rows."""
    ranks, sizes = pattern.rows.ranks, pattern.sums(np.abs(term))
    if ranks.sum(np.count_nonzero(sizes)) <= _most_local(pattern):
        return np.zeros(2), sizes > 0
    ignored, differs = np.zeros((2, pattern.rows.count), bool)
    for _ in range(PASSES):
        used = ~pattern.by_row(ignored) if ignored.any() else slice(None)
        fit = _least_squares(pattern, term[used], K[used], M[used])
        misfits = pattern.sums(np.abs(term - fit[0] * K - fit[1] * M))
        differs = misfits > ROUNDING * sizes
        worst = ranks.max(misfits[differs & ~ignored].max(initial=0))
        ignored |= differs & (misfits > worst / OUTLIER)
        if not worst or ranks.sum(np.count_nonzero(ignored)) > 4 * MOST_LOCAL_ROWS:
            break
    return fit, differs


def _least_squares(pattern: Pattern, term: Array, K: Array, M: Array) -> Array:
    ranks, fit = pattern.rows.ranks, np.zeros(2, term.dtype)
    gram = ranks.sum(np.array([[K @ K, K @ M], [K @ M, M @ M]]))
    lengths = np.maximum(np.sqrt(np.diag(gram)), 1e-150)
    for _ in range(2):  # The second pass takes out the rounding of the long sums.
        rest = term - fit[0] * K - fit[1] * M if fit.any() else term
        overlap = ranks.sum(np.array([K @ rest, M @ rest])) / lengths
        solve = partial(np.linalg.lstsq, gram / np.outer(lengths, lengths), overlap)
        fit = fit + ranks.decide(solve)[0] / lengths
    # A weight that is only rounding could make a mode look negatively damped.
    shares = np.abs(fit) * lengths
    return np.where(shares > 1e-15 * shares.sum(), fit, 0)
