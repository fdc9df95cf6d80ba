"""A linear fit that aims at the smallest largest error."""

import numpy as np

from tanred.arrays import Array, largest_gain

# Keeps the fit from buying a little accuracy with huge coefficients that cancel.
RIDGE = 1e-13


def minimax_fit(basis: Array, target: Array, real: bool, sweeps: int = 4) -> tuple[float, Array]:
    """The error and the X of `X @ basis[k] ≈ target[k]`, by Lawson's reweighted least squares."""
    count, size, inputs = basis.shape
    flat, wanted = (
        x.transpose(1, 0, 2).reshape(x.shape[1], count * inputs) for x in (basis, target)
    )
    lengths = np.linalg.norm(flat, axis=1)[:, None]
    lengths[lengths == 0] = 1
    flat, weights = flat / lengths, np.ones(count)
    best = (
        float(largest_gain(target).max()),
        np.zeros((len(wanted), size), float if real else complex),
    )
    for _ in range(sweeps if size else 0):
        weighted = (flat * np.repeat(weights, inputs)).conj().T
        gram, overlap = flat @ weighted, wanted @ weighted
        if real:
            gram, overlap = gram.real, overlap.real
        gram = gram + RIDGE * (np.trace(gram).real / size or 1) * np.eye(size)
        fit = np.linalg.solve(gram.T, overlap.T).T
        errors = largest_gain((wanted - fit @ flat).reshape(-1, count, inputs).swapaxes(0, 1))
        if errors.max() < best[0] or sweeps == 1:
            best = (float(errors.max()), fit / lengths.T)
        weights = weights * (errors / (errors.max() or 1) + 1e-3)
        weights /= weights.max()
    return best
