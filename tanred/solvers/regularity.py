"""Whether the leading matrix of a pencil is singular, however its equations are mixed."""

import numpy as np

from tanred.arrays import Array
from tanred.errors import SingularError
from tanred.solvers.pencil import Pencil

# A random vector has about 1/√n of its length in any null space, so it cannot be solved for to
# this residual unless there is none. A mass matrix gets there within these steps.
SOLVED, STEPS = 1e-7, 60


def has_singular_lead(pencil: Pencil) -> bool:
    """This may cost a factorization, and end the life of the pencil's current one."""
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
    """Conjugate gradients, preconditioned by the diagonal. Only the residual is needed."""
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
        if size < SOLVED**2 * first:
            return True
        search = residual / diagonal + size / before * search
    return False
