"""Whether the leading matrix of a pencil is singular, however its equations are mixed."""

import numpy as np

from tanred.arrays import Array
from tanred.errors import SingularError
from tanred.solvers.pencil import Pencil

# A random right-hand side has about 1/√n of its length in any null space, so CG reaches this
# residual only if there is none. On a mass matrix it does so within these steps.
RESIDUAL, STEPS = 1e-7, 60


def has_singular_lead(pencil: Pencil) -> bool:
    """Whether E, or M, is singular although it has no zero row.

    This may cost a factorization, which replaces the pencil's current one.
    """
    lead, pattern = pencil.nominal[-1], pencil.pattern
    if pattern.everywhere(np.count_nonzero(lead) == np.count_nonzero(lead[pattern.diagonal])):
        return False
    if pencil.real and pattern.is_symmetric(lead) and _solves_by_iteration(pencil, lead):
        return False
    try:
        pencil.factor(complex(np.inf)).check_regular()
    except SingularError:
        return True
    return False


def _solves_by_iteration(pencil: Pencil, matrix: Array) -> bool:
    """Whether Jacobi-preconditioned CG converges. The solution itself is not formed."""
    rows, pattern = pencil.rows, pencil.pattern
    if not pattern.everywhere((diagonal := matrix[pattern.diagonal][:, None]) > 0):
        return False
    residual = rows.noise(1) * np.sqrt(diagonal)
    search = residual / diagonal
    size = first = rows.dots(residual, search)[0]
    for _ in range(STEPS):
        image = pattern.multiply(matrix, search)
        if not (curvature := rows.dots(search, image)[0]) > 0:
            return False
        residual = residual - size / curvature * image
        size, before = rows.dots(residual, residual / diagonal)[0], size
        if size < RESIDUAL**2 * first:
            return True
        search = residual / diagonal + size / before * search
    return False
