"""B and D by least squares, for given A and C, from values and derivatives at any nodes."""

import numpy as np
import scipy.linalg
from scipy.special import factorial

from tanred.arrays import Array
from tanred.dense.triangular import times_resolvent
from tanred.identify.response.modes import stacked

_ROUNDING = 1e-13
# Constraints count as met up to this relative residual.
_MET = 1e-8


def response_rows(A: Array, C: Array, nodes: Array, derivatives: Array) -> Array:
    """A matrix for each node that turns [B; D] into that derivative of D + C (xI - A)⁻¹ B.

    At infinity, derivative j stands for the coefficient of x⁻ʲ.
    """
    T, U = scipy.linalg.schur(A, output="complex")
    rows, finite = np.tile(C @ U, (len(nodes), 1, 1)), np.isfinite(nodes)
    with np.errstate(all="ignore"):  # Callers check for a pole at a node.
        for step in range(derivatives.max() + 1):
            at = finite & (derivatives >= step)
            rows[at] = times_resolvent(rows[at], T, nodes[at])
            rows[~finite & (derivatives > step + 1)] @= T
        rows[~finite & (derivatives == 0)] = 0
        factors = np.where(finite, (-1.0) ** derivatives * factorial(derivatives), 1)
        rows = factors[:, None, None] * rows @ U.conj().T
    rows.imag[nodes.imag == 0] = 0
    return np.concatenate([rows, (derivatives == 0)[:, None, None] * np.eye(len(C))], axis=2)


def best_gains(rows: Array, values: Array) -> Array:
    """The real [B; D] for which `rows` times it is nearest to `values`."""
    design, scales = _balanced(rows)
    return np.linalg.lstsq(design, _real(values), rcond=_ROUNDING)[0] / scales[:, None]


def constrained_gains(
    rows: Array, values: Array, constraint_rows: Array, targets: Array
) -> Array | None:
    """As `best_gains`, subject to `constraint_rows` @ [B; D] = `targets`.

    Returns None if the constraints cannot be met, or only by the zero model.
    """
    design, scales = _balanced(rows)
    constraint_rows, targets = _real(constraint_rows) / scales, _real(targets)
    if not np.isfinite(constraint_rows).all():
        return None
    lengths = np.linalg.norm(constraint_rows, axis=1, keepdims=True)
    lengths[lengths == 0] = 1
    constraint_rows, targets = constraint_rows / lengths, targets / lengths
    particular = np.linalg.lstsq(constraint_rows, targets, rcond=_ROUNDING)[0]
    free = scipy.linalg.null_space(constraint_rows, rcond=_ROUNDING)
    if np.linalg.norm(constraint_rows @ particular - targets) > _MET * np.linalg.norm(targets):
        return None
    rest = np.linalg.lstsq(design @ free, _real(values) - design @ particular, rcond=_ROUNDING)[0]
    return (particular + free @ rest) / scales[:, None] if free.size or targets.any() else None


def _balanced(rows: Array) -> tuple[Array, Array]:
    """The real least-squares matrix with unit columns, and their former lengths."""
    design = _real(rows)
    scales = np.linalg.norm(design, axis=0)
    scales[scales == 0] = 1
    return design / scales, scales


def _real(blocks: Array) -> Array:
    return stacked(blocks.reshape(-1, blocks.shape[2]))
