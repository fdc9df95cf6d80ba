"""Proofs, by Cholesky factorizations, that a first-order pencil K + sE is definite."""

from dataclasses import dataclass

import numpy as np

from tanred.arrays import Array
from tanred.errors import SingularError
from tanred.solvers.factor import Factor
from tanred.solvers.pencil import Pencil

# Below this share of the diagonal, a factorization's rounding could pass a singular matrix.
LEAST_MARGIN = 1e-13
# A margin that could not be proved is multiplied by this for the next try.
MARGIN_REDUCTION = 1e-3


@dataclass(frozen=True)
class Floor:
    """Proved lower bounds on K: K ⪰ rate · E and K ⪰ margin · diag(K)."""

    rate: float
    margin: float


def proves_mass_semidefinite(pencil: Pencil) -> bool:
    """True if E is positive definite apart from rows that are zero."""
    pattern, E = pencil.pattern, pencil.terms[1].copy()
    diagonal = E[pattern.diagonal]
    if pattern.everywhere(np.count_nonzero(E) == np.count_nonzero(diagonal > 0)):
        return True
    E[pattern.diagonal] = np.where(massless_rows(pencil), 1, (1 - LEAST_MARGIN) * diagonal)
    return has_cholesky(pencil, E)


def massless_rows(pencil: Pencil) -> Array:
    return pencil.pattern.sums(np.abs(pencil.terms[1])) == 0


def proved_floor(pencil: Pencil, guess: Floor) -> Floor | None:
    """The guess if it can be proved, else a lower floor; None if K is not definite. Needs E ⪰ 0."""
    pattern, (K, E) = pencil.pattern, pencil.terms
    diagonal, rate, margin = K[pattern.diagonal], guess.rate, max(guess.margin, LEAST_MARGIN)
    while True:
        values = K - rate * E
        values[pattern.diagonal] -= margin * diagonal
        if has_cholesky(pencil, values):
            break
        if not rate and margin == LEAST_MARGIN:
            return None
        rate, margin = 0.0, margin if rate else max(MARGIN_REDUCTION * margin, LEAST_MARGIN)
    # By Gershgorin's theorem E ⪯ heaviest · diag(K), so the margin gives a rate too.
    roots = np.sqrt(diagonal)[:, None]
    sums = pattern.multiply(np.abs(E), 1 / roots) / roots
    heaviest = float(pencil.rows.ranks.max(sums.max(initial=0)))
    return Floor(max(rate, margin / heaviest if heaviest else 1.0), margin)


def has_cholesky(pencil: Pencil, values: Array) -> bool:
    """Whether the matrix is positive definite. This replaces the pencil's current factor."""
    if not pencil.pattern.everywhere(values[pencil.pattern.diagonal] > 0):
        return False
    factor = Factor(pencil.pattern, values, pencil.structure, pencil.solver, pencil.work)
    try:
        factor.compute(expect_definite=True)
    except SingularError:
        return False
    return pencil.pattern.everywhere(bool(factor.solver.definite))
