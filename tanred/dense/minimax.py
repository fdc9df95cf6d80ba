"""Linear fits `X @ basis[k] ≈ target[k]` over the frequencies k of a grid."""

from collections.abc import Callable

import numpy as np

from tanred.arrays import Array

# Keeps the fit from buying a little accuracy with huge coefficients that cancel.
RIDGE = 1e-13
# Lawson's iteration gains most in its first sweeps.
SWEEPS = 4


def least_squares_fit(
    basis: Array, target: Array, real: bool, weights: Array | None = None
) -> Array:
    """`weights` multiply the errors: one for each frequency, or for each entry of the target."""
    weights = np.ones((len(basis), 1, 1)) if weights is None else weights
    if weights.shape[1] > 1:
        rows = (np.s_[:, [row]] for row in range(target.shape[1]))
        return np.vstack([least_squares_fit(basis, target[at], real, weights[at]) for at in rows])
    weights = weights / weights.max()
    flat, wanted = ((x * weights).swapaxes(0, 1).reshape(x.shape[1], -1) for x in (basis, target))
    if real:
        flat, wanted = (np.ascontiguousarray(x, complex).view(float) for x in (flat, wanted))
    gram, overlap = flat @ flat.conj().T, wanted @ flat.conj().T
    lengths = np.sqrt(np.diag(gram).real)
    lengths[lengths == 0] = 1
    gram = gram / np.outer(lengths, lengths) + RIDGE * np.eye(len(gram))
    return np.linalg.solve(gram.T, (overlap / lengths).T).T / lengths


def minimax_fit(
    basis: Array, target: Array, real: bool, gains: Array, sizes: Callable[[Array], Array]
) -> tuple[float, Array]:
    """The minimax error `sizes(error / gains)` and its X, by Lawson's reweighted least squares."""
    emphasis, shape = np.ones(len(basis)), (target.shape[1], basis.shape[1])
    best = float(sizes(target / gains).max()), np.zeros(shape, float if real else complex)
    for _ in range(SWEEPS if basis.shape[1] else 0):
        fit = least_squares_fit(basis, target, real, np.sqrt(emphasis)[:, None, None] / gains)
        errors = sizes((target - np.tensordot(fit, basis, (1, 1)).swapaxes(0, 1)) / gains)
        if errors.max() < best[0]:
            best = float(errors.max()), fit
        emphasis = emphasis * (errors / (errors.max() or 1) + 1e-3)
        emphasis /= emphasis.max()
    return best
