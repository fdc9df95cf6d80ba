"""The paper's model reduction: solve again, with fewer conditions and fewer spectral zeros."""

import numpy as np

from tanred.arrays import Array
from tanred.errors import InputError
from tanred.identify.covariance.interpolant import Interpolant


def degree_for(full: Interpolant, order: int | None, rank_tol: float | None) -> int:
    """The states for each channel: from `order`, or the rank of P to `rank_tol`, rounded up."""
    degree, ports, _ = full.solution.A.shape
    if order:
        return min(order // ports, degree)
    if rank_tol:
        rank = int(np.sum(full.eigenvalues > rank_tol * full.eigenvalues[0]))
        return max(1, -(-rank // ports))
    return degree


def fewer_zeros(zeros: Array, full: Interpolant, degree: int) -> Array:
    """Drop the zeros that poles of the full interpolant come nearest to cancelling."""
    if len(zeros) <= degree:
        return zeros
    if zeros.ndim > 1:
        raise InputError(
            f"a matrix polynomial of degree {len(zeros)} cannot be cut to {degree}; "
            "give one of that degree, or a list of zeros"
        )
    ports, poles, candidates = full.solution.A.shape[1], full.poles, zeros[zeros.imag >= 0]
    while len(candidates) + np.count_nonzero(candidates.imag) > degree:
        distances = _distances(candidates, poles)
        dropped = np.sort(distances, axis=1)[:, :ports].sum(axis=1).argmin()
        poles = np.delete(poles, distances[dropped].argsort()[:ports])
        candidates = np.delete(candidates, dropped)
    return np.append(candidates, candidates[candidates.imag > 0].conj())


def _distances(zeros: Array, poles: Array) -> Array:
    """Pseudo-hyperbolic, so that a gap counts for more near the circle."""
    return np.abs((zeros[:, None] - poles) / (1 - zeros[:, None].conj() * poles))
