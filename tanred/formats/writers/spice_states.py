"""States that suit a circuit simulator: few couplings, and voltages of the size of the inputs."""

import numpy as np
import scipy.linalg

from tanred.arrays import Array
from tanred.systems.separation import Separated

MODAL_CONDITION = 1e5
ROUNDING = np.finfo(float).eps


def circuit_states(model: Separated) -> tuple[Array, Array, Array, Array]:
    """Rates, A, B and C of x' / rates = A x + B u. Each state's rate is the size of its pole."""
    A, B, C = model.A, model.B, model.C
    if not len(A):
        return np.empty(0), A, B, C
    poles, modes = np.linalg.eig(A)
    modal = np.linalg.cond(modes) < MODAL_CONDITION
    if modal:
        A, basis = scipy.linalg.cdf2rdf(poles, modes)
    else:
        A, basis = scipy.linalg.schur(A)
    B, C = np.linalg.solve(basis, B), C @ basis
    rates, pairs = np.abs(A.diagonal()), np.flatnonzero(A.diagonal(-1))
    swing = np.sqrt(np.abs(A[pairs, pairs + 1] * A[pairs + 1, pairs]))
    rates[pairs] = rates[pairs + 1] = np.hypot(rates[pairs], swing)
    moving = rates > (0 if modal else ROUNDING * np.abs(A).max())
    rates[~moving] = rates[moving].min() if moving.any() else 1.0
    A, B = A / rates[:, None], B / rates[:, None]
    sizes = _sizes(A, B, set(pairs))
    return rates, A * sizes / sizes[:, None], B / sizes[:, None], C * sizes


def _sizes(A: Array, B: Array, pairs: set[int]) -> Array:
    """How strongly each state is driven, by the inputs or by the states after it."""
    sizes, stop = np.ones(len(A)), len(A)
    while stop:
        start = stop - 2 if stop - 2 in pairs else stop - 1
        drive = np.hstack([A[start:stop, stop:] * sizes[stop:], B[start:stop]])
        sizes[start:stop], stop = np.abs(drive).max() or 1.0, start
    return sizes
